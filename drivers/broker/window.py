"""Messages on their way through one connection: a few at a time, each bundle told how far it got."""

from collections import deque
from collections.abc import Callable, Sequence

from drivers.broker.message import Done, Message

MAX_IN_FLIGHT = 512
_KEPT_FOR_URGENT = 0.1


class Bundle:
    __slots__ = ("accepted", "answered", "done", "messages", "sent")

    def __init__(self, messages: Sequence[Message], done: Done | None) -> None:
        self.messages, self.done = messages, done
        self.sent = self.answered = 0
        self.accepted = bytearray(len(messages) + 1)  # one each, as not every broker answers in order

    @property
    def delivered(self) -> int:
        return self.accepted.index(0)


class Window:
    """Any thread may append to `urgent` and `ordinary`. The rest is for the connection's thread."""

    def __init__(self, finish: Callable[[Bundle], None]) -> None:
        self.urgent: deque[Bundle] = deque()
        self.ordinary: deque[Bundle] = deque()
        self.size = MAX_IN_FLIGHT
        self._finish = finish
        self._in_flight: dict[int, tuple[Bundle, int]] = {}

    def fill(self, publish: Callable[[Message], int]) -> None:
        """`publish` returns the id that the answer will carry."""
        in_flight = self._in_flight
        reserve = int(self.size * _KEPT_FOR_URGENT)
        for lane, limit in ((self.urgent, self.size), (self.ordinary, self.size - reserve)):
            while lane and len(in_flight) < limit:
                bundle = lane[0]
                index = bundle.sent
                message = bundle.messages[index]
                bundle.sent += 1
                if bundle.sent == len(bundle.messages):
                    lane.popleft()
                try:
                    message_id = publish(message)
                except ValueError:  # such as a wildcard in the topic
                    self._count(bundle, index, accepted=False)
                    continue
                if message.qos:
                    in_flight[message_id] = bundle, index
                else:
                    self._count(bundle, index, accepted=True)

    def answer(self, message_id: int, *, accepted: bool) -> Message | None:
        """Returns the message that was answered."""
        if (entry := self._in_flight.pop(message_id, None)) is None:
            return None
        bundle, index = entry
        self._count(bundle, index, accepted=accepted)
        return bundle.messages[index]

    def abandon(self) -> None:
        bundles = dict.fromkeys([*(b for b, _ in self._in_flight.values()), *self.urgent, *self.ordinary])
        for held in (self._in_flight, self.urgent, self.ordinary):
            held.clear()
        for bundle in bundles:
            self._finish(bundle)

    def _count(self, bundle: Bundle, index: int, *, accepted: bool) -> None:
        bundle.answered += 1
        bundle.accepted[index] = accepted
        if bundle.answered == len(bundle.messages):
            self._finish(bundle)
