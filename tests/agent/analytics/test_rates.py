import pytest
from pytest import approx
from scipy import stats

from agent.analytics.rates import gamma_quantiles, learn_rate


@pytest.mark.parametrize("shape", [1, 1.5, 2, 3, 13, 100, 4321, 99_999, 100_000, 1e9])
def test_gamma_quantiles_match_scipy(shape):
    assert gamma_quantiles(shape) == approx(stats.gamma.ppf([0.05, 0.95, 0.5], shape), rel=1e-9)


def test_prior_is_worth_one_event():
    assert learn_rate([1000, 1000], [0, 3], [0, 7000]).mean == approx([1 / 1000, 4 / 8000])


def test_much_evidence_outweighs_a_wrong_prior():
    rate = learn_rate(17520, 5000, 5e6)
    assert rate.low < 1e-3 < rate.high < 1.05 * rate.low
