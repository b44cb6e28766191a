"""Rule bases for tests: written briefly, or drawn at random."""

from pathlib import Path

import numpy as np
import pytest

from agent.analytics.fuzzy import RuleBase
from agent.analytics.fuzzy.conditions import Is, join, negate, parse
from agent.analytics.fuzzy.holes import find_hole
from agent.analytics.fuzzy.rulebase import Rule
from agent.analytics.fuzzy.variables import Term, Variable

EXAMPLES = Path(__file__).parents[4] / "docs/examples"
PUMP = EXAMPLES / "pump-rules.toml"
# scikit-fuzzy 0.5 calls numpy.maximum in a way that numpy 2.4 warns about.
QUIET = pytest.mark.filterwarnings("ignore::DeprecationWarning:skfuzzy")
STEPS = 12  # most random corners lie on a grid of this many steps, so that they often coincide


def variable(name, span=(0.0, 1.0), optional=False, **terms):
    return Variable(name, *span, {n: Term.from_corners(c) for n, c in terms.items()}, optional=optional)


def rule_base(inputs, *rules):
    """Each rule is a condition and its conclusion, "bad" (centroid 0.1) or "good" (0.9)."""
    output = variable("y", bad=[0, 0.1, 0.2], good=[0.8, 0.9, 1])
    return RuleBase(tuple(inputs), output, tuple(Rule(text, parse(text), then) for text, then in rules))


def random_variable(random, name, *, output=False, on_grid=True):
    low, step = float(random.choice([0, -7.5, 1000])), float(random.choice([2**-9, 0.25, 64]))
    terms, count = {}, random.integers(1, 6 if output else 4)
    while len(terms) < count:
        size = random.choice([3, 4, 4, 6])
        places = random.integers(-1, STEPS + 2, size) if on_grid else random.uniform(-1, STEPS + 1, size)
        values = (low + step * np.sort(places)).tolist()
        degrees = random.choice([0, 0, 0.25, 0.6, 1], size).tolist()
        term = Term(tuple(zip(values, degrees, strict=True))) if size == 6 else Term.from_corners(values)
        if not output or any(term.degree(low + step * (i + 0.5)) for i in range(STEPS)):
            terms[f"t{len(terms)}"] = term
    return Variable(name, low, low + STEPS * step, terms, optional=not output and random.random() < 0.4)


def random_condition(random, inputs, depth=3):
    if depth == 0 or random.random() < 0.3:
        chosen = inputs[random.integers(len(inputs))]
        condition = Is(chosen.name, str(random.choice([*chosen.terms, "unknown"])))
    else:
        parts = [random_condition(random, inputs, depth - 1) for _ in range(random.integers(2, 4))]
        condition = join(str(random.choice(["and", "or"])), parts)
    return negate(condition) if random.random() < 0.25 else condition


def random_rules(seed):
    random = np.random.default_rng(seed)
    on_grid = random.random() < 0.6
    inputs = tuple(random_variable(random, f"x{i}", on_grid=on_grid) for i in range(random.integers(1, 5)))
    output = random_variable(random, "y", output=True, on_grid=on_grid)
    conditions = [random_condition(random, inputs) for _ in range(random.integers(1, 9))]
    if find_hole(inputs, conditions):
        conditions.append(negate(conditions[0]))
    weights = random.choice([1, 1, 0.7, 0.02] if random.random() < 0.5 else [1.0], len(conditions)).tolist()
    thens = random.choice(list(output.terms), len(conditions)).tolist()
    names = [f"r{i}" for i in range(len(conditions))]
    return RuleBase(inputs, output, tuple(map(Rule, names, conditions, thens, weights)))


def random_inputs(rules, seed, count):
    """Values anywhere, on corners, beyond the range and unknown."""
    random = np.random.default_rng(seed)
    rows = []
    for v in rules.inputs:
        special = random.choice(
            [*v.corners(), np.inf, -np.inf, 2 * v.low - v.high, *[np.nan] * 2 * v.optional], count
        )
        rows.append(np.where(random.random(count) < 0.35, special, random.uniform(v.low, v.high, count)))
    return np.array(rows)
