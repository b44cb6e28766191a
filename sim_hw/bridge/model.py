"""The bridge's currents and voltages, one supply cycle at a time.

Nodal analysis with backward Euler. A diode is a threshold and a slope resistance, so the circuit is linear
between one diode's switching and the next, and each pattern of conduction is solved only once.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_hw.bridge.circuit import ARMS, PHASES, Circuit

Floats = NDArray[np.float64]
Damage = Mapping[str, Literal["open", "short"]]  # by arm; a phase can be "open" too

STEPS = 720
THRESHOLD = 0.8  # volts
_POSITIVE, _NEGATIVE = 3, 4  # nodes, after the three lines
# What a step starts from: the line currents, the load's current or voltage, the three EMFs, and 1.
_STORED, _EMF, _ONE = 3, 4, 7
_ACROSS = np.zeros((6, 5))  # each arm's forward voltage, from the nodes'
for _line in range(3):
    _ACROSS[2 * _line, [_line, _POSITIVE]] = 1, -1
    _ACROSS[2 * _line + 1, [_NEGATIVE, _line]] = 1, -1
_OUTPUT = np.array([0.0, 0, 0, 1, -1])


class Cycle(NamedTuple):
    waves: Floats  # ia, ib, ic and vdc at STEPS points
    arms: Floats  # each arm's forward current
    end: tuple[float, ...]  # the state that the next cycle starts from


class BridgeModel:
    def __init__(self, circuit: Circuit, slope: float = 0.005) -> None:
        """`slope` is a conducting arm's resistance."""
        self._slope = slope
        self._circuit = circuit
        self._solved = lru_cache(256)(self._solve)
        # A steady circuit repeats its cycles, and replaying them costs next to nothing.
        self._cycle = lru_cache(48)(self._integrate)
        start = {
            "capacitor": circuit.mean_voltage,
            "inductive": circuit.mean_voltage / circuit.load_resistance,
        }
        self._state: tuple[float, ...] = (0.0, 0.0, 0.0, start.get(circuit.load, 0.0))

    def next_cycle(self, damage: Damage | None = None, load: float = 1.0) -> Cycle:
        """`load` multiplies the load's conductance: 0 is none."""
        cycle = self._cycle(self._state, tuple(sorted((damage or {}).items())), load)
        self._state = cycle.end
        return cycle

    def _integrate(self, state: tuple[float, ...], damage: tuple[tuple[str, str], ...], load: float) -> Cycle:
        circuit = self._circuit
        angles = 2 * np.pi * np.arange(1, STEPS + 1)[:, None] / STEPS + np.radians(circuit.angles)
        inputs = np.ones((STEPS + 1, 8))
        inputs[0, :_EMF] = state
        inputs[:-1, _EMF:_ONE] = np.sin(angles) * circuit.phase_peaks
        results = np.empty((STEPS, 17))
        on: tuple[bool, ...] = (False,) * 6
        for step in range(STEPS):
            for attempt in range(24):
                result = self._solved(on, damage, load) @ inputs[step]
                biased = tuple([volts > THRESHOLD for volts in result[11:].tolist()])
                if biased == on:
                    break
                if attempt < 2:
                    on = biased
                else:  # changing all at once can go round in circles; one at a time cannot
                    arm = next(arm for arm in range(6) if biased[arm] != on[arm])
                    on = (*on[:arm], biased[arm], *on[arm + 1 :])
            results[step] = result
            inputs[step + 1, :_EMF] = result[:_EMF]
        end = tuple(float(f"{round(value, 4):.5g}") for value in inputs[-1, :_EMF])
        return Cycle(results[:, [0, 1, 2, 4]].T, results[:, 5:11].T, end)

    def _solve(self, on: tuple[bool, ...], damage: tuple[tuple[str, str], ...], load: float) -> Floats:
        """The matrix from a step's inputs to: the next state, vdc, the arms' currents, and their voltages."""
        circuit, broken, unit = self._circuit, dict(damage), np.eye(8)
        step, leak = 1 / circuit.frequency / STEPS, 1e-7 / circuit.load_resistance
        inertia = circuit.source_inductance / step
        lines = np.array([leak if p in broken else 1 / (circuit.source_resistance + inertia) for p in PHASES])
        drive = lines[:, None] * (unit[_EMF:_ONE] + inertia * unit[:3])
        forward = np.array([lit and arm not in broken for arm, lit in zip(ARMS, on, strict=True)])
        shorted = np.array([broken.get(arm) == "short" for arm in ARMS])
        arms = np.where(forward | shorted, 1 / self._slope, leak)
        threshold = np.outer(forward * arms * THRESHOLD, unit[_ONE])
        conductance, stored = self._load(max(load, 1e-6), step)

        nodal = _ACROSS.T @ (arms[:, None] * _ACROSS) + conductance * np.outer(_OUTPUT, _OUTPUT)
        nodal[range(3), range(3)] += lines
        injected = _ACROSS.T @ threshold - np.outer(_OUTPUT, stored)
        injected[:3] += drive
        nodes = np.linalg.solve(nodal, injected)
        vdc, across = _OUTPUT @ nodes, _ACROSS @ nodes
        kept = conductance * vdc + stored if circuit.load == "inductive" else vdc
        return np.vstack(
            [drive - lines[:, None] * nodes[:3], kept, vdc, arms[:, None] * across - threshold, across]
        )

    def _load(self, load: float, step: float) -> tuple[float, Floats]:
        """The load's current is a conductance times vdc, plus this row times the step's inputs."""
        circuit, stored = self._circuit, np.zeros(8)
        conductance = load / circuit.load_resistance
        if circuit.load == "inductive":
            inertia = circuit.load_inductance / step
            conductance = 1 / (1 / conductance + inertia)
            stored[_STORED] = conductance * inertia
        elif circuit.load == "capacitor":
            conductance += circuit.load_capacitance / step
            stored[_STORED] = -circuit.load_capacitance / step
        elif circuit.load == "battery":
            stored[_ONE] = -conductance * circuit.battery_voltage
        return conductance, stored
