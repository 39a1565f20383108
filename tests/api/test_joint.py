"""Margins and dependence fitted together, and many sites in groups."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxtail as jt
from jaxtail.space.blocks import spread_groups
from tests.cases import scattered


def in_units(data):
    return replace(data, values=stats.genpareto.ppf(data.values, 0.1) * np.arange(1, len(data.names) + 1))


def pair_loglik(params, values, levels):
    """Of Gaussian dependence and two GPD tails, with SciPy alone."""
    rho, rates, scales, shapes = params[0], params[1:3], params[3:5], params[5:]
    exceeds = values > levels
    tail = stats.genpareto(shapes, levels, scales)
    z = stats.norm.isf(rates * np.where(exceeds, tail.sf(values), 1))
    law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
    total = np.where(exceeds, np.log(rates) + tail.logpdf(values), 0).sum()
    both, neither = exceeds.all(axis=1), ~exceeds.any(axis=1)
    total += np.sum(law.logpdf(z[both]) - stats.norm.logpdf(z[both]).sum(axis=1))
    total += neither.sum() * law.logcdf(stats.norm.isf(rates))
    alone = ~both & ~neither
    high, low = z[alone][exceeds[alone]], z[alone][~exceeds[alone]]
    return total + stats.norm.logcdf((low - rho * high) / np.sqrt(1 - rho**2)).sum()


def test_a_joint_fit_is_at_the_maximum_of_scipys_likelihood(tmp_path):
    data = in_units(jt.simulate("gaussian", fix={"rho": 0.8}))
    fit = jt.fit(data, model="gaussian", joint=True, threshold=0.9)
    levels, *tails = np.array([[site.level, site.rate, site.scale, site.shape] for site in fit.scales]).T
    found = np.r_[fit.params["rho"], *tails]
    assert fit.loglik == pytest.approx(pair_loglik(found, data.values, levels), abs=0.05)
    best = optimize.minimize(lambda x: -pair_loglik(x, data.values, levels), found, method="Nelder-Mead")
    assert -best.fun < fit.loglik + 0.1 and best.x[0] == pytest.approx(found[0], abs=0.3 * fit.se["rho"])
    jt.save_fit(tmp_path / "fit.json", fit)
    assert list(jt.load_fit(tmp_path / "fit.json").params) == ["rho"] and fit.settings.joint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pairwise"}, "full likelihood"),
        ({"method": "matching"}, "takes no `joint`"),
        ({"margins": "rank"}, "fits gpd margins"),
        ({"margins": "pooled"}, "steady margins"),
    ],
)
def test_what_a_joint_fit_cannot_do_is_refused(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.fit(in_units(jt.simulate("hw", 3)), joint=True, **options)


@pytest.mark.headline
def test_a_joint_posterior_agrees_with_its_fit_and_gives_risks(tmp_path):
    data = in_units(jt.simulate("gaussian", fix={"rho": 0.8}))
    asked = {"model": "gaussian", "joint": True, "threshold": 0.9}
    fit = jt.fit(data, **asked)
    posterior = jt.sample_posterior(data, **asked, chains=2, draws=400)
    assert list(posterior.draws) == ["rho"] and posterior.se["rho"] == pytest.approx(fit.se["rho"], rel=0.35)
    assert posterior.params["rho"] == pytest.approx(fit.params["rho"], abs=fit.se["rho"])
    jt.save_posterior(tmp_path / "draws.nc", posterior)
    assert jt.risk(tmp_path / "draws.nc", level=[4.0, 8.0]).ok
    assert jt.bootstrap(fit, data, replicates=30).se["rho"] == pytest.approx(fit.se["rho"], rel=0.5)


def test_every_present_site_is_in_one_spread_out_group():
    coords = np.random.default_rng(0).random((50, 2))
    groups = np.asarray(jax.jit(spread_groups, static_argnums=2)(coords, jnp.arange(50) != 7, 8))
    assert sorted(groups[groups < 50]) == [site for site in range(50) if site != 7]
    gaps = np.linalg.norm(coords[groups[0], None] - coords[groups[0]], axis=-1)
    assert gaps[gaps > 0].min() > 0.25


@pytest.mark.headline
def test_a_short_record_at_many_sites_is_fitted_in_groups():
    fit = jt.fit(in_units(jt.simulate("hw", 104, fix={"delta": 0.6, "range": 0.5})), precision=0.4)
    assert fit.settings.method == "spread" and fit.aic is None and abs(fit.params["delta"] - 0.6) < 3 * fit.se["delta"]


def test_sites_with_the_same_ranks_are_refused():
    values = np.random.default_rng(0).exponential(size=(1000, 1)) * np.arange(1, 7)
    with pytest.raises(jt.InputError, match="same ranks in every row"):
        jt.fit(values, scattered(6))


@pytest.mark.headline
@pytest.mark.parametrize("method", ["censored", "pairwise", "vecchia", "spread"])
def test_sites_with_the_same_ranks_in_their_tails_give_a_failed_fit(method):
    rng = np.random.default_rng(0)
    shared = rng.exponential(size=(1000, 1))
    values = np.where(shared > 0.1, shared, 0.1 * rng.random((1000, 6)))
    fit = jt.fit(values, scattered(6), method=method, throw=False)
    assert not fit.ok and "same ranks in every extreme row" in " ".join(str(fit).split())


def test_other_sites_than_a_fits_own_are_refused_for_its_coefficients():
    data = jt.simulate("brown-resnick", 6, rows=40, fix={"range": 0.5})
    fit = jt.fit(data, model="brown-resnick")
    assert "fitted" in jt.extremal_coefficients(data, data.sites, fit=fit).pairs
    with pytest.raises(jt.InputError, match="not those of the fit"):
        jt.extremal_coefficients(data, 2 * data.sites.coords, fit=fit)
