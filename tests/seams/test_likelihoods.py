import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtail as jt
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Rule, Sample
from jaxtail.likelihoods.censored_pareto import CensoredPareto
from jaxtail.likelihoods.pareto import OfPareto
from jaxtail.likelihoods.registry import LIKELIHOODS
from tests.cases import finite_difference
from tests.seams.own import Scores

COORDS = np.array([[0.0, 0.0], [0.5, 0.0]])
U = np.array([[0.95, 0.97], [0.99, 0.91], [0.2, 0.3], [0.93, 0.4], [0.5, 0.1], [0.96, np.nan], [np.nan, np.nan]])


def gaussian_density(u, rho):
    z = stats.norm.ppf(u)
    return stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)


def husler_reiss_density(u, semivariogram):
    (x, y), a = -np.log(u.T), np.sqrt(2 * semivariogram)
    first, second = a / 2 + np.log(x / y) / a, a / 2 - np.log(x / y) / a
    p, q = stats.norm.cdf([first, second])
    return x + y - x * p - y * q + np.log(p * q + stats.norm.pdf(first) / (a * y))


def evaluator(member, model, coords, threshold, blocks=4):
    @jax.jit
    def evaluate(moved, u):
        likelihood = member.prepare(Sample(u, coords, threshold), "partial", False)
        rows, size = likelihood.rows, len(model.entries)
        plan = likelihood._plan(model, rows.counts > 0, likelihood._plan(None))
        rule = Rule(jnp.uint32(0), plan, make_schedule(blocks * rows.counts), jnp.array(1))
        found = likelihood.evaluate(moved, jnp.ones(size), rule)
        assert jax.tree.map(jnp.shape, found) == jax.tree.map(jnp.shape, likelihood._blank(size))
        return found, rows.counts, likelihood._by_levels(moved, found)

    return evaluate


@pytest.mark.parametrize("member", [*LIKELIHOODS.values(), CensoredPareto, Scores], ids=lambda member: member.__name__)
def test_conformance(member):
    family, threshold = (jt.BrownResnick, 0.0) if member.is_for_maxima else (jt.Gaussian, 0.9)
    model = (jt.RPareto if (is_pareto := issubclass(member, OfPareto)) else family)().replace(range=0.7, smooth=1.2)
    member.check(model, 2, "partial", None)
    with pytest.raises(jt.InputError):
        member.check(jt.SurvivalTail(), 2, "partial", None)

    evaluate = evaluator(member, model, COORDS, threshold, 256 if is_pareto else 4)
    found, counts, by_levels = evaluate(model, U)
    scaled = (0.5 / 0.7) ** 1.2
    exact = husler_reiss_density(U[:2], scaled) if member.is_for_maxima else gaussian_density(U[:2], np.exp(-scaled))
    if not is_pareto:  # Their values are held to references in test_pareto.py.
        assert_allclose(found.extra.values[:2], exact, rtol=1e-6)
    assert counts.sum() == 6 - is_pareto and found.extra.values[5] == pytest.approx(0, abs=1e-9)
    assert found.value == pytest.approx(float(counts @ found.extra.values))
    assert_allclose(found.gradient, counts @ found.extra.scores)
    assert np.linalg.eigvalsh(found.information).min() > -1e-9
    for name, slope in model.named(found.gradient).items():
        assert slope == pytest.approx(finite_difference(lambda x: evaluate(x, U)[0].value, model, name), rel=1e-5)
    step = np.zeros_like(U)
    step[0, 1] = 1e-7
    difference = (evaluate(model, U + step)[0].value - evaluate(model, U - step)[0].value) / 2e-7
    assert by_levels[0, 1] == pytest.approx(float(difference), rel=1e-4)


@pytest.mark.headline
def test_a_registered_likelihood_is_fitted_bootstrapped_and_swept(tmp_path):
    """With next to nothing censored it is the Gaussian likelihood, whose information is known."""
    jt.register(Scores)
    data, rho = jt.simulate("gaussian", fix={"rho": 0.6}, rows=1000), 0.6
    fit = jt.fit(data, model="gaussian", method="scores", threshold=1e-6, margins="uniform")
    error = (1 - rho**2) / np.sqrt(1000 * (1 + rho**2))
    assert fit.params["rho"] == pytest.approx(rho, abs=3 * error)
    assert fit.se["rho"] == pytest.approx(error, rel=0.25)
    jt.save_fit(tmp_path / "fit.json", fit)
    assert jt.bootstrap(tmp_path / "fit.json", data, replicates=50).se["rho"] == pytest.approx(error, rel=0.4)
    estimator = {"name": "scores", "threshold": 1e-6, "margins": "uniform"}
    config = {"replicates": 20, "model": {"name": "gaussian", "rho": rho}, "estimator": estimator}
    assert jt.run_sweep(config, tmp_path / "sweep").results().rho.mean() == pytest.approx(rho, abs=3 * error / 20**0.5)
