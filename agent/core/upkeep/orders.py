"""Work orders: a failure asks for a repair, and then for a replacement if that takes too long."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from agent.core.health.reasons import duration_in_words
from agent.core.messages import Event
from agent.core.upkeep.payloads import Outcome, WorkOrder, WorkOrders
from agent.core.upkeep.stock import RECENT, Shelf, ShelfRecord

MOST_LISTED = 500
_ENDINGS: dict[Outcome, str] = {
    "recovered": "has recovered",
    "repaired": "was repaired, and works",
    "replaced": "was replaced, and works",
    "closed": "needs no more work, says an operator",
    "removed": "is no longer in the configuration",
}


@dataclass(frozen=True, slots=True)
class Failure:
    """A member, or a diode, that has failed and not yet recovered."""

    reason: str
    part: str
    repair_within: float  # seconds; infinite where a new part would not help
    on_trial: bool = False  # it answers again, so the repair may have worked


class _Open(Struct):
    order: WorkOrder
    waited_s: Annotated[float, Meta(ge=0)] = 0.0


class BookRecord(Struct):
    """What outlasts a restart."""

    last_id: int = 0
    open: list[_Open] = []
    closed: list[WorkOrder] = []
    dismissed: list[tuple[str, str]] = []
    shelf: ShelfRecord | None = None


class OrderBook:
    """`stamp` turns its monotonic seconds into dates. Take `events`, and publish if `changed`."""

    def __init__(self, stamp: Callable[[float], str], now: float, record: BookRecord | None = None) -> None:
        record = record or BookRecord()
        self.events: list[Event] = []
        self.changed = False
        self.shelf = Shelf(record.shelf)
        self._stamp, self._last_id, self._closed = stamp, record.last_id, record.closed
        self._open: dict[str, dict[str, WorkOrder]] = {}
        for entry in record.open:
            self._open.setdefault(entry.order.group, {})[entry.order.sensor] = entry.order
        self._since = {entry.order.id: now - entry.waited_s for entry in record.open}
        self._deadlines: dict[int, float] = {}  # of the repair orders that can run out
        self._dismissed: dict[str, set[str]] = {}  # closed by command while still failed
        for group, sensor in record.dismissed:
            self._dismissed.setdefault(group, set()).add(sensor)

    @property
    def next_deadline(self) -> float:
        return min(self._deadlines.values(), default=math.inf)

    def concerns(self, group: str) -> bool:
        return group in self._open or group in self._dismissed

    def orders(self, group: str | None = None) -> list[WorkOrder]:
        """Those that are open, in the order to do them."""
        groups = self._open.values() if group is None else [self._open.get(group, {})]
        found = (order for orders in groups for order in orders.values())
        return sorted(found, key=lambda order: (not order.urgent, order.id))

    def review(self, now: float, group: str, failures: Mapping[str, Failure], *, emergency: bool) -> None:
        """Bring a group's orders into line with what has failed in it now."""
        if dismissed := self._dismissed.pop(group, None):
            self.changed |= not dismissed <= failures.keys()
            if dismissed := dismissed & failures.keys():
                self._dismissed[group] = dismissed
        for order in self.orders(group):
            if order.sensor not in failures:
                self._close(now, order, order.done or "recovered")
        for sensor, failure in failures.items():
            if sensor not in (dismissed or ()):
                order = self._open.get(group, {}).get(sensor) or self._begin(
                    now, group, sensor, failure, emergency
                )
                self._follow(order, failure, emergency)

    def escalate(self, now: float) -> None:
        """Turn the repair orders that have run out of time into replacement orders."""
        for order in self.orders():
            if self._deadlines.get(order.id, math.inf) <= now:
                waited = duration_in_words(self._deadlines.pop(order.id) - self._since[order.id])
                self._put(replace(order, kind="replace", replace_at=None))
                stock = self.shelf.in_words(order.part)
                self._tell(order, f"replace {order.sensor}, as it was not repaired within {waited}; {stock}")

    def note_done(self, orders: Iterable[WorkOrder], done: Literal["repaired", "replaced"]) -> None:
        """An operator's word. The order stays open until the member has shown that it works."""
        for order in orders:
            self._put(replace(order, done=done))

    def dismiss(self, now: float, order: WorkOrder) -> None:
        self._dismissed.setdefault(order.group, set()).add(order.sensor)
        self._close(now, order, "closed")

    def keep_only(self, now: float, exists: Callable[[str, str], bool]) -> None:
        """Close the orders of members that have left the configuration."""
        for order in self.orders():
            if not exists(order.group, order.sensor):
                self._close(now, order, "removed")

    def document(self) -> WorkOrders:
        orders = self.orders()
        needed = Counter(o.part for o in orders if o.kind == "replace" and o.done != "replaced")
        return WorkOrders(
            open=tuple(orders[:MOST_LISTED]),
            more_open=max(len(orders) - MOST_LISTED, 0),
            closed=tuple(self._closed),
            stock=self.shelf.stock(needed),
            deliveries=tuple(self.shelf.record.deliveries),
        )

    def record(self, now: float) -> BookRecord:
        return BookRecord(
            last_id=self._last_id,
            open=[_Open(order, max(now - self._since[order.id], 0.0)) for order in self.orders()],
            closed=self._closed,
            dismissed=[(group, s) for group, sensors in self._dismissed.items() for s in sorted(sensors)],
            shelf=self.shelf.record,
        )

    def _begin(self, now: float, group: str, sensor: str, failure: Failure, emergency: bool) -> WorkOrder:
        earlier = ", then ".join(f"{order.sensor} (order {order.id})" for order in self.orders(group))
        self._last_id += 1
        order = WorkOrder(
            id=self._last_id,
            group=group,
            sensor=sensor,
            kind="repair",
            urgent=emergency,
            reason=failure.reason,
            part=failure.part,
            opened=self._stamp(now),
            replace_at=None,
        )
        self._since[order.id] = now
        self._put(order)
        urgency = " urgently" + (f", after {earlier}" if earlier else "") if emergency else ""
        self._tell(order, f"repair {sensor}{urgency}: {failure.reason}")
        return order

    def _follow(self, order: WorkOrder, failure: Failure, emergency: bool) -> None:
        deadline = self._since[order.id] + failure.repair_within if order.kind == "repair" else math.inf
        replace_at = order.replace_at
        if failure.on_trial or deadline == math.inf:
            self._deadlines.pop(order.id, None)
            replace_at = None
        elif self._deadlines.get(order.id) != deadline:
            self._deadlines[order.id], replace_at = deadline, self._stamp(deadline)
        done = order.done if failure.on_trial else None  # the work did not help
        self._put(replace(order, urgent=emergency, part=failure.part, replace_at=replace_at, done=done))

    def _put(self, order: WorkOrder) -> None:
        orders = self._open.setdefault(order.group, {})
        self.changed |= orders.get(order.sensor) != order
        orders[order.sensor] = order

    def _close(self, now: float, order: WorkOrder, outcome: Outcome) -> None:
        del self._open[order.group][order.sensor], self._since[order.id]
        if not self._open[order.group]:
            del self._open[order.group]
        self._deadlines.pop(order.id, None)
        closed = replace(order, urgent=False, replace_at=None, closed=self._stamp(now), outcome=outcome)
        self._closed = [*self._closed, closed][-RECENT:]
        self._tell(order, f"closed: {order.sensor} {_ENDINGS[outcome]}")

    def _tell(self, order: WorkOrder, text: str) -> None:
        self.changed = True
        self.events.append(Event(order.group, order.sensor, "work-order", f"order {order.id}: {text}"))
