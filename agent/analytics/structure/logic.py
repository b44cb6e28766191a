"""Failure logic, as a graph of at-least gates over independent events.

A node is an integer, true when something has failed. `node ^ 1` is its negation.
"""

from collections.abc import Iterable
from typing import NamedTuple

NEVER, ALWAYS = 0, 1


class Gate(NamedTuple):
    """True when at least `need` of `inputs` are: 1 is OR, and all of them is AND."""

    need: int
    inputs: tuple[int, ...]

    @property
    def kind(self) -> str:
        return "or" if self.need == 1 else "and" if self.need == len(self.inputs) else "vote"


def negate(node: int) -> int:
    return node ^ 1


class Logic:
    """Builds nodes. A gate's number is higher than its inputs', and equal gates are one node."""

    def __init__(self) -> None:
        self.events: list[int] = []
        self.size = 2
        self._gates: dict[int, Gate] = {}
        self._known: dict[tuple[int, ...], int] = {}

    def event(self) -> int:
        self.events.append(self._new_node())
        return self.events[-1]

    def any_of(self, inputs: Iterable[int]) -> int:
        return self.at_least(1, inputs)

    def all_of(self, inputs: Iterable[int]) -> int:
        inputs = list(inputs)
        return self.at_least(len(inputs), inputs)

    def differ(self, first: int, second: int) -> int:
        """Exclusive or."""
        return self.any_of([self.all_of([first, negate(second)]), self.all_of([negate(first), second])])

    def at_least(self, need: int, inputs: Iterable[int]) -> int:
        given = list(inputs)
        need -= given.count(ALWAYS)
        rest = [node for node in given if node > ALWAYS]
        if not 0 < need <= len(rest):
            return ALWAYS if need <= 0 else NEVER
        if need in (1, len(rest)):
            rest = list(dict.fromkeys(rest))
            need = min(need, len(rest))
        if len(rest) == 1:
            return rest[0]
        key = (need, *sorted(rest))
        if key not in self._known:
            node = self._known[key] = self._new_node()
            self._gates[node] = Gate(need, tuple(rest))
        return self._known[key]

    def gates_under(self, root: int) -> dict[int, Gate]:
        """The gates that `root` depends on, inputs first, with negation pushed down to the events."""
        found: dict[int, Gate] = {}
        pending = [root]
        while pending:
            node = pending.pop()
            gate = self._gates.get(node & ~1)
            if gate is None or node in found:
                continue
            if node & 1:
                gate = Gate(len(gate.inputs) - gate.need + 1, tuple(map(negate, gate.inputs)))
            found[node] = gate
            pending.extend(gate.inputs)
        return dict(sorted(found.items()))

    def _new_node(self) -> int:
        self.size += 2
        return self.size - 2
