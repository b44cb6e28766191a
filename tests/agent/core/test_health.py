"""Who is blamed for what, and who is not."""

import math

import numpy as np
import pytest

from agent.core.health.evidence import INPUTS, NO_EVIDENCE, Judge
from agent.inputs.rules import HEALTH_RULES, load_rules, make_engine
from tests.agent.core.rig import Rig, default_engine, offset, reads, settled, silent


def test_healthy_pair_serves_good_values_with_the_spare_asleep():
    rig = Rig()
    rig.process = lambda now: 20 + 3 * math.sin(now / 200)
    rows = rig.run(600)
    assert {row.quality for row in rows} == {"good"}
    assert sum("b" in row.polled for row in rows) == 24
    assert rig.events == []
    assert rig.changes == 1  # the spare going to sleep after the start; proof tests are none


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (silent, "no reading 4 times in a row"),
        (reads(999), "reads 999.00, outside the range -40 to 125"),
        (reads(math.inf), "outside the range"),
        (offset(3), "jumped up"),
        (offset(-2), "jumped down"),
    ],
)
def test_sudden_fault_is_never_good_and_the_spare_serves_next(fault, reason):
    rig = settled()
    rig.broken["a"] = fault
    first, *rest = rig.run(12)
    assert first.quality != "good"
    assert {(row.source, row.quality) for row in rest} == {("b", "good")}
    assert (rig.told("failed"), rig.told("failover")) == (["a"], ["b"])
    assert reason in rig.message("failed")
    assert rig.state.sensors["a"].status == "failure"


def test_real_step_blames_nobody():
    rig = settled()
    rig.process = lambda now: 30.0
    rows = rig.run(15)
    assert [row.quality for row in rows] == ["uncertain"] + ["good"] * 14
    assert rows[-1].polled == "a"
    assert rig.events == []


def test_real_step_that_the_spare_follows_slowly_blames_nobody():
    rig = settled()
    start = rig.now
    rig.process = lambda now: 26.0
    rig.broken["b"] = lambda value: value - 6 * 0.8 ** (rig.now - start)
    assert rig.run(40)[-1].quality == "good"
    assert rig.told("failed") == []


def test_value_stays_uncertain_while_the_second_opinion_warms_up():
    rig = settled(warmup=10, proof_test=1000)
    rig.broken["a"] = offset(3)
    assert [row.quality for row in rig.run(11)] == ["uncertain"] * 10 + ["good"]


def test_stuck_sensor_is_blamed_once_its_partner_moves():
    rig = settled(unit="°C")
    rig.broken["a"] = reads(20.0)
    rig.run(60)
    assert rig.told("failed") == []
    rig.ramp(0.05)
    assert not any(row.wrong for row in rig.run_until("failover"))
    assert rig.message("failed").startswith("a failed: stuck at 20.00 °C for 7")
    assert "while b moved" in rig.message("failed")
    assert "stuck-while-partner-moved" in rig.state.sensors["a"].rules


def test_stuck_sensor_does_not_recover_when_the_process_passes_by():
    rig = settled()
    rig.broken["a"] = reads(20.0)
    rig.ramp(0.05)
    rig.run_until("failover")
    rig.process = lambda now: 20.0
    rig.run(100)
    assert rig.told("recovered") == []


def test_stuck_spare_cannot_convict_the_active_sensor_of_a_real_step():
    rig = settled()
    rig.broken["b"] = reads(20.0)
    rig.run(150)
    rig.process = lambda now: 25.0
    assert not any(row.wrong for row in rig.run(80))
    assert rig.told("failed") == ["b"]


@pytest.mark.parametrize("frozen", ["a", "b"])
def test_sensor_frozen_from_the_start_is_no_witness(frozen):
    rig = Rig()
    rig.broken[frozen] = reads(20.0)
    rig.run(105)
    rig.process = lambda now: 26.0
    assert rig.run(80)[-1].quality == "uncertain"
    assert rig.told("failed") == []


def test_step_that_the_process_often_makes_convicts_nobody_when_the_partner_misses_it():
    rig = settled()
    start = rig.now
    rig.process = lambda now: 20.0 + 10 * ((now - start) // 30 % 2)
    rig.run(125)
    rig.broken["b"] = lambda value: value - rig.process(rig.now) + 20
    assert not any(row.wrong for row in rig.run(120))
    assert rig.told("failed") == []


def test_partner_that_always_follows_late_is_waited_for():
    rig = settled()
    start = rig.now
    rig.process = lambda now: 20.0 + 3 * (max(now - start, 0) // 40 % 3)
    rig.broken["b"] = lambda value: value - rig.process(rig.now) + rig.process(rig.now - 3)
    rig.run(60)
    assert not any(row.wrong for row in rig.run(500))
    assert rig.events == []


def test_verdict_on_the_word_of_a_motionless_sensor_is_doubted_and_then_lifted():
    rig = settled(noise=0, resolution=0.01)
    rig.broken["b"] = reads(20.0)
    rig.process = lambda now: 26.0
    rig.run_until("failed")
    rig.ramp(0.05)
    assert rig.run_until("uncertain")[-1].quality == "uncertain"
    rig.command("blame", "b", force=True)
    rig.run_until("recovered")
    assert rig.step()[2:4] == ("good", "a")


def test_silence_does_not_settle_a_disagreement():
    rig = settled()
    rig.broken["a"] = rig.drift(0.02)
    rig.run_until("disagreement")
    rig.broken["b"] = silent
    assert {row.quality for row in rig.run_until("uncertain")} == {"uncertain"}
    assert rig.told("failed") == ["b"]


def test_jump_that_was_believed_alone_is_doubted_when_the_other_returns():
    rig = settled(proof_test=1000)
    rig.broken = {"a": silent, "b": offset(5)}
    rig.run(60)
    del rig.broken["a"]
    assert rig.run(40)[-1].quality == "uncertain"


def test_lone_sensor_that_freezes_calls_a_person():
    rig = settled(sensors=("a",))
    rig.broken["a"] = reads(20.0)
    rig.run_until("uncertain")
    assert "stuck at 20.00" in rig.message("uncertain")


@pytest.mark.parametrize("sensors", [("a",), ("a", "b")])
def test_coarse_sensor_in_a_quiet_room_is_healthy(sensors):
    rig = Rig(sensors=sensors, resolution=0.25, noise=0.02)
    rig.process = lambda now: 20.125 if now < 150 else 20.25
    rows = rig.run(1500)
    assert {row.quality for row in rows} == {"good"}
    assert sum("b" in row.polled for row in rows) < 150


def test_resting_at_zero_is_not_stuck():
    rig = settled(sensors=("a",))
    rig.ramp(-0.2)
    rig.broken["a"] = lambda value: max(value, 0.0)
    assert {row.quality for row in rig.run(400)} == {"good"}


@pytest.mark.parametrize("share", [0.05, 1.0])
def test_spikes_and_noise_add_up_to_a_verdict(share):
    rig = settled()
    rig.broken["a"] = lambda value: value + rig.rng.normal(0, 4) * (rig.rng.random() < share)
    assert not any(row.wrong for row in rig.run_until("failover", limit=900))
    assert rig.told("failed") == ["a"]


@pytest.mark.parametrize("glitch", [silent, reads(999), offset(5)])
def test_one_glitch_raises_no_alarm(glitch):
    rig = settled()
    rig.broken["a"] = glitch
    assert rig.step().quality != "good"
    rig.broken.clear()
    assert {row.quality for row in rig.run(20)} == {"good"}
    assert rig.events == []


def test_offset_in_the_sleeping_spare_is_found_by_the_proof_test():
    rig = settled()
    rig.broken["b"] = offset(3)
    assert not any(row.wrong for row in rig.run_until("failed", limit=45))
    assert (rig.told("failed"), rig.state.active) == (["b"], "a")


@pytest.mark.parametrize("drifter", ["a", "b"])
@pytest.mark.parametrize("speed", [0.004, 0.02])
def test_drift_is_a_disagreement_and_the_agent_does_not_guess(drifter, speed):
    rig = settled()
    rig.broken[drifter] = rig.drift(speed)
    rows = rig.run_until("disagreement") + rig.run(200)
    assert not any(row.wrong for row in rows)
    assert rows[-1].quality == "uncertain"
    assert rig.told("failed") == []
    assert rig.state.disagreement


def test_fast_drift_brings_the_proof_test_forward():
    rig = settled(proof_test=1000)
    rig.broken["a"] = rig.drift(0.1)
    assert not any(row.wrong for row in rig.run(100))
    assert "b" not in rig.told("failed")


def test_disagreement_ends_when_they_agree_again():
    rig = settled()
    rig.broken["a"] = rig.drift(0.02)
    rig.run_until("disagreement")
    rig.broken.clear()
    rig.run_until("agreement")
    assert rig.run(10)[-1][2:] == ("good", "a", "a")


def test_drift_is_settled_when_one_leaves_the_range():
    rig = settled(high=23)
    rig.broken["a"] = rig.drift(0.02)
    rig.run_until("failover")
    assert rig.step()[2:4] == ("good", "b")


def test_third_member_outvotes_a_drift():
    rig = settled(sensors=("a", "b", "c"))
    rig.broken["a"] = rig.drift(0.01)
    assert not any(row.wrong for row in rig.run_until("failover"))
    assert "the others side with" in rig.message("failed")
    assert rig.run(10)[-1].quality == "good"
    assert sorted(rig.roles) == ["active", "failed", "standby"]


def test_two_against_two_is_no_majority():
    rig = settled(sensors=("a", "b", "c", "d"))
    rig.broken["a"] = rig.broken["b"] = rig.drift(0.01)
    assert not any(row.wrong for row in rig.run(200))
    assert rig.told("failed") == []


@pytest.mark.parametrize("faulty_peer", [None, "silent", "rail", "follows the drift"])
def test_peers_settle_a_drift_and_one_faulty_peer_in_three_changes_nothing(faulty_peer):
    rig = Rig(peers=("p", "q", "r"))
    rig.peer_errors = {"p": offset(4), "q": offset(-7)}
    rig.run(105)
    rig.broken["a"] = rig.drift(0.01)
    if faulty_peer:
        rig.peer_errors["r"] = {"silent": silent, "rail": reads(999), "follows the drift": rig.broken["a"]}[
            faulty_peer
        ]
    assert not any(row.wrong for row in rig.run_until("failover"))
    assert rig.told("failed") == ["a"]


@pytest.mark.parametrize("sensors", [("a",), ("a", "b")])
@pytest.mark.parametrize("peers", [("p",), ("p", "q"), ("p", "q", "r")])
def test_faulty_peer_does_not_drag_down_a_healthy_sensor(sensors, peers):
    rig = settled(sensors=sensors, peers=peers)
    rig.peer_errors["p"] = offset(30)
    assert {row.quality for row in rig.run(100)} == {"good"}


def test_cluster_head_is_judged_against_the_other_heads():
    rig = settled(sensors=("head",), peers=("north", "south"))
    rig.broken["head"] = rig.drift(0.02)
    rig.run_until("failed")
    assert "away from its peers" in rig.message("failed")


def test_lone_sensor_is_believed_once_it_holds_a_new_level():
    rig = settled(sensors=("a",))
    rig.process = lambda now: 23.0
    qualities = [row.quality for row in rig.run(20)]
    assert qualities[:10] == ["uncertain"] * 10
    assert qualities[-1] == "good"
    assert rig.events == []


def test_long_gap_is_nobodys_fault():
    rig = settled()
    rig.now += 1e7
    rig.process = lambda now: 5.0
    assert rig.run(3)[-1].quality == "good"
    assert rig.events == []


def test_sensor_never_read_has_no_health():
    assert Rig().state.sensors["b"].health is None


def test_changing_the_rules_changes_the_verdict(tmp_path):
    lenient = tmp_path / "rules.toml"
    rule = 'if = "out_of_range is far"\nthen = "dead"'
    lenient.write_text(HEALTH_RULES.read_text().replace(rule, rule.replace("dead", "suspect")))
    rig = settled(engine=make_engine(load_rules(lenient), "numpy"))
    rig.broken["a"] = reads(999)
    rig.run(30)
    assert rig.told("failed") == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_scikit_fuzzy_reaches_the_same_verdict():
    rigs = [Rig(), Rig(engine=make_engine(load_rules(None), "scikit-fuzzy"))]
    for rig in rigs:
        rig.run(10)
        rig.broken["a"] = offset(3)
        rig.run_until("failover")
    assert rigs[0].rows == rigs[1].rows


def test_skipping_the_rules_for_calm_readings_changes_no_score():
    rng, engine = np.random.default_rng(1), default_engine()
    evidence = rng.exponential(0.5, (len(INPUTS), 3000)) * (rng.random((len(INPUTS), 3000)) < 0.2)
    evidence[np.isnan(NO_EVIDENCE) & (rng.random(evidence.shape) < 0.5)] = np.nan
    rows = [INPUTS.index(name) for name in engine.rules.input_names]
    assert Judge(engine).health(evidence) == pytest.approx(engine.evaluate(evidence[rows]))
