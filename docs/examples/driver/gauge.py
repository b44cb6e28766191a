"""A gauge that sends one number to whoever connects to its Unix socket."""

import socket

from drivers import BusError, Context, DriverError, Settings


class Gauge:
    class Options(Settings, frozen=True, kw_only=True):
        path: str

    def __init__(self, options: Options, context: Context) -> None:
        self.bus = str(context.folder / options.path)
        self._timeout = context.period / 2

    def read(self) -> float:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(self._timeout)
            try:
                link.connect(self.bus)
            except OSError as error:
                raise BusError(f"{self.bus}: {error}") from None
            try:
                return float(link.recv(64))
            except (OSError, ValueError) as error:
                raise DriverError(f"no reading: {error}") from None

    def close(self) -> None:
        pass
