"""What docs/api.md promises of the pure functions under jit, vmap and grad. They are traced, and not compiled."""

import jax
import numpy as np
import pytest

import jaxtail as jt

KEY, COORDS, POINT = jax.random.key(0), np.array([[0.0, 0.0], [0.5, 0.0]]), np.array([0.9, 0.97])
U = np.random.default_rng(0).random((100, 2))
OF_A_MODEL = {
    "sample": lambda f, model: f(KEY, model, 5, COORDS),
    "copula_log_partial": lambda f, model: f(model, POINT, np.array([True, False]), COORDS),
    "censored_contributions": lambda f, model: f(KEY, model, U, COORDS),
    "exceedance_probability": lambda f, model: f(KEY, model, POINT, 2, COORDS).log_probability,
    **dict.fromkeys(["marginal_cdf", "marginal_log_pdf", "marginal_quantile"], lambda f, model: f(model, POINT)),
    **dict.fromkeys(["chi", "chi_bar", "eta", "extremal_coefficient"], lambda f, model: f(model, COORDS)),
    **dict.fromkeys(
        ["copula_cdf", "copula_log_pdf", "chi_u", "chi_coles", "chi_bar_u", "exponent_function", "pickands_function"],
        lambda f, model: f(model, POINT, COORDS),
    ),
}
OF_DATA = {
    "semiparametric_transform": lambda f, u: f(u, jt.fit_tails(u, 0.8)),
    "empirical_chi_u": lambda f, u: f(u, 0.9),
    "empirical_pickands": lambda f, u: f(u, np.array([0.5, 0.5])),
    "empirical_survival_tail": lambda f, u: f(u, 1.0, 2.0, 20),
    "fit_maxima": lambda f, u: f(jt.Logistic(), u),
    "fit_censored": lambda f, u: f(KEY, jt.Gaussian(correlation=jt.Bivariate()), u, cutoff=np.inf),
    **dict.fromkeys(
        ["rank_transform", "empirical_extremal_coefficient", "madogram", "estimate_eta"], lambda f, u: f(u)
    ),
}


def is_batched(function, value):
    found = jax.eval_shape(jax.vmap(function), jax.tree.map(lambda leaf: np.stack([leaf] * 3), value))
    return {leaf.shape[0] for leaf in jax.tree.leaves(found)} == {3}


@pytest.mark.headline
@pytest.mark.parametrize("name", OF_A_MODEL)
@pytest.mark.parametrize("model", [jt.Gaussian(), jt.BrownResnick()], ids=lambda model: model.name)
def test_functions_of_a_model(model, name):
    def total(model):
        return OF_A_MODEL[name](getattr(jt, name), model).sum()

    assert is_batched(total, model)
    if name != "exceedance_probability" and (name, model.name) != ("sample", "brown-resnick"):
        assert jax.eval_shape(jax.grad(total), model).params.keys() == model.params.keys()


@pytest.mark.headline
@pytest.mark.parametrize("name", OF_DATA)
def test_functions_of_data(name):
    assert is_batched(lambda u: OF_DATA[name](getattr(jt, name), u), U)
