import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.analytics.bridge import SHORT_SHARE, outlook, unreliability
from agent.analytics.part_stress import Diode, stress_factor, temperature_factor


@pytest.mark.parametrize(
    ("diodes", "fused", "unfused"),
    [(1, 1.798651e-3, 1.798651e-3), (2, 5.399999e-7, 3.328248e-3), (3, 1.620000e-10, 4.988212e-3)],
)
def test_parallel_diodes_help_only_with_fuses(diodes, fused, unfused):
    chances, working = np.full((6, diodes), 0.0003), np.ones((6, diodes), bool)
    assert unreliability(chances, working, fused=True) == pytest.approx(fused, rel=1e-6, abs=0)
    assert unreliability(chances, working, fused=False) == pytest.approx(unfused, rel=1e-6, abs=0)


@given(st.lists(st.tuples(st.floats(0, 0.99), st.booleans()), min_size=1, max_size=3), st.booleans())
def test_an_arm_agrees_with_counting_its_states(diodes, fused):
    share = 0 if fused else SHORT_SHARE
    odds = [
        {"ok": 1 - q, "short": q * share, "open": q - q * share} if up else {"open": 1} for q, up in diodes
    ]
    failing = (states for states in itertools.product(*odds) if "short" in states or "ok" not in states)
    counted = sum(math.prod(o[state] for o, state in zip(odds, states, strict=True)) for states in failing)
    chances, working = (np.array([column]) for column in zip(*diodes, strict=True))
    assert unreliability(chances, working, fused=fused) == pytest.approx(counted, abs=1e-12)


def test_mean_life_has_its_closed_forms():
    single = outlook(np.full((6, 1), 1e-6), np.ones((6, 1), bool), 8760, fused=False)
    assert single.mttf_h == pytest.approx(1e6 / 6, rel=1e-6)
    assert single.reliability == pytest.approx(math.exp(-6e-6 * 8760))
    pairs = outlook(np.full((6, 2), 1e-6), np.ones((6, 2), bool), 8760, fused=True)
    expanded = sum(math.comb(6, k) * 2 ** (6 - k) * (-1) ** k / (6 + k) for k in range(7))
    assert pairs.mttf_h == pytest.approx(1e6 * expanded, rel=1e-6)


def test_a_lost_arm_leaves_only_the_other_arms_outlook():
    working = np.arange(6)[:, None] != 3
    figures = outlook(np.full((6, 1), 1e-6), working, 8760, fused=False)
    assert figures == (0, 1, 0, pytest.approx(math.exp(-5e-6 * 8760)))


def test_the_handbooks_factors():
    assert temperature_factor([25, 100, 175]) == pytest.approx([1, 8.05, 32.2], rel=2e-3)
    assert [stress_factor(s) for s in (0.1, 0.3, 0.5, 1)] == pytest.approx(
        [0.054, 0.054, 0.18557, 1], rel=1e-4
    )


@pytest.mark.parametrize(
    ("quality", "environment", "bonded", "product"),
    [
        ("jantxv", "ground-benign", True, 0.7),
        ("jantx", "ground-fixed", False, 2 * 6),
        ("jan", "ground-mobile", True, 2.4 * 9),
        ("lower", "naval-sheltered", True, 5.5 * 9),
        ("plastic", "naval-unsheltered", True, 8 * 19),
    ],
)
def test_the_rate_is_the_product_of_the_factors(quality, environment, bonded, product):
    diode = Diode(quality=quality, environment=environment, bonded=bonded, rated_voltage=1000)
    assert 1e6 * diode.failure_rate(25, 200) == pytest.approx(0.003 * 0.054 * product)


def test_a_data_sheet_rate_replaces_the_model():
    assert 1e9 * Diode(fit=20).failure_rate([25, 125]) == pytest.approx([20, 20])
    assert 1e9 * Diode(fit=20, fit_temperature=25).failure_rate([25, 100]) == pytest.approx(
        [20, 161], rel=1e-3
    )
