"""How soon to try again what failed to open."""

import time

from drivers.common.errors import BusError

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0


class Backoff:
    def __init__(self) -> None:
        self._reason = ""
        self.reset()

    def reset(self) -> None:
        self._pause = _FIRST_PAUSE
        self._next_try = 0.0

    def check(self) -> None:
        """Raises the last failure again if it is too soon."""
        if time.monotonic() < self._next_try:
            raise BusError(self._reason)

    def failed(self, reason: str) -> BusError:
        self._reason = reason
        self._next_try = time.monotonic() + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return BusError(reason)
