"""Values on their way to the live topics, and which of them the disk must take over."""

import enum
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agent.publish.link import Link
from agent.publish.values import MAX_VALUES_A_MESSAGE, Values
from agent.store.queues import Row

SPOOL_AFTER_S = 0.5  # leaves half a second for the write
LATE_S = 2.0  # a moment's values that have not begun to leave by then go to the backlog
_FINISH_S = 8.0  # and those that have begun get this much longer
MAX_WITH_LINK = 2000
MAX_UNSAVED = 100_000  # reached only if the disk hangs as well


class Fate(enum.Enum):
    OPEN = enum.auto()
    DELIVERED = enum.auto()
    DIVERTED = enum.auto()


@dataclass(eq=False, slots=True)
class Parcel:
    values: Values
    born: float
    opens_step: bool
    fate: Fate = Fate.OPEN
    row: Row | None = None


class LiveValues:
    """A parcel that is not acknowledged in time is spooled, yet stays on its way. Its row is withheld
    from the backlog until its fate is known, so a slow link causes no duplicates.
    """

    def __init__(self, link: Link, root: str, batch: bool, wake_keeper: Callable[[], None]) -> None:
        self._link, self._root, self._batch, self._wake_keeper = link, root, batch, wake_keeper
        self._lock = threading.RLock()  # a link that is down answers from within `send`
        self._waiting: deque[Parcel] = deque()
        self._with_link = 0
        self._unsaved: deque[Parcel] = deque()
        self._unsaved_count = 0
        self._withheld: list[Parcel] = []  # the keeper's alone
        self._dropped = 0

    @property
    def idle(self) -> bool:
        return not self._waiting and not self._with_link

    @property
    def saved(self) -> bool:
        return not self._unsaved

    def add(self, values: Values) -> None:
        now = time.monotonic()
        with self._lock:
            first = not self._unsaved
            for start in range(0, len(values.groups), MAX_VALUES_A_MESSAGE):
                parcel = Parcel(values.part(start, start + MAX_VALUES_A_MESSAGE), now, start == 0)
                self._waiting.append(parcel)
                self._unsaved.append(parcel)
            self._unsaved_count += len(values.groups)
            while self._unsaved_count > MAX_UNSAVED:
                parcel = self._pop_unsaved()
                self._dropped += 0 if parcel.fate is Fate.DELIVERED else len(parcel.values.groups)
            self.feed()
        if first:
            self._wake_keeper()

    def feed(self) -> None:
        with self._lock:
            self._divert_late()
            while self._waiting and self._link.connected and self._with_link < MAX_WITH_LINK:
                parcel = self._waiting.popleft()
                messages = parcel.values.messages(self._root, batch=self._batch)
                self._with_link += len(parcel.values.groups)
                self._link.send(messages, partial(self._settle, parcel, len(messages)))

    def spool_due_in(self) -> float | None:
        with self._lock:
            return self._unsaved[0].born + SPOOL_AFTER_S - time.monotonic() if self._unsaved else None

    def spool(self, save: Callable[[Values], Row]) -> None:
        """Save, in order, all that has not been acknowledged."""
        with self._lock:
            parcels, self._unsaved, self._unsaved_count = self._unsaved, deque(), 0
        for parcel in parcels:
            if parcel.fate is not Fate.DELIVERED:
                parcel.row = save(parcel.values)
                self._withheld.append(parcel)

    def review(self) -> tuple[list[Row], int | None]:
        """The rows that were delivered live after all, and the first row still withheld."""
        fates = [(parcel, parcel.fate) for parcel in self._withheld]
        self._withheld = [parcel for parcel, fate in fates if fate is Fate.OPEN]
        delivered = [parcel.row for parcel, fate in fates if fate is Fate.DELIVERED and parcel.row]
        return delivered, next((parcel.row.n for parcel in self._withheld if parcel.row), None)

    def take_dropped(self) -> int:
        with self._lock:
            dropped, self._dropped = self._dropped, 0
        return dropped

    def _divert_late(self) -> None:
        """A moment is diverted whole, or else the same last groups would never be live."""
        late, waiting = time.monotonic() - LATE_S, self._waiting
        begun = []
        while waiting and not waiting[0].opens_step and waiting[0].born > late - _FINISH_S:
            begun.append(waiting.popleft())
        while waiting and waiting[0].born < late:
            waiting.popleft().fate = Fate.DIVERTED
        waiting.extendleft(reversed(begun))

    def _pop_unsaved(self) -> Parcel:
        parcel = self._unsaved.popleft()
        self._unsaved_count -= len(parcel.values.groups)
        return parcel

    def _settle(self, parcel: Parcel, sent: int, acknowledged: int) -> None:
        with self._lock:
            self._with_link -= len(parcel.values.groups)
            parcel.fate = Fate.DELIVERED if acknowledged == sent else Fate.DIVERTED
            while self._unsaved and self._unsaved[0].fate is Fate.DELIVERED:
                self._pop_unsaved()
            if acknowledged:
                self.feed()
        if parcel.row is not None:
            self._wake_keeper()
