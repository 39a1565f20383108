import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtail as jt
from jaxtail.models.pair_law import bivariate_normal_cdf
from jaxtail.numerics.beta import incomplete_beta

BROWN_RESNICK = jt.HuserWadsworthBrownResnick(0.4, correlation=jt.PowerVariogram(2.0, 1.5))
LINE = np.array([[0.0, 0], [3, 0], [1, 1]])
MODELS = [
    (jt.HuserWadsworthDirichlet(0.4, 2.0, 0.5), None),
    pytest.param(jt.Wadsworth(0.3, 2.0), None, marks=pytest.mark.slow),
    pytest.param(jt.Wadsworth(-0.4, 0.7), None, marks=pytest.mark.slow),
    pytest.param(BROWN_RESNICK, LINE[1:], marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("a", "b"), [(0.01, 100.0), (2.0, 2.0), (100.0, 100.0), (0.5, 3.3)])
def test_incomplete_beta_and_its_derivative(a, b):
    x = np.linspace(0.001, 0.999, 101)
    value, slope = jax.jvp(lambda a: incomplete_beta(a, b, x, 1 - x)[0], (a,), (1.0,))
    assert_allclose(value, special.betainc(a, b, x), atol=1e-10)
    assert_allclose(slope, (special.betainc(a + 1e-6, b, x) - special.betainc(a - 1e-6, b, x)) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("rho", [-0.9, 0.3, 0.999])
def test_bivariate_normal_against_owens_t(rho):
    h = np.linspace(-3, 5, 17)
    expected = special.ndtr(h) - 2 * special.owens_t(h, np.sqrt((1 - rho) / (1 + rho)))
    assert_allclose(bivariate_normal_cdf(h, h, rho), expected, atol=1e-10)


@pytest.mark.parametrize(("model", "coords"), MODELS)
def test_distribution_functions_match_simulation(model, coords):
    rows = 100_000
    # The Brown–Resnick pair is the last two of three sites, which the sampler reaches by rejection.
    u = np.asarray(jt.sample(jax.random.key(0), model, rows, None if coords is None else LINE))[:, -2:]
    assert stats.kstest(u[:, 1], "uniform").pvalue > 1e-3
    points = np.array([[0.3, 0.8], [0.8, 0.3], [0.95, 0.95]])
    assert_allclose(jt.copula_cdf(model, points, coords), (u[:, None] <= points).all(2).mean(0), atol=2 / rows**0.5)
    assert jt.chi_u(model, 0.9, coords) == pytest.approx(np.mean(u.min(1) > 0.9) / 0.1, abs=0.03)


@pytest.mark.parametrize(("model", "coords"), MODELS)
def test_partial_derivatives_match_finite_differences(model, coords):
    u, step = np.array([[0.3, 0.8], [0.99, 0.95]]), 1e-4 * np.eye(2)

    def partial(u, wrt):
        return np.exp(jt.copula_log_partial(model, u, np.array(wrt), coords))

    for site, wrt in enumerate([[True, False], [False, True]]):
        slope = (jt.copula_cdf(model, u + step[site], coords) - jt.copula_cdf(model, u - step[site], coords)) / 2e-4
        assert_allclose(partial(u, wrt), slope, atol=2e-5)
    density = (partial(u + step[1], [True, False]) - partial(u - step[1], [True, False])) / 2e-4
    assert_allclose(partial(u, [True, True]), density, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "coords"), [(BROWN_RESNICK.replace(delta=0.8), LINE[1:]), (jt.Wadsworth(0.7, 2.0), None)]
)
def test_chi_is_the_limit_of_chi_u(model, coords):
    assert jt.chi(model, coords) == pytest.approx(float(jt.chi_u(model, 1 - 1e-10, coords)), rel=1e-3)


def test_more_than_a_pair_is_refused():
    with pytest.raises(jt.InputError, match="two sites at a time"):
        jt.chi_u(BROWN_RESNICK, 0.9, LINE)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (jt.Logistic(0.6), 0.213622078282),
        (jt.AsymmetricLogistic(0.6, 0.4, 0.9), 0.194226958378),
        (jt.HuslerReiss(1 / 1.6), 0.221298774894),
        (jt.Dirichlet(0.5, 3.0), 0.209041430927),
    ],
)
def test_conversions_from_evd(model, expected):
    """Its pbvevd at (0.7, 2.3) on unit Fréchet margins: log, alog, hr and ct."""
    assert jax.jit(jt.copula_cdf)(model, np.exp(-1 / np.array([0.7, 2.3]))) == pytest.approx(expected, abs=1e-9)
