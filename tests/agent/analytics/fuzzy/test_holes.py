import functools
import itertools
import math

import numpy as np
import pytest

from agent.analytics.fuzzy import holes
from agent.analytics.fuzzy.conditions import fold, parse
from agent.analytics.fuzzy.holes import find_hole
from tests.agent.analytics.fuzzy.samples import STEPS, random_condition, random_variable, rule_base, variable

BOTH = [("x is low", "good"), ("x is high", "bad")]
HALVES = {"low": [0, 0, 1], "high": [0, 1, 1]}


def terms(low, high):
    return variable("x", low=low, high=high)


def test_a_hole_of_one_point_is_found():
    with pytest.raises(ValueError, match=r"none fires at x=0\.3;"):
        rule_base([terms([0, 0, 0.3], [0.3, 1, 1])], *BOTH)


def test_upright_edges_that_touch_leave_no_hole_and_a_hair_between_them_does():
    assert rule_base([terms([0, 0, 0.3, 0.3], [0.3, 0.3, 1, 1])], *BOTH)
    with pytest.raises(ValueError, match=r"x=0\.3000000005;"):
        rule_base([terms([0, 0, 0.3, 0.3], [0.300000001, 0.300000001, 1, 1])], *BOTH)


def test_an_optional_input_needs_a_rule_for_unknown():
    x = variable("x", optional=True, **HALVES)
    with pytest.raises(ValueError, match="x=unknown"):
        rule_base([x], *BOTH)
    assert rule_base([x], *BOTH, ("x is unknown", "bad"))


def test_many_inputs_are_checked_without_walking_their_grid():
    inputs = [variable(f"x{i}", optional=True, **HALVES) for i in range(60)]
    calm = parse(" and ".join(f"({v.name} is low or {v.name} is unknown)" for v in inputs))
    alarms = [parse(f"{v.name} is high") for v in inputs]
    assert find_hole(inputs, [calm, *alarms]) is None
    assert find_hole(inputs, [calm, *alarms[:-1]])["x59"] == 1


def test_one_missing_row_of_a_large_table_is_found():
    inputs = [variable(f"x{i}", **HALVES) for i in range(10)]
    rows = itertools.product(HALVES, repeat=10)
    table = [parse(" and ".join(f"x{i} is {term}" for i, term in enumerate(row))) for row in rows]
    assert find_hole(inputs, table) is None
    del table[0b1100101110]
    assert list(find_hole(inputs, table).values()) == [1, 1, 0, 0, 1, 0, 1, 1, 1, 0]


def test_a_search_past_its_limit_is_refused(monkeypatch):
    monkeypatch.setattr(holes, "MAX_STEPS", 1)
    with pytest.raises(ValueError, match="too intricate"):
        rule_base([variable("x", **HALVES)], *BOTH)


def strongest(inputs, conditions, values):
    """The strongest condition's degree at every combination of each input's `values`."""
    axes = {v.name: (v, axis) for v, axis in zip(inputs, np.ix_(*values), strict=True)}

    def degree(leaf):
        chosen, axis = axes[leaf.input]
        degrees = np.reshape([chosen.degree(leaf.term, x) for x in axis.ravel().tolist()], axis.shape)
        return 1 - degrees if leaf.negated else degrees

    return functools.reduce(np.maximum, (fold(c, degree, np.minimum, np.maximum) for c in conditions))


def test_the_search_agrees_with_trying_every_case():
    random, found = np.random.default_rng(1), 0
    for _ in range(300):
        inputs = [random_variable(random, name) for name in "abc"]
        conditions = [random_condition(random, inputs, 2) for _ in range(random.integers(1, 6))]
        grid = [[*np.linspace(v.low, v.high, 2 * STEPS + 1), *[math.nan] * v.optional] for v in inputs]
        hole = find_hole(inputs, conditions)
        assert (hole is None) == strongest(inputs, conditions, grid).all()
        if hole:
            found += 1
            assert not strongest(inputs, conditions, [[value] for value in hole.values()]).any()
    assert 50 < found < 250
