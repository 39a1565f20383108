import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxtail as jt
from jaxtail.margins.site_scales import SiteScale, level_of, survival_of
from jaxtail.prediction.conditional import conditional_sample
from jaxtail.validation.crps import crps

COORDS = np.array([[0, 0], [0.4, 0], [0.1, 0.5], [0.2, 0.2]])
FIELD = jt.PoweredExponential(0.5, 1.0)


@jax.jit
def draw(model, u, exact):
    return conditional_sample(jax.random.key(0), model.mixing(), model.correlation.matrix(COORDS), u, exact, 8000).u


@pytest.mark.parametrize(
    "model",
    [
        jt.HuserWadsworth(0.6, correlation=FIELD),
        pytest.param(jt.HuserOpitzThibaud(0.5, 1.0, correlation=FIELD), marks=pytest.mark.slow),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.parametrize("u", [[0.99, 0.97, 0.999], [0.998, 0.95, np.nan]])
def test_draws_follow_the_ratio_of_copula_derivatives(model, u):
    exact, shares = np.array(u) > 0.95, np.array([0.1, 0.5, 0.9])
    levels = np.quantile(draw(model, np.array(u), exact), shares)
    points = np.array([[*u, level] for level in (*levels, 1.0)])
    *below, total = jt.copula_log_partial(model, points, np.r_[exact, False], COORDS)
    assert np.exp(np.array(below) - total) == pytest.approx(shares, abs=0.02)


def test_crps_of_a_normal_forecast():
    draws, y = stats.norm.ppf((np.arange(4000) + 0.5) / 4000), np.array(0.7)
    expected = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert crps(draws, y) == pytest.approx(expected, abs=1e-3)


@given(st.floats(-8, -0.01), st.floats(-0.4, 0.6))
def test_levels_and_probabilities_are_inverses(exponent, shape):
    site = SiteScale(tuple(np.linspace(0, 10, 101)), 10.0, 0.05, 2.0, shape)
    survival = np.array(10**exponent)
    assert survival_of(site, level_of(site, survival)) == pytest.approx(survival, rel=1e-6)
