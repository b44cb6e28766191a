"""The exact front of cost against reliability, by dynamic programming over the subsystems.

In logarithms, reliability adds up like any resource. Where amounts are coarse, the programme fills a
table over all of them. Otherwise it carries a list of the partial designs that nothing beats.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.analytics.structure.bdd import TooLarge
from agent.core.messages import Floats, Ints
from agent.planning.allocation.choices import Choices
from agent.planning.allocation.dominance import Budget, undominated

DIGITS = 13  # of a resource's greatest total: amounts are whole numbers at this precision, so sums are exact
MAX_WORK = 8e9
_QUICK_TABLE, _MAX_TABLE = 2e8, 3e9  # cells times choices
_MAX_STORED_CELLS = 4e7
_CANDIDATES_AT_ONCE = 1_000_000
_SAME = 1e-13  # log-reliabilities this close differ only by the order in which they were added


class _Stage(NamedTuple):
    choice: Ints
    value: Floats
    use: Ints  # beyond the subsystem's least


def exact_front(choices: Sequence[Choices], limits: Floats, cost: int = 0) -> Ints:
    """[design, subsystem]: the choices of each design, cheapest first. Empty if none is within `limits`.

    `cost` is the resource to minimise. Raises TooLarge.
    """
    budget = Budget(MAX_WORK)
    uses, room = _whole_numbers(choices, limits, cost)
    stages = []
    for one, use in zip(choices, uses, strict=True):
        rows = np.flatnonzero((use <= room).all(axis=1))
        rows = rows[undominated(use[rows], one.log_reliability[rows], budget)]
        if not len(rows):
            return np.zeros((0, len(choices)), np.intp)
        stages.append(_Stage(rows, one.log_reliability[rows], use[rows]))
    room = np.minimum(room, sum(stage.use.max(axis=0) for stage in stages))

    cells = math.prod((room + 1).tolist())
    work = (
        cells * sum(len(stage.value) for stage in stages)
        if cells * len(stages) < _MAX_STORED_CELLS
        else math.inf
    )
    if work > _QUICK_TABLE:
        try:
            return _by_list(stages, room, budget)
        except TooLarge:
            if work > _MAX_TABLE:
                raise
    return _by_table(stages, room)


def _whole_numbers(choices: Sequence[Choices], limits: Floats, cost: int) -> tuple[list[Ints], Ints]:
    """Uses and their room, in the largest steps that lose nothing: cost, then limits that can bind."""
    greatest = np.sum([one.use.max(axis=0) for one in choices], axis=0)
    kept = [cost, *(index for index in np.flatnonzero(limits < greatest).tolist() if index != cost)]
    # Past its limit an amount only has to stay past it, so a huge one costs the others no digits.
    ceiling = np.maximum(np.minimum(greatest, 2 * limits), 1e-200)[kept]
    scale = 10.0 ** (DIGITS - np.ceil(np.log10(ceiling)))
    uses = [np.rint(np.minimum(one.use[:, kept], ceiling) * scale).astype(np.intp) for one in choices]
    room = np.rint(np.minimum(limits[kept], ceiling) * scale).astype(np.intp)
    if limits[cost] >= greatest[cost]:
        room[0] = sum(use[:, 0].max() for use in uses)
    for use in uses:
        least = use.min(axis=0)
        room -= least
        use -= least
    step = np.maximum(np.gcd.reduce(np.concatenate(uses), axis=0), 1)
    return [use // step for use in uses], room // step


def _improving(value: Floats) -> Ints:
    """The places where `value`, in order of cost, beats all before it."""
    before = np.concatenate([[-np.inf], np.maximum.accumulate(value)[:-1]])
    return np.flatnonzero(value > before * (1 - _SAME))


def _by_table(stages: list[_Stage], room: Ints) -> Ints:
    """tables[s][amounts] is the best that the first s subsystems can do within those amounts."""
    shape = (room + 1).tolist()
    tables = [np.zeros(shape)]
    for stage in stages:
        before, table = tables[-1], np.full(shape, -np.inf)
        for use, value in zip(stage.use.tolist(), stage.value.tolist(), strict=True):
            target = table[tuple(slice(amount, None) for amount in use)]
            np.maximum(target, before[tuple(map(slice, target.shape))] + value, out=target)
        tables.append(table)

    costs = _improving(tables.pop()[(slice(None), *room[1:])])
    left = np.tile(room, (len(costs), 1))
    left[:, 0] = costs
    picks = []
    for stage, before in zip(reversed(stages), reversed(tables), strict=True):
        pick = np.zeros(len(left), np.intp)
        at_once = max(1, _CANDIDATES_AT_ONCE // len(stage.use))
        for start in range(0, len(left), at_once):
            rest = left[start : start + at_once].T[:, :, None] - stage.use.T[:, None, :]
            reached = np.where((rest >= 0).all(axis=0), before[tuple(np.maximum(rest, 0))], -np.inf)
            pick[start : start + at_once] = (reached + stage.value).argmax(axis=1)
        left -= stage.use[pick]
        picks.append(stage.choice[pick])
    return np.column_stack(picks[::-1])


def _by_list(stages: list[_Stage], room: Ints, budget: Budget) -> Ints:
    use, value = np.zeros((1, len(room)), np.intp), np.zeros(1)
    to_come = sum(stage.use.max(axis=0) for stage in stages)
    trail = []
    for stage in stages:
        # Below this much of a resource its limit can no longer bind, so using less is no advantage.
        to_come = to_come - stage.use.max(axis=0)
        harmless = np.concatenate([[0], (room - to_come)[1:]])
        budget.spend(20 * len(use) * stage.use.size)
        use, value, parent, pick = _extended(use, value, stage, harmless, room, budget)
        if not len(value):
            return np.zeros((0, len(stages)), np.intp)
        trail.append((parent, stage.choice[pick]))
    by_cost = np.lexsort((-value, use[:, 0]))
    rows, picks = by_cost[_improving(value[by_cost])], []
    for parent, choice in reversed(trail):
        picks.append(choice[rows])
        rows = parent[rows]
    return np.column_stack(picks[::-1])


def _extended(
    use: Ints, value: Floats, stage: _Stage, harmless: Ints, room: Ints, budget: Budget
) -> tuple[Ints, Floats, Ints, Ints]:
    """The partial designs with one more subsystem: their use and value, and what each was made of."""
    parent = pick = np.zeros(0, np.intp)
    at_once = max(1, _CANDIDATES_AT_ONCE // len(stage.use))
    for start in range(0, len(use), at_once):
        rows, added = np.nonzero((use[start : start + at_once, None] + stage.use <= room).all(axis=2))
        parent, pick = np.concatenate([parent, rows + start]), np.concatenate([pick, added])
        totals = np.maximum(use[parent] + stage.use[pick], harmless)
        kept = undominated(totals, value[parent] + stage.value[pick], budget)
        parent, pick = parent[kept], pick[kept]
    return (
        np.maximum(use[parent] + stage.use[pick], harmless),
        value[parent] + stage.value[pick],
        parent,
        pick,
    )
