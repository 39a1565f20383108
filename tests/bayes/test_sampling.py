from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxtail as jt
from jaxtail.bayes import laplace, sampler, target_tuning
from jaxtail.bayes.adjustment import curvature_matrix
from jaxtail.bayes.convergence import effective_draws, r_hat
from jaxtail.bayes.posterior import QmcCheck
from jaxtail.bayes.priors import Priors
from jaxtail.bayes.target import PosteriorPoint
from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import SpaceOptions
from jaxtail.presentation.posterior import judge_chains
from jaxtail.runtime import cache
from jaxtail.runtime.threads import map_on_cores


def test_the_transport_straightens_two_modes_and_keeps_their_mass():
    def density(z):
        parts = np.array([0.3, 0.7]) * stats.norm.pdf(z[0], [-2, 3], [1, 0.1])
        gap = z[1] - np.sin(z[0])
        return np.log(parts.sum()) - 8 * gap**2, np.array([0, -16 * gap])

    transport = laplace.tabulate(laplace.survey(density, [np.array([-2.0, 0]), np.array([3.0, 0])]))
    w = np.stack(np.meshgrid(np.linspace(-6, 6, 1200), np.linspace(-6, 6, 25)), -1).reshape(-1, 2)
    z, log_jacobian = map(np.asarray, jax.jit(lambda t: jax.vmap(t.apply)(w))(transport))
    mass = np.exp(log_jacobian - 8 * (z[:, 1] - np.sin(z[:, 0])) ** 2)
    mass *= stats.norm.pdf(z[:, :1], [-2, 3], [1, 0.1]) @ [0.3, 0.7]
    mass /= mass.sum()
    assert mass @ (z[:, 0] > 2) == pytest.approx(0.7, abs=0.003)
    np.testing.assert_allclose(mass @ w**2, 1, atol=0.15)


@given(st.integers(0, 1000))
def test_the_adjusted_curvature_is_the_sandwich(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 3, 5))
    information, covariance = a @ a.T, np.linalg.inv(a @ a.T) + b @ b.T
    matrix = curvature_matrix(information, covariance)
    np.testing.assert_allclose(matrix.T @ information @ matrix @ covariance, np.eye(3), atol=1e-7)


def test_mixing_measures_and_their_verdict():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    assert r_hat(draws) < 1.01 and 3200 < effective_draws(draws) < 4800
    assert min(r_hat(draws + np.c_[[0, 0, 0, 1]]), r_hat(draws * [[1], [1], [1], [4]])) > 1.05
    calm = np.zeros(100, bool)
    assert (
        judge_chains(1.2, 500, calm, None)[0]
        == judge_chains(1, 50, calm, None)[0]
        == judge_chains(1, 500, ~calm, None)[0]
        == "not_mixed"
    )
    assert judge_chains(1, 500, calm, QmcCheck(64, 0.9, {"delta": -0.4}))[0] == "imprecise"


@pytest.mark.parametrize("name", [name for name, family in MODELS.items() if family.transition])
def test_default_priors_put_equal_mass_on_the_classes(name):
    model = build_model(name, SpaceOptions(), {})
    (law,) = Priors.of(model, [model.transition.name], 1.0, {}).laws
    assert getattr(dist, law.family)(*law.arguments).cdf(model.transition.divide) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"dleta": "Beta(2, 2)"}}, "Did you mean 'delta'"),
        ({"priors": {"delta": "Beta(2)"}}, "needs valid"),
        ({"priors": {"delta": "Beta(2, -1)"}}, "needs valid"),
        ({"priors": {"delta": "exec(1)"}}, "Unknown prior family"),
        ({"priors": {"delta": "Uniform(2, 3)"}}, "no mass in its domain"),
        ({"priors": {"delta": dist.Poisson(1.0)}}, "one continuous value"),
        ({"fix": {"delta": 0.5, "rho": 0}}, "nothing to sample"),
        ({"treshold": 0.9}, "Did you mean 'threshold'"),
        ({"chains": 0}, "number of chains"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.sample_posterior(np.random.default_rng(0).random((400, 2)), **options)


@pytest.mark.parametrize(("scale", "is_one_step"), [(3.0, True), (1.0, False)])
def test_chains_reach_a_skewed_law_with_few_jumps_or_many(monkeypatch, scale, is_one_step):
    def point(w):
        density = jax.value_and_grad(lambda w: jnp.sum(9 * (w / scale - jnp.exp(w / scale))))
        return PosteriorPoint(w, *density(w), w)

    monkeypatch.setattr(sampler, "prior_at", lambda target, w: w)
    monkeypatch.setattr(sampler, "with_likelihood", lambda target, w, found: (point(w), None))

    def last(number):
        chain = sampler.init(None, 0, number, point(jnp.zeros(2)), jnp.array(50))
        return jax.lax.while_loop(lambda x: x.turn < 12, lambda x: sampler.take_in(None, x, None)[0], chain)

    ends = jax.jit(jax.vmap(last))(jnp.arange(4000))
    assert np.mean((ends.stats.n_steps == 1) == is_one_step) > 0.9
    assert stats.kstest(9 * np.exp(ends.current.w.ravel() / scale), stats.gamma(9).cdf).pvalue > 0.001


@pytest.fixture(scope="module")
def logistic():
    data = jt.simulate("logistic", rows=60, fix={"alpha": 0.6})
    options = {"model": "logistic", "margins": "uniform", "priors": {"alpha": "Beta(6, 2)"}, "chains": 2}
    return data, options, jt.sample_posterior(data, **options)


def test_the_posterior_matches_a_closed_form(logistic):
    data, _, posterior = logistic
    (x, y), alpha = -np.log(data.values.T), np.linspace(0.2, 0.999, 800)[:, None]
    total = x ** (1 / alpha) + y ** (1 / alpha)
    terms = (
        x
        + y
        - total**alpha
        + np.log((x * y) ** (1 / alpha - 1) * total ** (alpha - 2) * (total**alpha + 1 / alpha - 1))
    )
    exact = stats.rv_discrete(
        values=(alpha[:, 0], jax.nn.softmax(terms.sum(axis=1) + stats.beta.logpdf(alpha[:, 0], 6, 2)))
    )
    assert abs(posterior.params["alpha"] - exact.mean()) < 4 * exact.std() / posterior.ess["alpha"] ** 0.5
    assert posterior.se["alpha"] == pytest.approx(exact.std(), rel=0.12)


def test_chains_in_lock_step_make_the_same_draws(logistic):
    data, options, _ = logistic
    alone, together = (jt.sample_posterior(data, **options, draws=20, throw=False, lanes=lanes) for lanes in (1, 2))
    np.testing.assert_allclose(together.draws["alpha"], alone.draws["alpha"], rtol=1e-6)


def test_new_data_and_priors_compile_nothing_and_a_short_run_fails_loudly(logistic):
    data, options, _ = logistic
    programs, other = len(cache._executables), replace(data, values=data.values[5:] ** 1.1)
    with pytest.raises(jt.FitError, match="did not mix") as caught:
        jt.sample_posterior(other, **options | {"priors": {"alpha": dist.Beta(2.0, 2.0)}, "draws": 10})
    assert len(cache._executables) == programs
    assert "FAILED" in str(caught.value.fit)
    with pytest.raises(jt.InputError, match="nothing can be built"):
        jt.risk(caught.value.fit, quantile=0.9)


def test_saved_draws_open_in_arviz_and_give_the_risk(logistic, tmp_path):
    import arviz

    posterior, path = logistic[2], tmp_path / "draws.nc"
    jt.save_posterior(path, posterior)
    opened = arviz.from_netcdf(path)
    np.testing.assert_array_equal(opened.posterior["alpha"], posterior.draws["alpha"])
    assert opened.sample_stats["diverging"].dtype == bool
    assert float(arviz.rhat(opened)["alpha"]) == pytest.approx(posterior.r_hat["alpha"], abs=0.003)
    assert str(jt.load_posterior(path)) == str(posterior)
    assert len(jt.draw_posterior(posterior).axes) == 2

    exact, found = 1 - 2 * 0.99 + 0.99**2 ** posterior.draws["alpha"], jt.risk(path, quantile=0.99).probability
    assert found.value == pytest.approx(exact.mean(), rel=0.02)
    np.testing.assert_allclose([found.lower, found.upper], np.quantile(exact, [0.025, 0.975]), rtol=0.05)


@pytest.mark.slow
def test_wavesurge_matches_a_grid(shared_data):
    data = jt.read_data(shared_data / "wavesurge.csv")
    posterior, u = jt.sample_posterior(data, adjust="none", margins="rank"), jt.rank_transform(data.values)
    delta, rho = (np.arange(70) + 0.5) / 100, (np.arange(40) + 0.5) / 20 - 1

    def loglik(point):  # By the quasi-Monte Carlo kernel, which the sampler does not use for two sites.
        model = jt.HuserWadsworth(point[0], correlation=jt.Bivariate(point[1]))
        return jt.censored_contributions(jax.random.key(0), model, u, points=64).sum()

    points = np.stack(np.meshgrid(delta, rho), -1).reshape(-1, 2)
    mass = np.asarray(jax.nn.softmax(cache.run_compiled(lambda x: jax.lax.map(loglik, x), points)))
    assert posterior.prob_asymptotic_dependence == pytest.approx(mass @ (points[:, 0] > 0.5), abs=0.04)
    for name, values in zip(("delta", "rho"), points.T, strict=True):
        deviation = np.sqrt(mass @ values**2 - (mass @ values) ** 2)
        assert abs(posterior.params[name] - mass @ values) < 4 * deviation / posterior.ess[name] ** 0.5
        assert posterior.se[name] == pytest.approx(deviation, rel=0.1)


@pytest.mark.slow
def test_simulation_based_calibration():
    priors = {"delta": stats.beta(2, 2), "range": stats.lognorm(0.5, scale=0.5), "smooth": stats.uniform(0.5, 1)}
    texts = {"delta": "Beta(2, 2)", "range": f"LogNormal({np.log(0.5)}, 0.5)", "smooth": "Uniform(0.5, 1.5)"}
    options = {"threshold": 0.9, "margins": "uniform", "adjust": "none", "precision": 0.3, "throw": False}

    def ranks(run):
        rng = np.random.default_rng(run)
        truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
        data = jt.simulate("hw", 4, rows=200, fix=truth, seed=run)
        draws = jt.sample_posterior(data, priors=texts, chains=1, warmup=10, draws=38, seed=run, **options).draws
        return [np.sum(draws[name][0, ::2] < truth[name]) for name in priors]

    for found in np.transpose(list(map_on_cores(ranks, range(200)))):
        counts = np.bincount(found // 2, minlength=10)
        assert stats.chisquare(counts).pvalue > 0.01 / 3


@pytest.mark.slow
def test_with_much_data_the_posterior_is_the_fit_and_predicts_like_it():
    data = jt.simulate("hw", 4, rows=4000, fix={"delta": 0.6, "range": 0.5})
    posterior = jt.sample_posterior(data, chains=2, draws=250, warmup=50)
    fit = posterior.fit
    assert (posterior.adjustment, posterior.dependence) == ("curvature", "asymptotic dependence")
    for name, estimate in fit.params.items():
        assert abs(posterior.params[name] - estimate) < 0.6 * fit.se[name]
        # The range is skewed even here, so a few draws in its tail sway its standard deviation.
        half_width = np.ptp(np.quantile(posterior.draws[name], stats.norm.cdf([-1, 1]))) / 2
        assert half_width == pytest.approx(fit.se[name], rel=0.3)
    medians = [jt.predict(x, data, [[0.5, 0.5]], scale="uniform", quantiles=0.5).quantiles for x in (posterior, fit)]
    assert 1 - medians[0] == pytest.approx(1 - medians[1], rel=0.15)


@pytest.mark.slow
def test_misplaced_points_are_caught(monkeypatch):
    data = jt.simulate("hw", 4, rows=4000, fix={"delta": 0.6, "range": 0.5})
    tuned = target_tuning._tuned

    def misplaced(target, anchor, places, precision):
        target = tuned(target, anchor, [], precision)
        plan = target.points.plan
        return target._replace(points=target.points._replace(plan=plan._replace(centre=plan.centre + 25)))

    monkeypatch.setattr(target_tuning, "_tuned", misplaced)
    posterior = jt.sample_posterior(data, chains=2, draws=150, warmup=30, adjust="none", throw=False)
    assert not posterior.ok and posterior.qmc_check.effective_share < 0.5


@pytest.mark.slow
def test_a_pairwise_posterior_is_as_wide_as_the_sandwich():
    data = jt.simulate("brown-resnick", 24, rows=150, fix={"range": 0.5})
    posterior = jt.sample_posterior(data, model="brown-resnick", chains=2)
    for name, se in posterior.fit.rank_se.items():
        assert posterior.se[name] == pytest.approx(se, rel=0.2)
        assert se > 2 * posterior.fit.hessian_se[name]
