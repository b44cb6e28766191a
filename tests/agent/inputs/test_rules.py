import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from agent.inputs.rules import built_in_rules, load_rules, make_engine, read_rules, rules_toml
from drivers.common.errors import InputError
from tests.agent.analytics.fuzzy.samples import PUMP, QUIET, random_rules

pytestmark = QUIET

ONLY_HEAT = """
input.heat = { range = [0, 100], optional = true, terms = { hot = [0, 100, 100] } }
output.health = { range = [0, 1], terms = { bad = [0, 0, 0.3], good = [0.7, 1, 1] } }
rule = [
  { name = "hot", if = "heat is hot", then = "bad" },
  { name = "cool", if = "heat is not hot", then = "good" },
]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mine.toml"


@pytest.mark.parametrize("name", built_in_rules())
def test_built_in_rules_score_alike_on_both_engines(name):
    rules = load_rules(None, built_in_rules()[name])
    random = np.random.default_rng(1)
    inputs = np.array([v.low + (v.high - v.low) * random.random(100) ** 4 for v in rules.inputs])
    ours, theirs = (make_engine(rules, engine).evaluate(inputs) for engine in ("numpy", "scikit-fuzzy"))
    assert ours == pytest.approx(theirs, abs=1e-3 * (rules.output.high - rules.output.low))


def test_a_users_file_may_use_only_some_inputs(path):
    path.write_text(ONLY_HEAT)
    engine = make_engine(load_rules(path, PUMP), "numpy")
    assert engine.rules.input_names == ("heat",)
    assert engine.evaluate(np.array([[0, 100]])) == pytest.approx([0.9, 0.1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("input.vibration", "input.vibrations", 'unknown input "vibrations"; did you mean "vibration"?'),
        ("optional = true", "", "input, heat: is sometimes unknown: add optional = true"),
        ("optional =", "optinal =", 'input, heat: unknown key "optinal"; did you mean "optional"?'),
        ("range = [0, 1]\n", "range = [0, 100]\n", "write [output.health] with range = [0, 1]"),
        ("[input.heat]", "[output.heat]", "2 outputs: give exactly one"),
        ("[0, 12]", "[12, 0]", "input, vibration: the range is [12, 0]"),
        ("[0, 12]", "[0, inf]", "give finite ends"),
        ("[2, 5, 8]", "[2, 8, 5]", "input, vibration, terms, raised: 5 comes after 8"),
        ("[2, 5, 8]", "[2, 5]", "raised: has 2 numbers: give 3"),
        ("[2, 5, 8]", "[2, 5, nan]", "nan is not a number"),
        ("[2, 5, 8]", "[2, 5, inf]", "inf is too large"),
        ("[2, 5, 8]", '"2, 5, 8"', "raised: expected a list"),
        ("[30, 0.2]", "[30, 20]", "hot: the degree 20 is impossible"),
        ("raised =", "unknown =", '"unknown" is built in'),
        ("[0.2, 0.5, 0.8]", "[2, 5, 8]", "suspect: has no area in the range"),
        ("is normal", "is norml", 'rule "runs smoothly": unknown heat term "norml"; did you mean "normal"?'),
        ("heat is normal", "haet is normal", 'unknown input "haet"; did you mean "heat"?'),
        ("heat is normal", "heat < 3", 'rule "runs smoothly", if: expected "is" after'),
        ('then = "failed"', 'then = "fail"', 'unknown health term "fail"; did you mean "failed"?'),
        ('then = "failed"', "", 'the key "then" is missing'),
        ("weight = 0.5", "weight = 0", 'rule "no thermometer": the weight is 0'),
        ("needs a look", "", "the name is empty"),
        ("needs a look", "runs smoothly", '2 rules are named "runs smoothly"'),
        ('"heat is unknown"', '"heat is hot"', "none fires at vibration=1, heat=unknown"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_fix(path, old, new, message):
    path.write_text(PUMP.read_text().replace(old, new))
    with pytest.raises(InputError) as refusal:
        load_rules(path, PUMP)
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


def test_too_many_rules_are_refused(path):
    rules = (f'[[rule]]\nname = "{i}"\nif = "heat is hot"\nthen = "failed"\n' for i in range(2000))
    path.write_text(PUMP.read_text() + "".join(rules))
    with pytest.raises(InputError, match="2004 rules: give from 1 to 2000"):
        read_rules(path)


@pytest.mark.parametrize("seed", range(10))
def test_written_rules_read_back_the_same(path, seed):
    rules = random_rules(seed)
    awkward = 'a "b" \\ \n\x7f °C 🙂'
    rules = replace(rules, output=replace(rules.output, name='"y".z', about=awkward))
    path.write_text(rules_toml(rules), encoding="utf-8")
    assert read_rules(path) == rules


def test_an_unknown_engine_gets_a_suggestion():
    with pytest.raises(InputError, match='did you mean "scikit-fuzzy"'):
        make_engine(read_rules(PUMP), "skfuzzy")


def test_the_default_engine_leaves_scikit_fuzzy_unloaded():
    script = (
        "import sys; from agent.inputs.rules import *; make_engine(load_rules(None)); print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"skfuzzy", "scipy", "networkx"}
