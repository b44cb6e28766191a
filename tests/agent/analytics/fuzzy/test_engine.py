import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.analytics.fuzzy import NumpyEngine
from agent.analytics.fuzzy.scikit import ScikitEngine
from agent.inputs.rules import read_rules
from tests.agent.analytics.fuzzy.samples import PUMP, QUIET, random_inputs, random_rules, rule_base, variable

pytestmark = QUIET

seeds = st.integers(0, 10**6)


@pytest.fixture(params=[NumpyEngine, ScikitEngine])
def pump(request):
    return request.param(read_rules(PUMP))


def test_one_rule_at_full_strength_gives_its_terms_centroid(pump):
    # The healthy term is a triangle of area 0.15 about 0.8, and a rectangle of area 0.1 about 0.95.
    assert pump.evaluate(np.array([[1, 5], [10, 10]])) == pytest.approx([0.86, 0.5])


def test_inputs_are_clipped_and_left_as_they_were(pump):
    beyond = np.array([[-np.inf, np.inf, 1e308], [-60, np.inf, np.nan]])
    before = beyond.copy()
    assert pump.evaluate(beyond) == pytest.approx(pump.evaluate(np.array([[0, 12, 12], [0, 60, np.nan]])))
    np.testing.assert_array_equal(beyond, before)


def test_unknown_is_in_no_other_term(pump):
    column = np.array([0, np.nan])
    assert pump.fired(column) == [("no thermometer", 0.5)]
    assert pump.evaluate(column[:, None]) == pytest.approx([0.5])


@pytest.mark.parametrize("count", [1, 200])
def test_nan_in_an_input_that_is_not_optional_is_refused(pump, count):
    inputs = np.ones((2, count))
    inputs[0, -1] = np.nan
    with pytest.raises(ValueError, match='"vibration" is not optional'):
        pump.evaluate(inputs)
    with pytest.raises(ValueError, match='"vibration" is not optional'):
        pump.fired(inputs[:, -1])


def test_rules_that_fire_come_strongest_first(pump):
    names, strengths = zip(*pump.fired(np.array([4.25, 0])), strict=True)
    assert (names, strengths) == (("needs a look", "runs smoothly"), pytest.approx((0.75, 0.25)))


def test_no_columns_give_no_outputs_and_a_wrong_shape_is_refused(pump):
    assert pump.evaluate(np.empty((2, 0))).shape == (0,)
    for shape in [(1, 4), (2,), (3, 2)]:
        with pytest.raises(ValueError, match="a row for each of vibration, heat"):
            pump.evaluate(np.ones(shape))


@pytest.mark.parametrize("edge", [0.0, 0.1, 1 / 3, 0.5])
def test_rounding_opens_no_hole_beside_an_edge(edge):
    x = variable("x", (-1.0, 1.0), low=[-1, -1, edge, edge], high=[edge, 1, 1])
    engine = NumpyEngine(rule_base([x], ("x is low", "good"), ("x is high", "bad")))
    near = [
        math.nextafter(edge, 1),
        *(edge + side * 2.0**-bits for bits in range(20, 60) for side in (-1, 1)),
    ]
    assert set(engine.evaluate(np.array([near])).round(9)) == {0.1, 0.9}
    assert engine.evaluate(np.array([[edge, edge + 1e-12]])) == pytest.approx([0.9, 0.1])


@given(seeds)
def test_the_engine_is_within_a_thousandth_of_the_range_of_scikit_fuzzy(seed):
    rules = random_rules(seed)
    inputs = random_inputs(rules, seed, 30)
    difference = NumpyEngine(rules).evaluate(inputs) - ScikitEngine(rules).evaluate(inputs)
    assert np.abs(difference).max() < 1e-3 * (rules.output.high - rules.output.low)


@given(seeds)
def test_a_column_scores_the_same_alone_as_in_a_large_batch(seed):
    rules = random_rules(seed)
    engine, inputs = NumpyEngine(rules), random_inputs(rules, seed, 20_000)
    together = engine.evaluate(inputs)
    assert ((rules.output.low < together) & (together < rules.output.high)).all()
    alone = [engine.evaluate(inputs[:, [i]])[0] for i in range(0, 20_000, 499)]
    assert alone == pytest.approx(together[::499], rel=1e-12, abs=1e-10)


@given(seeds)
def test_the_output_is_the_centroid_of_the_rules_said_to_fire(seed):
    rules = random_rules(seed)
    engine, inputs, output = NumpyEngine(rules), random_inputs(rules, seed, 10), rules.output
    cuts = np.unique([np.linspace(*ends, 3000) for ends in itertools.pairwise(output.corners())])
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    shape = {r.name: np.interp(middles, *np.transpose(output.terms[r.then].points)) for r in rules.rules}
    for column, value in zip(inputs.T, engine.evaluate(inputs), strict=True):
        heights = np.max([np.minimum(shape[name], level) for name, level in engine.fired(column)], axis=0)
        expected = np.average(middles, weights=heights * widths)
        assert value == pytest.approx(expected, abs=2e-5 * (output.high - output.low))
