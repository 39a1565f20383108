import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtail as jt
from tests.cases import finite_difference

PAIR = jt.Bivariate(0.6)
LEVELS = np.array([1e-9, 0.01, 0.3, 0.499, 0.6, 0.95, 0.9999, 1 - 1e-12])


class Rayleigh(jt.ScaleMixture):
    power: float = jt.parameter(1.0, jt.positive(0.1, 10))

    def scale(self, e):
        return (2 * e) ** self.power


@pytest.mark.parametrize("df", [0.5, 1.0, 4.0, 4.5, 200.0])
def test_student_margin_against_scipy(df):
    model, x = jt.Student(df), stats.t.ppf(LEVELS, df)
    assert_allclose(jt.marginal_quantile(model, LEVELS), x, rtol=1e-5)
    assert_allclose(jt.marginal_log_pdf(model, x), stats.t.logpdf(x, df), atol=1e-5)
    assert_allclose(jt.marginal_cdf(model, x), LEVELS, rtol=1e-5)


def test_margin_derivative_at_a_whole_df():
    slope = jax.grad(jt.marginal_quantile)(jt.Student(4.0), 0.99).df
    assert slope == pytest.approx((stats.t.ppf(0.99, 4.0001) - stats.t.ppf(0.99, 3.9999)) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("model", [jt.Laplace(), Rayleigh(0.5)])
def test_laplace_margin_built_in_and_user_defined(model):
    assert_allclose(jt.marginal_quantile(model, LEVELS), stats.laplace.ppf(LEVELS), rtol=1e-5)


def test_slash_margin_in_closed_form():
    x = np.array([0.01, 1, 10, 1e6])
    assert_allclose(
        jt.marginal_log_pdf(jt.Slash(1.0), x), np.log(-np.expm1(-x * x / 2) / x**2 * stats.norm.pdf(0)), atol=1e-6
    )


def test_student_chi_in_closed_form():
    model = jt.Student(3.0, correlation=PAIR)
    assert jt.chi(model) == pytest.approx(2 * stats.t.sf(np.sqrt(4 * 0.4 / 1.6), 4), rel=1e-5)
    assert jt.extremal_coefficient(model) + jt.chi(model) == pytest.approx(2, abs=1e-5)
    assert jt.chi_bar(model) == 1


@pytest.mark.parametrize(
    ("model", "power"),
    [
        (jt.HuserOpitzThibaud(1.0, 1.0, correlation=PAIR), 1 / 3),
        (jt.HuserOpitzThibaud(0.0, 1.0, correlation=PAIR), 0),
        (jt.HuserOpitzThibaudGpd(0.0, correlation=PAIR), 1 / 3),
        (jt.HuserOpitzThibaudGpd(-0.2, correlation=PAIR), 1),
        (jt.Laplace(correlation=PAIR), 1 / 2),
    ],
)
def test_chi_bar_follows_theorem_2(model, power):
    assert jt.chi_bar(model) == pytest.approx(2 * 0.8**power - 1)


def test_limits_of_a_user_law_need_its_tail():
    with pytest.raises(NotImplementedError, match="Rayleigh must define tail"):
        jt.eta(Rayleigh(correlation=PAIR))


@pytest.mark.parametrize(
    "model",
    [
        jt.HuserOpitzThibaud(0.5, 1.0, correlation=PAIR),
        pytest.param(jt.Student(2.5, correlation=PAIR), marks=pytest.mark.slow),
        pytest.param(jt.Slash(2.0, correlation=PAIR), marks=pytest.mark.slow),
        pytest.param(jt.HuserOpitzThibaudGpd(-0.3, correlation=PAIR), marks=pytest.mark.slow),
    ],
)
def test_simulation_matches_margins_and_both_coefficients(model):
    u = np.asarray(jt.sample(jax.random.key(0), model, 400_000))
    assert stats.kstest(u[:, 0], "uniform").pvalue > 1e-3
    assert jt.chi_coles(model, 0.95) == pytest.approx(2 - np.log(np.mean(u.max(1) < 0.95)) / np.log(0.95), abs=0.04)
    assert jt.chi_bar_u(model, 0.95) == pytest.approx(
        2 * np.log(0.05) / np.log(np.mean(u.min(1) > 0.95)) - 1, abs=0.015
    )


@pytest.mark.slow
def test_hot_gradient_matches_finite_differences_through_beta_zero():
    u = special.ndtr(np.random.default_rng(0).normal(1, 1, (40, 2)))

    def loglik(model):
        return jt.censored_contributions(jax.random.key(0), model, u, anchor=anchor).sum()

    anchor = jt.HuserOpitzThibaud(0.5, 2.0, correlation=PAIR)
    for model in (anchor, anchor.replace(beta=2e-6)):
        for name, slope in jax.grad(loglik)(model).params.items():
            assert slope == pytest.approx(finite_difference(loglik, model, name), rel=1e-4)
