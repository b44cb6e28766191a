"""Random bridge circuits with known faults, simulated by ngspice and measured by imperfect sensors."""

import dataclasses
from typing import NamedTuple

import numpy as np

from sim_hw.bridge.circuit import ARMS, LOADS, PHASES, Circuit, sized_circuit
from tests.sim_hw.bridge.spice import POINTS_PER_CYCLE, simulate

SETTLING, RECORDED = 10, 12  # cycles
KINDS = (
    "healthy",
    "open",
    "two open",
    "short",
    "phase-loss",
    "healthy",
    "intermittent",
    "load step",
    "two open",
)


class Case(NamedTuple):
    kind: str
    circuit: Circuit
    faults: list
    waves: np.ndarray  # ia, ib, ic, vdc


def _spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def random_circuit(random, load):
    reactance = _spread(random, 0.003, 0.12)
    circuit = sized_circuit(
        load,
        frequency=float(random.choice([50, 60, 400, random.uniform(42, 400)]) * random.uniform(0.96, 1.04)),
        line_voltage=_spread(random, 48, 690),
        current=_spread(random, 3, 300),
        reactance=reactance,
        resistance=min(reactance * _spread(random, 0.05, 2), 0.05),
        smoothing=_spread(random, 1, 20) if load == "inductive" else _spread(random, 3, 100),
        battery=random.uniform(0.7, 0.93),
    )
    unbalance = random.uniform(0, 0.03)
    angles = np.array([0, -120, 120]) * random.choice([-1, 1]) + random.uniform(-20, 20, 3) * unbalance
    amplitudes = 1 + random.uniform(-1, 1, 3) * unbalance
    return dataclasses.replace(circuit, amplitudes=tuple(amplitudes.tolist()), angles=tuple(angles.tolist()))


def _random_faults(random, kind):
    arm = str(random.choice(ARMS))
    if kind == "two open":
        return sorted([("open", arm), ("open", str(random.choice([a for a in ARMS if a[0] != arm[0]])))])
    if kind == "phase-loss":
        return [(kind, str(random.choice(PHASES)))]
    return [(kind, arm)] if kind in ("open", "short", "intermittent") else []


def _random_gaps(random):
    """One to three losses of contact, each long enough to take a whole pulse, with a pulse after each."""
    gaps, at = [], SETTLING + random.uniform(0.5, 4)
    for _ in range(random.integers(1, 4)):
        end = at + random.uniform(1.4, 3)
        if end < SETTLING + RECORDED - 1.5:
            gaps.append((at, end))
        at = end + random.uniform(1.4, 3)
    return gaps


def make_case(seed, index):
    """One simulated case, or None if ngspice failed on it."""
    random = np.random.default_rng([seed, index])
    kind, circuit = KINDS[index % len(KINDS)], random_circuit(random, LOADS[index % len(LOADS)])
    faults = _random_faults(random, kind)
    step = (SETTLING + random.uniform(1, 11), _spread(random, 0.1, 4)) if kind == "load step" else None
    waves = simulate(circuit, faults, SETTLING + RECORDED, _random_gaps(random), step)
    if waves is None:
        return None
    return Case(kind, circuit, faults, waves[:, SETTLING * POINTS_PER_CYCLE :].astype(np.float32))


def measure(case, random, *, cycles=None, transformers=False):
    """(samples a second, rows ia, ib, ic, vdc), with up to 2 % in noise, gain and offset errors."""
    per_cycle = random.choice([32, 128, random.uniform(32, 128), random.uniform(32, 64)])
    if case.kind in ("intermittent", "load step"):
        cycles = RECORDED
    cycles = cycles or random.uniform(5, RECORDED)
    at = random.uniform(0, RECORDED - cycles) + np.arange(int(cycles * per_cycle)) / per_cycle
    points = np.arange(case.waves.shape[1]) / POINTS_PER_CYCLE
    waves = np.array([np.interp(at, points, row) for row in case.waves])
    peak = np.array([[np.abs(waves[:3]).max()]] * 3 + [[waves[3].max()]])
    if transformers:
        waves[:3] -= case.waves[:3].mean(axis=1, keepdims=True)
    waves = waves * random.uniform(0.98, 1.02, (4, 1)) + peak * random.uniform(-0.02, 0.02, (4, 1))
    waves += peak * random.uniform(0, 0.02) * random.standard_normal(waves.shape)
    return per_cycle * case.circuit.frequency, waves
