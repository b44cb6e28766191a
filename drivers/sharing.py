"""Letting several sensors share one request a tick, with no word from the scheduler."""

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from drivers.common.errors import DriverError

T = TypeVar("T")
_LONGEST_TICK = 2.0


class OncePerTick(Generic[T]):
    """An answer, or a failure, goes to each reader at most once, and only while it is young."""

    def __init__(self) -> None:
        self._outcome: T | DriverError = DriverError("not asked yet")
        self._time = -math.inf
        self._served: set[object] = set()

    def get(self, reader: object, period: float, ask: Callable[[], T]) -> T:
        if reader in self._served or time.monotonic() - self._time > min(period / 2, _LONGEST_TICK):
            try:
                self._outcome = ask()
            except DriverError as error:
                self._outcome = error
            self._time = time.monotonic()
            self._served.clear()
        self._served.add(reader)
        if isinstance(self._outcome, DriverError):
            raise self._outcome.with_traceback(None)
        return self._outcome

    def forget(self) -> None:
        self._time = -math.inf
