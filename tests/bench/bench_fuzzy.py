"""The Mamdani engine beside scikit-fuzzy and pyfuzzylite, on the same rules and the same inputs."""

import itertools
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import skfuzzy
from skfuzzy import control

from agent.analytics.fuzzy import NumpyEngine
from agent.analytics.fuzzy.scikit import ScikitEngine, from_skfuzzy
from agent.inputs.rules import load_rules
from tests.agent.analytics.fuzzy.samples import random_inputs, random_rules
from tests.bench.harness import cpu_seconds, peer_python, row

BATCH = 10_000
SAMPLES = 100  # steps over the output for both peers: coarse, so in their favour (pyfuzzylite's own is 1000)
TERMS = {"low": [0, 0, 0.5], "mid": [0, 0.5, 1], "high": [0.5, 1, 1]}
NAMES = list(TERMS)
RULES = [
    ([NAMES[i] for i in levels], NAMES[2 - round(sum(levels) / 3)])
    for levels in itertools.product(range(3), repeat=3)
]

FUZZYLITE = """
import json, sys, time
import fuzzylite as fl, numpy as np
terms, rules, samples, path = json.loads(sys.argv[1])
def shapes(): return [fl.Triangle(name, *map(float, corners)) for name, corners in terms.items()]
engine = fl.Engine(
    input_variables=[fl.InputVariable(n, minimum=0, maximum=1, terms=shapes()) for n in "abc"],
    output_variables=[fl.OutputVariable("y", minimum=0, maximum=1, terms=shapes(),
                                        aggregation=fl.Maximum(), defuzzifier=fl.Centroid(samples))],
    rule_blocks=[fl.RuleBlock(conjunction=fl.Minimum(), disjunction=fl.Maximum(), implication=fl.Minimum(),
                              activation=fl.General(),
                              rules=[fl.Rule.create("if a is {} and b is {} and c is {} then y is {}"
                                                    .format(*tests, then)) for tests, then in rules])])
inputs, times = np.load(path), []
for _ in range(5):
    start = time.process_time()
    for variable, values in zip(engine.input_variables, inputs):
        variable.value = values
    engine.process()
    times.append(time.process_time() - start)
print(json.dumps([min(times), engine.output_variables[0].value.tolist()]))
"""


def control_system():
    corners, fine = np.linspace(0, 1, 3), np.linspace(0, 1, SAMPLES + 1)
    a, b, c = (control.Antecedent(corners, name) for name in "abc")
    y = control.Consequent(fine, "y")
    for variable, (name, shape) in itertools.product((a, b, c, y), TERMS.items()):
        variable[name] = skfuzzy.trimf(variable.universe, shape)
    return control.ControlSystem([control.Rule(a[i] & b[j] & c[k], y[then]) for (i, j, k), then in RULES])


def run_scikit_fuzzy(system, inputs):
    simulation = control.ControlSystemSimulation(system)

    def compute():
        simulation.inputs(dict(zip("abc", inputs, strict=True)))
        simulation.compute()

    return cpu_seconds(compute, repeats=2), simulation.output["y"]


def run_pyfuzzylite(inputs):
    python = peer_python("pyfuzzylite", "pyfuzzylite>=8,<9")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "inputs.npy"
        np.save(path, inputs)
        job = json.dumps([TERMS, RULES, SAMPLES, str(path)])
        return json.loads(subprocess.check_output([python, "-c", FUZZYLITE, job]))


def seconds_a_call(engine, inputs, calls):
    return cpu_seconds(lambda: [engine.evaluate(inputs) for _ in range(calls)], repeats=7) / calls


def batches(random):
    system, inputs = control_system(), random.random((3, BATCH))
    engine = NumpyEngine(from_skfuzzy(system))
    ours = seconds_a_call(engine, inputs, 20)
    for peer, (seconds, outputs), target in (
        ("scikit-fuzzy", run_scikit_fuzzy(system, inputs), 200),
        ("pyfuzzylite", run_pyfuzzylite(inputs), 8),
    ):
        np.testing.assert_allclose(engine.evaluate(inputs), outputs, atol=1e-3)
        row(
            f"Mamdani engine, {len(RULES)} rules, batches of {BATCH:,}",
            f"{BATCH / ours:,.0f} a second ({seconds / ours:,.0f} ×)",
            f"{peer}: {BATCH / seconds:,.0f} a second",
            f"at least {target} ×",
        )


def one_pair(random):
    rules = load_rules(None)
    inputs = np.array([random.uniform(v.low, v.high, 2) for v in rules.inputs])
    row(
        f"Health rules ({len(rules.inputs)} inputs, {len(rules.rules)} rules), one call for one pair",
        f"{seconds_a_call(NumpyEngine(rules), inputs, 1000) * 1e6:.0f} µs",
        f"scikit-fuzzy: {seconds_a_call(ScikitEngine(rules), inputs, 10) * 1e6:,.0f} µs",
    )


def agreement(count=1000):
    worst = 0.0
    for seed in range(count):
        rules = random_rules(seed)
        inputs = random_inputs(rules, seed, 30)
        difference = NumpyEngine(rules).evaluate(inputs) - ScikitEngine(rules).evaluate(inputs)
        worst = max(worst, np.abs(difference).max() / (rules.output.high - rules.output.low))
    work = f"Largest difference from scikit-fuzzy, {count:,} random rule bases"
    row(work, f"{100 * worst:.3f} % of the range", target="at most 0.1 %")


if __name__ == "__main__":
    batches(np.random.default_rng(1))
    one_pair(np.random.default_rng(1))
    agreement()
