import subprocess
import sys

import numpy as np
import pytest
import skfuzzy
from hypothesis import given
from hypothesis import strategies as st
from skfuzzy import control

from agent.analytics.fuzzy import NumpyEngine
from agent.analytics.fuzzy.scikit import from_skfuzzy, to_skfuzzy
from agent.inputs.rules import read_rules, rules_toml
from tests.agent.analytics.fuzzy.samples import EXAMPLES, PUMP, QUIET, random_inputs, random_rules

pytestmark = QUIET


def simulate(system, **inputs):
    simulation = control.ControlSystemSimulation(system)
    simulation.inputs(inputs)
    simulation.compute()
    (output,) = simulation.output.values()
    return output


def curved_system(samples):
    flow = control.Antecedent(np.linspace(0, 10, samples), "air flow")
    heat = control.Antecedent(np.arange(-20, 81), "heat")
    fan = control.Consequent(np.linspace(0, 100, samples), "fan")
    flow["very low"] = skfuzzy.zmf(flow.universe, 1, 6)
    flow["high"] = skfuzzy.sigmf(flow.universe, 5, 9)
    heat.automf(3)
    for name, middle in [("slow", 10), ("half", 45), ("fast", 90)]:
        fan[name] = skfuzzy.gaussmf(fan.universe, middle, 12)
    return control.ControlSystem(
        [
            control.Rule(flow["very low"] | heat["good"], fan["fast"] % 0.8),
            control.Rule(~(flow["very low"] & heat["poor"]), [fan["half"] % 0.3, fan["slow"] % 0.01]),
            control.Rule(flow["high"] & ~heat["good"], fan["slow"], label="cool"),
        ]
    )


@pytest.mark.parametrize("samples", [101, 2001])
def test_a_users_curved_system_gives_the_same_outputs_through_a_file(samples, tmp_path):
    system, path = curved_system(samples), tmp_path / "rules.toml"
    path.write_text(rules_toml(from_skfuzzy(system)))
    rules = read_rules(path)
    inputs = np.array([np.random.default_rng(len(v.name)).uniform(v.low, v.high, 60) for v in rules.inputs])
    expected = simulate(system, **dict(zip(rules.input_names, inputs, strict=True)))
    assert NumpyEngine(rules).evaluate(inputs) == pytest.approx(expected, abs=0.1)
    assert [rule.name for rule in rules.rules] == ["rule 1", "rule 2, half", "rule 2, slow", "cool"]


def test_the_documented_conversion_finds_the_triangles_again(tmp_path):
    path = tmp_path / "fan-rules.toml"
    path.write_bytes(subprocess.check_output([sys.executable, EXAMPLES / "convert_rules.py"]))
    rules = read_rules(path)
    assert [t.written() for t in rules.inputs[0].terms.values()] == [[30, 30, 60], [30, 60, 90], [60, 90, 90]]
    assert rules.output.terms["suspect"].written() == [0, 0.5, 1]


def test_our_rules_run_in_a_plain_simulation_with_unknown_below_the_range():
    system = to_skfuzzy(read_rules(PUMP))
    assert simulate(system, vibration=1, heat=10) == pytest.approx(0.86)
    assert simulate(system, vibration=1, heat=-60) == pytest.approx(0.5)


@given(st.integers(0, 10**6))
def test_rules_mean_the_same_after_going_there_and_back(seed):
    rules = random_rules(seed)
    back = from_skfuzzy(to_skfuzzy(rules))
    assert back.rules == rules.rules
    rows = [rules.input_names.index(name) for name in back.input_names]
    assert [v.optional for v in back.inputs] == [rules.inputs[row].optional for row in rows]
    inputs = random_inputs(rules, seed, 50)
    difference = NumpyEngine(back).evaluate(inputs[rows]) - NumpyEngine(rules).evaluate(inputs)
    assert np.abs(difference).max() < 1e-6 * (rules.output.high - rules.output.low)


def test_what_would_mean_something_else_is_refused():
    x, y, z = control.Antecedent([0, 1, 2], "x"), *(control.Consequent([0, 1, 2], name) for name in "yz")
    for each in (x, y, z):
        each.automf(3)
    z.defuzzify_method = "mom"
    for rules, message in [
        ([control.Rule(x["poor"], [y["poor"], z["poor"]])], "2 consequents"),
        ([control.Rule(x["poor"], z["poor"])], "centroid"),
        ([control.Rule(x["poor"] & x["good"], y["poor"], and_func=np.multiply)], "minimum"),
        ([control.Rule(x["poor"], y["poor"]), control.Rule(y["poor"], y["good"])], "tests the consequent"),
        ([control.Rule(x["poor"], y["poor"])], "hole"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_skfuzzy(control.ControlSystem(rules))
