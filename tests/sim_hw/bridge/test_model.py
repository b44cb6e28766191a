import shutil

import numpy as np
import pytest

from drivers.common.errors import InputError
from drivers.protocols import Context
from sim_hw.bridge.circuit import LOADS, sized_circuit
from sim_hw.bridge.model import STEPS, BridgeModel
from sim_hw.bridge.plant import SimBridge, SimFault
from sim_hw.bridge.source import SimWaveform
from tests.sim_hw.bridge.spice import POINTS_PER_CYCLE, simulate

FAULTS = [[], [("open", "b-")], [("open", "a+"), ("open", "b+")], [("short", "a+")], [("phase-loss", "c")]]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("faults", FAULTS, ids=str)
def test_the_model_agrees_with_ngspice(load, faults):
    circuit = sized_circuit(load)
    theirs = simulate(circuit, faults, 14)[:, -POINTS_PER_CYCLE:]
    model = BridgeModel(circuit)
    for _ in range(14):
        cycle = model.next_cycle({where: "short" if mode == "short" else "open" for mode, where in faults})
    at, steps = np.arange(POINTS_PER_CYCLE) / POINTS_PER_CYCLE, np.arange(1, STEPS + 1) / STEPS
    ours = np.array([np.interp(at, steps, row, period=1) for row in cycle.waves])
    assert np.linalg.norm((ours - theirs)[:3]) < 0.015 * np.linalg.norm(theirs[:3])
    assert ours[3].mean() == pytest.approx(theirs[3].mean(), rel=0.01)


def test_source_inductance_costs_the_textbook_voltage():
    bridge = SimBridge(sized_circuit("inductive", reactance=0.1, resistance=1e-5), noise=0)
    bridge.samples(2000)
    values, circuit = bridge.telemetry(), bridge.circuit
    commutation = 6 * circuit.frequency * circuit.source_inductance * values["idc"]
    assert values["vdc"] == pytest.approx(circuit.mean_voltage - commutation - 2.1, rel=0.003)


def test_samples_do_not_depend_on_how_they_are_asked_for():
    whole, pieces = SimBridge(noise=0), SimBridge(noise=0)
    assert np.array_equal(whole.samples(1000), np.hstack([pieces.samples(n) for n in (1, 199, 333, 467)]))


def test_a_fuse_turns_a_short_into_an_open_and_the_partner_runs_hotter():
    bridge = SimBridge(rate=500, diodes_per_arm=2, fused=True)
    bridge.inject("short", "a+1")
    assert np.abs(bridge.samples(5000)[:3]).max() < 40
    values = bridge.telemetry()
    assert values["a+1.current"] == 0
    assert values["a+2.current"] == pytest.approx(2 * values["b+2.current"], rel=0.01)
    assert values["a+2.temperature"] > values["b+2.temperature"] + 20 > values["a+1.temperature"] + 40


def test_a_fault_needs_a_place_that_exists():
    with pytest.raises(InputError, match="no place"):
        SimFault(mode="open", where="d+")
    with pytest.raises(InputError, match="diodes_per_arm"):
        SimBridge().inject("open", "a+2")


def test_the_source_gives_a_period_of_samples_and_writes_slow_values(tmp_path):
    options = SimWaveform.Options(telemetry="slow", faults=(SimFault(mode="phase-loss", where="b"),))
    source = SimWaveform(options, Context(folder=tmp_path, period=0.05))
    first, second = source.read(), source.read()
    assert (first.samples.shape, first.follows, second.follows) == ((4, 160), False, True)
    assert second.samples[1].std() < 0.02 * second.samples[0].std()
    assert float((tmp_path / "slow/b+.current").read_text()) < 0.01
