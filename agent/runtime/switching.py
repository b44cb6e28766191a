"""Brings switches to the position wanted: make before break, with retries."""

import math
import queue
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from agent.core.messages import Event
from agent.runtime.buses import ANSWER_SECONDS, Buses, describe
from agent.runtime.loop import Loop
from drivers.common.inbox import Inbox
from drivers.protocols import Switch

_FIRST_RETRY, _LAST_RETRY = 1.0, 60.0


@dataclass(eq=False, slots=True)
class Relay:
    """A switch and what is known of it. It outlives a reload that leaves its bus alone.

    Several may share one: power is on while any of them asks for it, a fault contact while all do.
    """

    switch: Switch
    groups: list[str]
    sensor: str | None  # the first that it powers; None for a fault contact
    votes: dict[int, bool] = field(default_factory=dict)  # by sensor or group number
    wanted: bool | None = None
    position: bool | None = None  # None while unknown
    since: float = math.inf  # when it reached that position
    moving_to: bool | None = None
    due: float = 0.0  # when to give up on the answer, or to try again
    pause: float = _FIRST_RETRY
    faults: dict[bool, str] = field(default_factory=dict)  # by the position that it failed to reach

    @property
    def on_since(self) -> float:
        """Infinite unless it is on, and meant to stay so."""
        return self.since if self.wanted and self.position else math.inf

    @property
    def making(self) -> bool:
        return bool(self.wanted and not self.position and True not in self.faults)


class Switchboard:
    def __init__(self, loop: Loop, buses: Buses, report: Callable[[Event], None]) -> None:
        self._loop, self._buses, self._report = loop, buses, report
        self._unsettled: dict[Relay, None] = {}  # an ordered set
        self._answers: Inbox[tuple[Relay, str | None, float]] = Inbox()

    @property
    def next_time(self) -> float:
        return min((relay.due for relay in self._unsettled), default=math.inf)

    def set(self, changes: Iterable[tuple[Relay, int, bool]]) -> None:
        """Each change is a relay, the number of who asks, and the position asked for."""
        for relay, voter, vote in changes:
            relay.votes[voter] = vote
            on = (any if relay.sensor else all)(relay.votes.values())
            if on and not relay.sensor and len(relay.votes) < len(relay.groups):
                continue  # not every group has been judged yet
            if relay.wanted != on:
                relay.wanted = on
                if relay.moving_to is None:
                    relay.due = 0.0
                self._unsettled[relay] = None
        self.advance()

    def forget(self, relays: Iterable[Relay]) -> None:
        for relay in relays:
            relay.wanted = None
            relay.votes.clear()
            self._unsettled.pop(relay, None)

    def settle(self, seconds: float) -> None:
        """Wait briefly for the switches that have just been told to move."""
        end = time.monotonic() + seconds
        recent = self._loop.clock.monotonic() + ANSWER_SECONDS - seconds
        while any(r.moving_to is not None and not r.faults and r.due > recent for r in self._unsettled):
            try:
                self._take(*self._answers.get(timeout=max(end - time.monotonic(), 0.0)))
            except queue.Empty:
                return
            self.advance()

    def advance(self) -> None:
        while not self._answers.empty():
            self._take(*self._answers.get())
        now = self._loop.clock.monotonic()
        for relay in self._unsettled:
            if relay.moving_to is not None and relay.due <= now:
                self._note_fault(relay, relay.moving_to, f"no answer in {ANSWER_SECONDS:g} s")
                relay.due = math.inf  # it is not asked again before it has answered
        making = {
            group for relay in self._unsettled if relay.sensor and relay.making for group in relay.groups
        }
        for relay in sorted(self._unsettled, key=lambda relay: not relay.wanted):
            if relay.moving_to is not None:
                continue
            if relay.position == relay.wanted:
                del self._unsettled[relay]
            elif relay.sensor and not relay.wanted and not making.isdisjoint(relay.groups):
                relay.due = math.inf  # held until the make has ended
            elif relay.due <= now or relay.due == math.inf:
                self._move(relay, now)

    def _move(self, relay: Relay, now: float) -> None:
        on, bus = bool(relay.wanted), self._buses[relay.switch.bus]
        relay.moving_to, relay.position, relay.due = on, None, now + ANSWER_SECONDS
        bus.submit(partial(self._operate, relay, on), urgent=True)

    def _operate(self, relay: Relay, on: bool) -> None:
        """On the bus's worker."""
        trouble = None
        try:
            relay.switch.set(on)
        except BaseException as error:
            trouble = describe(error)
        self._answers.put((relay, trouble, self._loop.clock.monotonic()))
        self._loop.wake()

    def _take(self, relay: Relay, trouble: str | None, when: float) -> None:
        on, relay.moving_to, relay.due = bool(relay.moving_to), None, 0.0
        if trouble is None:
            relay.position, relay.since = on, when
            if relay.faults.pop(on, None):
                relay.pause = _FIRST_RETRY
                self._tell(relay, "switch-recovered", f"{_title(relay)} works again")
            return
        self._note_fault(relay, on, trouble)
        if relay.wanted == on:
            relay.due, relay.pause = when + relay.pause, min(2 * relay.pause, _LAST_RETRY)

    def _note_fault(self, relay: Relay, on: bool, trouble: str) -> None:
        message = f"{_title(relay)} did not turn {'on' if on else 'off'}: {trouble}"
        if on not in relay.faults:
            self._tell(relay, "switch-fault", message)
        relay.faults[on] = message

    def _tell(self, relay: Relay, kind: str, message: str) -> None:
        self._report(Event(relay.groups[0], relay.sensor, kind, message))


def _title(relay: Relay) -> str:
    return f"the power switch of {relay.sensor}" if relay.sensor else "the fault contact"
