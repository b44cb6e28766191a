import math

import numpy as np
import pytest
from scipy.stats import nbinom, poisson

from agent.analytics.structure.bdd import TooLarge
from agent.analytics.structure.lifetimes import Units, fixed, mean_life, standby, weibull

HOURS = np.array([0, 1e-6, 1, 100, 1000])


@pytest.mark.parametrize(("number", "need"), [(1, 1), (4, 1), (5, 3)])
def test_cold_standby_counts_failures_as_poisson(number, need):
    failed, working = standby([Units(number, 0.015)], need)(HOURS)
    assert failed == pytest.approx(poisson.sf(number - need, need * 0.015 * HOURS), rel=1e-9, abs=0)
    assert working == pytest.approx(poisson.cdf(number - need, need * 0.015 * HOURS), rel=1e-9, abs=0)


def test_warm_standby_counts_failures_as_negative_binomial():
    rate, dormant, spares = 0.01, 0.002, 3
    # The product of the rates out of each state is the same in either order, which gives this law.
    expected = nbinom.cdf(spares, 2 * rate / dormant, np.exp(-dormant * HOURS))
    assert standby([Units(2 + spares, rate, dormant)], 2)(HOURS)[1] == pytest.approx(expected)


def test_unlike_units_in_cold_standby_add_their_lives():
    assert mean_life(standby([Units(1, 0.01), Units(2, 0.001)], 1)) == pytest.approx(2100, rel=1e-8)


def test_a_repaired_pair_has_the_known_mean_life():
    assert mean_life(standby([Units(2, 1e-4)], 1, repair_rate=0.1)) == pytest.approx(1.002e7, rel=1e-8)


@pytest.mark.parametrize("shape", [0.3, 1, 3.5, 40])
@pytest.mark.parametrize("scale", [1e-2, 1e9])
def test_mean_life_matches_the_gamma_function(shape, scale):
    expected = scale * math.gamma(1 + 1 / shape)
    assert mean_life(weibull(1 / scale, shape)) == pytest.approx(expected, rel=1e-6)


def test_what_never_fails_lives_for_ever_and_what_has_failed_not_at_all():
    assert (mean_life(weibull(0.0)), mean_life(fixed(1.0, 0.0))) == (math.inf, 0.0)


def test_too_many_unlike_warm_units_are_refused():
    with pytest.raises(TooLarge):
        standby([Units(1, 0.01 * n, 0.001) for n in range(1, 20)], 1)
