"""From a module to its decision diagram.

The variable order is chosen by rehearsal. With part of the variables left out, a model is built at a
tiny share of its cost, and orders rank much as they do on the whole of it.
"""

import heapq
import random
from collections.abc import Collection
from contextlib import suppress

from agent.analytics.structure.bdd import FALSE, TRUE, Bdd, TooLarge, deep_recursion
from agent.analytics.structure.diagram import Diagram
from agent.analytics.structure.logic import ALWAYS, NEVER, Gate
from agent.analytics.structure.modules import Module
from agent.analytics.structure.orders import candidate_orders, depth_first

# All in nodes worked out.
_EASY = 10_000  # a module this cheap in the plainest order is not worth rehearsing
_TELLING = 2_500  # a cheaper rehearsal says little about the order
_ENOUGH = 60_000  # no larger rehearsal follows one that cost this much
_REHEARSAL_LIMIT = 250_000
_FIRST_CAST = 24  # variables
_CAST_GROWTH = 1.25


def compile_module(module: Module, limit: int) -> tuple[Diagram, int]:
    """The diagram, and the nodes worked out for it. Raises TooLarge rather than pass `limit`."""
    plain = depth_first(module)
    with deep_recursion(len(plain)):
        with suppress(TooLarge):
            return _Builder(plain, min(limit, _EASY + 4 * len(plain))).diagram(module)
        return _Builder(_best_order(module, limit), limit).diagram(module)


def _best_order(module: Module, limit: int) -> list[int]:
    """Rehearse with ever more variables, dropping the worse half of the orders each time."""
    orders = candidate_orders(module)
    variables = sorted(orders[0])
    draw = random.Random(0)  # fixed, so that a model always takes the same time
    cast_size = min(max(_FIRST_CAST, len(variables) // 8), len(variables) // 2)
    allowed = min(limit, _REHEARSAL_LIMIT)
    while len(orders) > 1 and 1 < cast_size < 0.85 * len(variables):
        costs = _rehearse(module, orders, set(draw.sample(variables, cast_size)), allowed)
        if not costs:
            # Work this heavy grows at least as the square of the variables: do not wait for it.
            if allowed * (len(variables) / cast_size) ** 2 > limit:
                raise TooLarge
            break
        least = min(costs.values())
        if least >= _TELLING:
            orders = [orders[i] for i in sorted(costs, key=costs.__getitem__)][: (len(orders) + 1) // 2]
        if least >= _ENOUGH:
            break
        cast_size = int(cast_size * _CAST_GROWTH) + 1
    return orders[0]


def _rehearse(module: Module, orders: list[list[int]], cast: Collection[int], limit: int) -> dict[int, int]:
    """The cost of each order that stays within reach of the best."""
    costs: dict[int, int] = {}
    failures = 0
    for index, order in enumerate(orders):
        builder = _Builder([variable for variable in order if variable in cast], limit)
        try:
            root = builder.root(module)
        except TooLarge:
            failures += 1
            if failures >= 3 and not costs:
                break
            continue
        # The final size counts extra: it grows faster than the work, and the cut sets cost by it.
        costs[index] = builder.bdd.work + 2 * len(builder.bdd.under(root))
        limit = min(limit, max(_TELLING, 3 * costs[index] // 2))
    return costs


class _Builder:
    """Builds gates over the variables in `order`, as if no others were in the model."""

    def __init__(self, order: list[int], limit: int) -> None:
        self.order = order
        self.bdd = Bdd(len(order), limit)
        self._both, self._either = self.bdd.operation(TRUE), self.bdd.operation(FALSE)
        self._built = {NEVER: FALSE, ALWAYS: TRUE}
        self._effort: dict[int, int] = {}  # stands in for a node's size, which is dear to count
        for level, variable in enumerate(order):
            self._built[variable] = self.bdd.node(level, FALSE, TRUE)
            self._built[variable ^ 1] = self.bdd.node(level, TRUE, FALSE)

    def diagram(self, module: Module) -> tuple[Diagram, int]:
        return Diagram(self.bdd, self.root(module), self.order), self.bdd.work

    def root(self, module: Module) -> int:
        built = self._built
        try:
            for node, gate in module.gates.items():
                if inputs := [built[child] for child in gate.inputs if child in built]:
                    # Deepest first, so that each step adds to the top of what is there.
                    inputs.sort(key=self.bdd.level.__getitem__, reverse=True)
                    built[node] = (
                        self._vote(gate, inputs) if gate.kind == "vote" else self._join(gate, inputs)
                    )
        finally:
            self.bdd.release()
        return built[module.root]

    def _join(self, gate: Gate, inputs: list[int]) -> int:
        """Joins the two smallest each time, so that the large ones are walked least often."""
        join = self._either if gate.kind == "or" else self._both
        heap = [(self._effort.get(node, 0), place, node) for place, node in enumerate(inputs)]
        heapq.heapify(heap)
        while len(heap) > 1:
            (_, place, first), (effort, _, second) = heapq.heappop(heap), heapq.heappop(heap)
            before = self.bdd.work
            joined = join(first, second)
            cost = self.bdd.work - before
            effort = self._effort[joined] = max(effort, cost - 1)
            heapq.heappush(heap, (effort, place, joined))
        return heap[0][-1]

    def _vote(self, gate: Gate, inputs: list[int]) -> int:
        need = -(-gate.need * len(inputs) // len(gate.inputs))  # the same share of those in a rehearsal
        at_least = [TRUE] + [FALSE] * need
        for done, node in enumerate(inputs, 1):
            for count in range(min(done, need), max(need - len(inputs) + done, 1) - 1, -1):
                at_least[count] = self._either(at_least[count], self._both(node, at_least[count - 1]))
        return at_least[need]
