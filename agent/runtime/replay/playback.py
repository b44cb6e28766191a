"""Steps the core once for each sample, showing it only the sensors that it has awake."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from agent.core.core import Core
from agent.core.messages import Effects, Floats, Served
from agent.runtime.peers import FRESH_PERIODS
from agent.runtime.replay.recording import Sample


class Step(NamedTuple):
    sample: Sample
    served: Served
    effects: Effects
    value: float
    quality: int
    active: int  # -1 for none
    awake: tuple[bool, ...]  # could be read at this row
    failed: tuple[bool, ...]


def play(core: Core, samples: Iterable[Sample], first: float) -> Iterator[Step]:
    spec = core.specs[0]
    members = len(spec.sensors)
    peers = _Peers(len(spec.peers), FRESH_PERIODS * spec.period) if spec.peers else None
    for sample in samples:
        now = sample.seconds - first
        awake = tuple(core.polled.tolist())
        readings = np.array([v if on else math.nan for v, on in zip(sample.values, awake, strict=False)])
        served = core.step(now, readings, peers=peers.newest(now, sample.values[members:]) if peers else None)
        yield Step(
            sample,
            served,
            core.effects(),
            served.value.item(),
            served.quality.item(),
            core.active.item(),
            awake,
            tuple(core.failed.tolist()),
        )


class _Peers:
    """As on a gateway, a peer's newest value stands until it is stale."""

    def __init__(self, count: int, max_age: float) -> None:
        self._max_age = max_age
        self._heard = [(-math.inf, math.nan)] * count

    def newest(self, now: float, values: list[float]) -> Floats:
        self._heard = [old if math.isnan(v) else (now, v) for old, v in zip(self._heard, values, strict=True)]
        return np.array([value if now - when <= self._max_age else math.nan for when, value in self._heard])
