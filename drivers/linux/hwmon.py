"""A channel of a Linux hardware-monitoring chip, such as an INA219 or an SHT3x."""

import re
from pathlib import Path

from drivers.common.errors import DriverError, InputError
from drivers.linux.sysfs import Chip, ChipOptions, attribute, number
from drivers.protocols import Context

PLACE = "class/hwmon"
# By kind of channel: the unit that we give, and how many of the kernel's make one.
UNITS = {
    "temp": ("°C", 1e3),
    "in": ("V", 1e3),
    "curr": ("A", 1e3),
    "power": ("W", 1e6),
    "energy": ("J", 1e6),
    "humidity": ("%", 1e3),
    "fan": ("rpm", 1.0),
}
_CHANNEL = re.compile(rf"({'|'.join(UNITS)})\d+")


def channels(folder: Path) -> dict[str, str]:
    """A chip's channels, with their units."""
    names = (path.name.removesuffix("_input") for path in sorted(folder.glob("*_input")))
    return {name: UNITS[found[1]][0] for name in names if (found := _CHANNEL.fullmatch(name))}


class HwmonSensor:
    Options = ChipOptions

    def __init__(self, options: ChipOptions, context: Context) -> None:
        if not (found := _CHANNEL.fullmatch(options.channel)):
            raise InputError(f'channel: write it like "temp1": a number after one of {", ".join(UNITS)}')
        self._channel = options.channel
        self._unit, self._divisor = UNITS[found[1]]
        self._chip = Chip(options, context, PLACE)
        self.bus = f"hwmon {self._chip.label}"

    def read(self) -> float:
        folder = self._chip.folder()
        path = folder / f"{self._channel}_input"
        if not path.exists():
            raise DriverError(
                f'{self._chip.label} has no "{self._channel}", only {", ".join(channels(folder))}'
            )
        value = number(path)
        if (flag := folder / f"{self._channel}_fault").exists() and attribute(flag) == "1":
            raise DriverError(f"{self._chip.label} reports a fault on {self._channel}")
        return value / self._divisor

    def advice(self) -> list[str]:
        return [f"the raw value is in {self._unit}"]

    def close(self) -> None:
        pass
