"""Runs a bridge circuit in ngspice, which shares no code with our model or our diagnosis."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from sim_hw.bridge.circuit import ARMS, PHASES

POINTS_PER_CYCLE = 256


def _gate(name, spans, frequency):
    """A control voltage that is 1, and 0 during `spans`, which are (from, to) in cycles."""
    points = [(0, 1)]
    for start, end in spans:
        points += [(start, 1), (start + 0.01, 0), (end, 0), (end + 0.01, 1)]
    return f"V{name} {name} 0 PWL({' '.join(f'{at / frequency:.9g} {level}' for at, level in points)})"


def _arm(arm, faults, gaps, circuit, base):
    name = arm[0] + "pn"["+-".index(arm[1])]
    anode, cathode = (arm[0], "p") if arm[1] == "+" else ("n", arm[0])
    # A snubber that draws about 0.1 % of the load's current, without which ngspice cannot turn a diode off.
    farads = 3e-4 / base / (2 * np.pi * circuit.frequency)
    ohms = 2 * (circuit.source_inductance / farads) ** 0.5
    lines = [f"Rs{name} {anode} s{name} {ohms}", f"Cs{name} s{name} {cathode} {farads}"]
    if ("short", arm) in faults:
        return [*lines, f"R{name} {anode} {cathode} {base * 2e-4}"]
    if ("open", arm) in faults:
        return lines
    if ("intermittent", arm) in faults:
        lines += [_gate("gap", gaps, circuit.frequency)]
        lines += [f"B{name} {anode} m I=V({anode},m)*{1000 / base}*pow(1e-7,1-V(gap))"]
        anode = "m"
    return [*lines, f"D{name} {anode} {cathode} diode"]


def _load(circuit, step):
    ohms = circuit.load_resistance
    lines = [f"Rload p x {ohms}"]
    if step:
        at, factor = step
        lines = [_gate("early", [(at, 1e3)], circuit.frequency)]
        lines += [f"Bload p x I=V(p,x)/{ohms}*({factor}+{1 - factor}*V(early))"]
    current = circuit.mean_voltage / ohms
    return (
        lines
        + {
            "resistor": ["Vx x n 0"],
            "inductive": [f"Lload x n {circuit.load_inductance} ic={0.85 * current}"],
            "capacitor": [
                "Vx x n 0",
                f"Cload p n {circuit.load_capacitance} ic={0.98 * circuit.mean_voltage}",
            ],
            "battery": [f"Vx x n {circuit.battery_voltage}"],
        }[circuit.load]
    )


def netlist(circuit, faults, cycles, gaps=(), step=None):
    base = circuit.load_resistance * (10 if circuit.load == "battery" else 1)
    lines = ["bridge", f".model diode D(Is=1e-9 N=1.5 Rs={base * 2e-4})"]
    for phase, peak, angle in zip(PHASES, circuit.phase_peaks, circuit.angles, strict=True):
        ohms = base * 1e4 if ("phase-loss", phase) in faults else circuit.source_resistance
        lines += [
            f"V{phase} e{phase} 0 SIN(0 {peak} {circuit.frequency} 0 0 {angle})",
            f"R{phase} e{phase} l{phase} {ohms}",
            f"L{phase} l{phase} {phase} {circuit.source_inductance}",
        ]
    for arm in ARMS:
        lines += _arm(arm, faults, gaps, circuit, base)
    lines += [*_load(circuit, step), f"Rp p 0 {base * 1e4}", f"Rn n 0 {base * 1e4}"]
    interval = 1 / circuit.frequency / POINTS_PER_CYCLE
    lines += [".options method=gear abstol=1e-6 vntol=1e-4 itl4=100", ".control", "set wr_singlescale"]
    lines += ["set num_threads=1", f"tran {interval} {cycles / circuit.frequency} 0 {interval} uic"]
    return "\n".join([*lines, "wrdata out i(va) i(vb) i(vc) v(p,n)", "quit", ".endc", ".end", ""])


def simulate(circuit, faults=(), cycles=24, gaps=(), step=None):
    """Rows ia, ib, ic and vdc at POINTS_PER_CYCLE, or None if ngspice did not reach the end.

    `faults` are (mode, where). An intermittent arm is open during `gaps`. `step` is (cycle, factor on the
    load's conductance).
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bridge.cir").write_text(netlist(circuit, faults, cycles, gaps, step))
        try:
            subprocess.run(["ngspice", "-b", "bridge.cir"], cwd=folder, capture_output=True, timeout=60)
            time, *columns = np.loadtxt(Path(folder, "out"), ndmin=2).T
        except (subprocess.TimeoutExpired, OSError, ValueError):
            return None
    if time[-1] < 0.999 * cycles / circuit.frequency:
        return None
    grid = np.arange(cycles * POINTS_PER_CYCLE) / POINTS_PER_CYCLE / circuit.frequency
    return np.array([np.interp(grid, time, column) for column in columns]) * [[-1], [-1], [-1], [1]]
