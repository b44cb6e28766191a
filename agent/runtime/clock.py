"""Where the running agent gets its time."""

import time
from collections.abc import Callable

Block = Callable[[float], bool]  # waits at most so many real seconds, and says whether it was woken


class Clock:
    """Schedules and ages use `monotonic`. `wall` only stamps messages and expires commands."""

    def monotonic(self) -> float:
        return time.monotonic()

    def wall(self) -> float:
        return time.time()

    def wait(self, seconds: float, block: Block, busy: Callable[[], bool]) -> None:
        block(seconds)


class VirtualClock(Clock):
    """Stands still while a device is at work, and skips the time in which nothing happens."""

    def __init__(self, start: float | None = None, *, patience: float = 5.0) -> None:
        """`start` is the wall time. A device that takes `patience` real seconds is hung."""
        self._start = time.time() if start is None else start
        self._patience = patience
        self._now = 0.0

    def monotonic(self) -> float:
        return self._now

    def wall(self) -> float:
        return self._start + self._now

    def wait(self, seconds: float, block: Block, busy: Callable[[], bool]) -> None:
        give_up = time.monotonic() + self._patience
        while busy() and time.monotonic() < give_up:
            if block(0.0002):
                return
        if not block(0):
            self._now += max(seconds, 1e-6)
