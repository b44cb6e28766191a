"""Evidence from peers: other groups that track the same quantity, each with a learned offset."""

import numpy as np

from agent.core.layout import Layout, padded_ranges, running_totals
from agent.core.messages import Flags, Floats, Ints

LEARN_CONFIRMED = 0.3  # two members in agreement outrank any peer
LEARN_UNCONFIRMED = 1 / 500  # slow, or the offset would follow a drifting sensor
SPREAD_LEARNING = 1 / 200
SPREADS_PER_TOLERANCE = 3.0


class Peers:
    def __init__(self, layout: Layout) -> None:
        self.first = running_totals(len(spec.peers) for spec in layout.specs)
        self.count = int(self.first[-1])
        self._slots = padded_ranges(self.first, int(np.diff(self.first).max(initial=1)), self.count)
        self.offset = np.full(self.count + 1, np.nan)
        self.spread = np.zeros(self.count + 1)
        self._values = np.full(self.count + 1, np.nan)

    def hear(self, values: Floats | None) -> None:
        self._values[:-1] = np.nan if values is None else np.where(np.abs(values) < 1e100, values, np.nan)

    def of(self, group: int) -> slice:
        return slice(self.first[group], self.first[group + 1])

    def distance(self, groups: Ints, value: Floats, tolerance: Floats) -> tuple[Floats, Flags]:
        """How far each value is from most of its peers, in tolerances, and whether two or more spoke.

        It is the distance to the peer whose agreement would give the value half of them, so that
        one faulty peer among two or more cannot make it large.
        """
        slots = self._slots[groups]
        scale = np.maximum(tolerance[:, None], SPREADS_PER_TOLERANCE * self.spread[slots])
        distance = np.abs(self._values[slots] + self.offset[slots] - value[:, None]) / scale
        heard = np.count_nonzero(distance >= 0, axis=1)
        distance.sort(axis=1)
        return distance[np.arange(len(groups)), np.maximum(heard - 1, 0) // 2], heard >= 2

    def learn(self, groups: Ints, value: Floats, tolerance: Floats, confirmed: Flags) -> None:
        """Learn from one good value of each of `groups`."""
        slots = self._slots[groups]
        gap = value[:, None] - self._values[slots]
        offset = np.where(np.isnan(self.offset[slots]), gap, self.offset[slots])
        error = np.nan_to_num(gap - offset)
        spread = self.spread[slots]
        scale = np.maximum(tolerance[:, None], SPREADS_PER_TOLERANCE * spread)
        near = np.abs(error) < scale
        rate = np.where(confirmed[:, None], LEARN_CONFIRMED, LEARN_UNCONFIRMED * near)
        self.offset[slots] = offset + rate * error
        heard = ~np.isnan(gap) & (near | confirmed[:, None])
        self.spread[slots] = spread + SPREAD_LEARNING * heard * (np.minimum(np.abs(error), scale) - spread)

    def forget(self, group: int) -> None:
        self.offset[self.of(group)] = np.nan
        self.spread[self.of(group)] = 0
