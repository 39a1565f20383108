import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pydantic import TypeAdapter
from scipy import stats

import jaxtail as jt
from jaxtail.io.stored.fits import to_json
from jaxtail.io.stored.margins import margins_of_record
from jaxtail.io.stored.scales import savable, type_of_scales
from jaxtail.margins.own_margins import DistributionMarginals
from jaxtail.margins.places import Gauges
from jaxtail.margins.registry import MARGINS
from jaxtail.margins.restoring import steady_margin
from jaxtail.margins.transform import to_uniform
from jaxtail.space.sites import Sites
from tests.seams import own

ROWS = 1000
KOLMOGOROV = 2 / ROWS**0.5  # A distribution function is this far out once in 1,500 times.
SITES = Sites(("a", "b"), np.array([[0.0, 0.0], [1.0, 0.0]]))
GEV = stats.genextreme(-0.1, [30, 40], 8)
LOGNORMAL = stats.lognorm(0.4, scale=[30, 40])
# Each margin meets data from a distribution that it can describe.
OWN = {
    own.Gumbel: stats.gumbel_r([0, 0]),
    own.GumbelSites: stats.gumbel_r([300, 400], 8),
    own.WeibullSites: stats.weibull_min(1.7, scale=[30, 40]),
    own.KnownExponential: stats.expon(scale=[2, 2]),
    own.LogNormal: LOGNORMAL,
    own.LogNormalWithLevels: LOGNORMAL,
    own.LogNormalWithRecords: LOGNORMAL,
    own.CentredRanks: GEV,
}
TRUTHS = dict.fromkeys(MARGINS.values(), GEV) | {MARGINS["uniform"]: stats.uniform([0, 0])} | OWN
QUICK = {*MARGINS.values(), own.Gumbel}
CASES = [
    pytest.param(member, kind, marks=() if member in QUICK else pytest.mark.headline)
    for member in TRUTHS
    for kind in member.suits
]


def uniform_values():
    u = np.random.default_rng(0).random((ROWS, 2))
    u[:50, 0] = np.nan
    return u


def check_fitted(margin, dataset, truth):
    """What every fitted margin must do, given data and their true values on the uniform scale."""
    assert isinstance(margin, jt.Margin)
    frame = margin.frame(dataset)
    u = -np.expm1(margin.log_survival(frame.values, frame))
    assert_allclose(np.sort(u, axis=0), np.sort(truth, axis=0), atol=KOLMOGOROV)
    assert pd.DataFrame(u).corrwith(pd.DataFrame(truth)).min() > 0.99

    # The tail's levels, density and survival agree with one another.
    wanted = np.log(np.random.default_rng(1).uniform(1e-4, 0.03, truth.shape))
    x = np.asarray(margin.inverse_log_survival(wanted, frame))
    assert_allclose(margin.log_survival(x, frame), wanted, rtol=1e-8)
    step = 1e-6 * x.std()
    below, above = np.exp(margin.log_survival(x + step * np.array([-1, 1])[:, None, None], frame))
    log_pdf = margin.log_pdf(x, frame)
    assert_allclose(np.exp(log_pdf), (below - above) / (2 * step), rtol=1e-4)

    # Under jit, vmap and grad the same comes out, and the derivatives in every parameter are right.
    def summaries(margin, frame, change):
        moved = margin.replace(**{name: value * (1 + change) for name, value in margin.params.items()})
        found = moved.log_survival(x, frame), moved.log_pdf(x, frame), moved.inverse_log_survival(wanted, frame)
        return jax.numpy.stack([part.mean() for part in found])

    def with_slopes(margin, frame, change):
        return summaries(margin, frame, change), jax.jacrev(summaries, 2)(margin, frame, change)

    values, slopes = jax.jit(jax.vmap(with_slopes, (None, None, 0)))(margin, frame, np.array([-1e-6, 0, 1e-6]))
    assert_allclose(values[1], [wanted.mean(), np.mean(log_pdf), x.mean()], rtol=1e-8, atol=1e-12)
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-6, rtol=1e-4, atol=1e-6)

    # One site alone, and a new place on top of it, have that site's distribution.
    rows = np.arange(3)
    at_gauge = margin.gauges.named(["b"])
    on_top, _ = margin.new_places(Sites(("new",), SITES.positions[1:]), True)
    for places in at_gauge, on_top:
        marginals = margin.at_rows(dataset, rows, places)
        assert_allclose(marginals.inverse_log_survival(wanted[rows, 1:]), x[rows, 1:], rtol=1e-5)
        assert_allclose(marginals.log_survival(x[rows, 1:]), wanted[rows, 1:], rtol=1e-4)
        assert_allclose(marginals.log_pdf(x[rows, 1:]), log_pdf[rows, 1:], atol=0.02)

    # A year's level is passed as often as was asked, and the margin's draws scatter about it.
    year = margin.year(None, None)
    frame = margin.frame_at(year.times, at_gauge)
    level, _ = margin.marginals(frame).yearly_level(100 * year.shares, np.array([0.5]))
    draws = margin.sampled(2, 3)
    rates = [100 * np.sum(year.shares * np.exp(each.log_survival(level, frame)).T) for each in (margin, *draws)]
    assert rates[0] == pytest.approx(0.5, rel=1e-6)
    assert len(draws) == 3 and all(0.05 < rate < 5 for rate in rates)
    assert not margin.lacking_tails()


@pytest.mark.parametrize(("member", "kind"), CASES, ids=lambda case: getattr(case, "name", case))
def test_conformance(member, kind):
    margin = member()
    of_maxima = kind == "maxima"
    truth = uniform_values()
    dataset = jt.Dataset(TRUTHS[member].ppf(truth), SITES.names, sites=SITES)
    thresholds = None if of_maxima else np.full(2, 0.9)
    margin.check(dataset)
    margin.check_counts(dataset, np.full(2, 95))
    padded, scales, notes = to_uniform(margin, dataset, thresholds)
    u = padded[:ROWS]
    seen = ~np.isnan(truth)
    assert np.isnan(padded).sum() == padded.size - seen.sum() and not notes
    assert ((u > 0) & (u < 1))[seen].all()
    assert_allclose(u, truth, atol=KOLMOGOROV)
    assert (np.argsort(u, axis=0) == np.argsort(truth, axis=0))[:900].all()
    assert np.asarray(margin.influence(np.ones(3))).any() == margin.is_estimated

    saved = json.loads(to_json([savable(scale) for scale in scales]))
    loaded = TypeAdapter(type_of_scales(saved)).validate_python(saved)
    fitted = steady_margin(margin, loaded, Gauges(SITES.names, SITES, {}, np.ones((2, 1))), of_maxima)
    assert_allclose(-np.expm1(fitted.log_survival(dataset.values, fitted.frame(dataset))), u, atol=0.03)
    check_fitted(fitted, dataset, truth)

    # What a parametric bootstrap simulates can be fitted again, and what a sweep simulates keeps its order.
    simulated = dataclasses.replace(dataset, values=fitted.simulated(truth, of_maxima))
    assert_allclose(to_uniform(margin, simulated, thresholds)[0][:ROWS], truth, atol=KOLMOGOROV)
    stand_in = np.asarray(margin._stand_in(truth, 0.1, of_maxima))
    assert_allclose(pd.DataFrame(stand_in).rank(), pd.DataFrame(truth).rank())


@pytest.mark.parametrize("family", ["gev", "gpd"])
def test_conformance_of_margins_by_formulas(family):
    truth = uniform_values()
    times = pd.date_range("1940-01-01", periods=ROWS, freq="MS")
    values = GEV.ppf(truth) - 30 + 0.3 * (times.year.to_numpy()[:, None] - 1980)
    dataset = jt.Dataset(values, SITES.names, times, SITES)
    formulas = {"gev": ["location ~ site + year"], "gpd": ["threshold ~ site + year", "log_scale ~ 1"]}[family]
    found = jt.fit_margins(dataset, family=family, formulas=formulas, threshold=0.9 if family == "gpd" else None)
    loaded = margins_of_record(json.loads(to_json(found)), "saved")
    check_fitted(loaded.margin, dataset, truth)


@pytest.mark.parametrize(("family", "step"), [("gev", "MS"), ("gpd", "W")])
@pytest.mark.headline
def test_conformance_of_pooled_margins(family, step):
    truth = uniform_values()
    dataset = jt.Dataset(GEV.ppf(truth), SITES.names, pd.date_range("1940-01-01", periods=ROWS, freq=step), SITES)
    found = jt.fit_margins(dataset)
    assert found.family == family
    check_fitted(margins_of_record(json.loads(to_json(found)), "saved").margin, dataset, truth)


def test_a_distribution_is_fitted_by_maximum_likelihood_and_says_where_that_failed():
    values = stats.gumbel_r.ppf(uniform_values(), [300, 400], 8)
    thresholds = np.full(2, 0.9)
    _, scales, _ = to_uniform(own.GumbelSites(), jt.Dataset(values, SITES.names), thresholds)
    for scale, column in zip(scales, values.T, strict=True):
        assert_allclose([scale.location, scale.scale], stats.gumbel_r.fit(column[~np.isnan(column)]), rtol=1e-6)
    _, _, notes = to_uniform(own.GumbelSites(), jt.Dataset(values + np.array([0, 610]), SITES.names), thresholds)
    assert notes == ["The gumbel-sites margin's location is at the limit of its search at b."]
    u, scales, notes = to_uniform(own.WeibullSites(), jt.Dataset(values * [0.1, -1], SITES.names), thresholds)
    assert "no maximum at b" in notes[0] and scales[1].params == {"logs": [None, None]}
    assert_allclose(u[:ROWS, 1], stats.rankdata(-values[:, 1]) / (ROWS + 1))


def test_missing_values_leave_a_distributions_gradient_whole():
    values = stats.gumbel_r.ppf(uniform_values(), [300, 400], 8)
    locations = np.array([301.0, 399.0])

    def log_likelihood(locations):
        marginals = DistributionMarginals(own.GumbelSites(location=locations, scale=np.full(2, 8.0)), 2)
        return jax.numpy.where(np.isnan(values), 0, marginals.log_pdf(values)).sum()

    assert_allclose(jax.grad(log_likelihood)(locations), np.nansum(1 - np.exp((locations - values) / 8), axis=0) / 8)


def test_a_distribution_is_not_replaced_by_formulas():
    jt.register(own.GumbelSites)
    data = jt.Dataset(stats.gumbel_r.ppf(uniform_values(), [300, 400], 8), SITES.names)
    with pytest.raises(jt.InputError, match="would replace the gumbel-sites margins"):
        jt.fit(data, margins="gumbel-sites", formulas="scale ~ site")


def test_a_margin_must_be_registered_and_within_its_domains():
    data = jt.simulate("logistic", rows=100)
    with pytest.raises(jt.InputError, match="not a registered margin"):
        jt.fit(data, model="logistic", margins=own.KnownExponential())
    jt.register(own.KnownExponential)
    with pytest.raises(jt.InputError, match="mean = -1 is outside"):
        jt.fit(data, model="logistic", margins=own.KnownExponential(-1.0))


@pytest.mark.headline
def test_a_known_margin_keeps_the_parameters_that_it_was_given(tmp_path):
    jt.register(own.KnownExponential)
    uniform = jt.simulate("logistic", rows=100)
    data = dataclasses.replace(uniform, values=-7 * np.log1p(-uniform.values))
    jt.save_fit(tmp_path / "fit.json", jt.fit(data, model="logistic", margins=own.KnownExponential(7.0)))
    fit = jt.load_fit(tmp_path / "fit.json")
    assert fit.params == pytest.approx(jt.fit(uniform, model="logistic", margins="uniform").params)
    assert jt.risk(fit, quantile=0.99).sites[0].level == pytest.approx(7 * np.log(100))


@pytest.mark.slow
@pytest.mark.parametrize("member", [own.GumbelSites, own.LogNormal, own.LogNormalWithRecords], ids=lambda x: x.name)
def test_a_margin_with_estimates_of_its_own_works_from_end_to_end(member, tmp_path):
    jt.register(member)
    uniform = jt.simulate("gaussian", 3, fix={"range": 0.5, "smooth": 1.0})
    law = stats.gumbel_r(30, 8) if member is own.GumbelSites else stats.lognorm(0.4, scale=30)
    data = dataclasses.replace(uniform, values=law.ppf(uniform.values))
    first = data.values[:, 0]
    if member is own.GumbelSites:
        fitted = stats.gumbel_r(*stats.gumbel_r.fit(first))
    else:
        fitted = stats.lognorm(*stats.lognorm.fit(first, floc=0))
    with jax.enable_x64(False):  # As a program that only calls the analyses has it.
        made = jt.fit(data, model="gaussian", fix={"smooth": 1.0}, margins=member.name)
        jt.save_fit(tmp_path / "fit.json", made)
        fit = jt.load_fit(tmp_path / "fit.json")
        assert str(fit) == str(made)

        by_period = jt.risk(fit, 2, return_period=10, rows_per_year=100)
        levels = [site.level for site in by_period.sites]
        assert levels[0] == pytest.approx(fitted.isf(1e-3), rel=1e-5)
        by_level = jt.risk(made, 2, level=levels)
        assert by_level.probability.value == pytest.approx(by_period.probability.value, rel=0.05)
        assert any("leaves out the uncertainty of each site's own tail" in note for note in by_level.notes)

        events = jt.simulate_events(fit, 2000, rows_per_year=100)
        assert np.sum(events.intensity[:, 0] > levels[0]) == pytest.approx(200, abs=4 * 200**0.5)
        row = int(first.argmax())
        beside = jt.predict(fit, data, data.sites.positions[:1] + 1e-6, row=row + 1, draws=100)
        assert beside.quantiles[1, 0] == pytest.approx(first[row], rel=0.02)
        assert 0 < jt.cross_validate(fit, data, rows=5, draws=100).mean < 3 * first.std()
        assert jt.conditional_extremes(data, "s1", margins=member.name).quantiles(1000).notna().all(axis=None)
        for kind in "stationary", "parametric":
            record = jt.bootstrap(fit, data, kind=kind, replicates=3).bootstrap
            assert not record.failed and np.ptp(record.estimates, axis=0)[0] > 0

        # A distribution makes its own data in a sweep. Any other margin needs to be given data that suit it.
        units = {} if member is own.GumbelSites else {"distributions": [{"lognormal": 0.4}]}
        study = {
            "replicates": 3,
            "model": {"model": "gaussian", "range": 0.5, "smooth": 1.0},
            "design": {"sites": 3, "rows": 1000} | units,
            "estimator": {"method": "censored", "margins": member.name, "fix": {"smooth": 1.0}},
        }
        table = jt.run_sweep(study, tmp_path / "sweep").results()
        assert (np.abs(table["range"] - 0.5) < 4 * table["range_se"]).all()


@pytest.mark.headline
def test_a_registered_margin_reaches_fits_files_and_risks(tmp_path):
    jt.register(own.Gumbel)
    uniform = jt.simulate("logistic", rows=100)
    gumbel = dataclasses.replace(uniform, values=-np.log(-np.log(uniform.values)))
    fit, plain = (
        jt.fit(gumbel, model="logistic", margins="gumbel"),
        jt.fit(uniform, model="logistic", margins="uniform"),
    )
    assert (fit.params, fit.se, fit.rank_se) == (pytest.approx(plain.params), pytest.approx(plain.se, rel=1e-4), None)
    jt.save_fit(tmp_path / "fit.json", fit)
    both = 1 - 2 * np.exp(-np.exp(-6)) + np.exp(-(2 ** fit.params["alpha"]) * np.exp(-6))
    with jax.enable_x64(False):  # As a program that only calls the analyses has it.
        assert jt.risk(tmp_path / "fit.json", level=6).probability.value == pytest.approx(both, rel=1e-9)
