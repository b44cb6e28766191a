"""The sampling thread's inbox and timers."""

import heapq
import itertools
import math
import queue
from collections.abc import Callable
from contextlib import suppress

from agent.runtime.clock import Clock
from drivers.common.inbox import Inbox

Callback = Callable[[], object]
_CALLS_PER_TURN = 200  # so that a flood of messages cannot keep the sampling waiting


def _nothing() -> None:
    """Arrives only to wake the loop."""


class Loop:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._inbox: Inbox[Callback] = Inbox()
        self._woken_by: Callback = _nothing
        self._timers: list[tuple[float, int, float, object, Callback]] = []
        self._order = itertools.count()

    @property
    def backlog(self) -> int:
        return self._inbox.qsize()

    def call_soon(self, callback: Callback) -> None:
        """From any thread, or a signal handler."""
        self._inbox.put(callback)

    def wake(self) -> None:
        self._inbox.put(_nothing)

    def every(self, seconds: float, callback: Callback, *, owner: object = None, delay: float = 0.0) -> None:
        if not seconds > 0:
            raise ValueError("a timer needs an interval above zero")
        due = self.clock.monotonic() + delay
        heapq.heappush(self._timers, (due, next(self._order), seconds, owner, callback))

    def cancel(self, owner: object) -> None:
        self._timers = sorted(timer for timer in self._timers if timer[3] is not owner)

    def run_pending(self) -> None:
        callback, self._woken_by = self._woken_by, _nothing
        callback()
        for _ in range(min(self._inbox.qsize(), _CALLS_PER_TURN)):
            self._inbox.get()()
        now = self.clock.monotonic()
        while self._timers and self._timers[0][0] <= now:
            due, order, seconds, owner, callback = self._timers[0]
            again = due + seconds if due + seconds > now else now + seconds
            heapq.heapreplace(self._timers, (again, order, seconds, owner, callback))
            callback()

    def wait(self, until: float, busy: Callable[[], bool]) -> None:
        """Return at `until`, or sooner for a timer or a call."""
        until = min(until, self._timers[0][0] if self._timers else math.inf)
        self.clock.wait(min(max(until - self.clock.monotonic(), 0.0), 3600.0), self._block, busy)

    def _block(self, seconds: float) -> bool:
        with suppress(queue.Empty):
            self._woken_by = self._inbox.get(timeout=seconds)
            return True
        return False
