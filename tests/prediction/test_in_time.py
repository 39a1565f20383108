"""Risks and event sets under seasons, trends and storms that last, against worlds whose answers are known."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app

DAYS = pd.date_range("1981-01-01", "2020-12-31", name="date")
PLACES = pd.DataFrame({"site": list("abcd"), "lon": [8.0, 8.4, 8.1, 8.9], "lat": [47.0, 47.1, 47.5, 47.4]})
FORMULAS = ["threshold ~ site + harmonics(doy, 2) + year", "log_scale ~ harmonics(doy, 1) + year"]
QUICK = {"model": "gaussian", "method": "matching"}


def scale_of(dates):
    return np.exp(0.4 * np.cos(2 * np.pi * dates.day_of_year / 365.25) + 0.005 * (dates.year - 2020)).to_numpy()[
        :, None
    ]


def scores(rows, seed, persistence=0.0, rho=0.6):
    rng = np.random.default_rng(seed)
    shocks = rho**0.5 * rng.normal(size=(rows, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(rows, 4))
    return signal.lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], shocks, axis=0)


def rain(z):
    return pd.DataFrame(-stats.norm.logsf(z) * scale_of(DAYS), DAYS, list("abcd"))


@pytest.fixture(scope="module")
def fit():
    return jt.fit(rain(scores(len(DAYS), 0)), PLACES, formulas=FORMULAS, per_pair=True, **QUICK)


def true_rate(level, year, k, rho=0.6, is_seasonal=True):
    """A year's expected rows, by quadrature over the shared shock."""
    shared, weights = np.polynomial.hermite_e.hermegauss(80)
    scales = scale_of(pd.date_range(f"{year}-01-01", periods=365))
    bound = stats.norm.isf(np.exp(-level / (scales if is_seasonal else np.full_like(scales, np.median(scales)))))
    each = stats.norm.sf((bound - rho**0.5 * shared) / (1 - rho) ** 0.5)
    return np.sum(stats.binom.sf(k - 1, 4, each) @ weights) / weights.sum()


def test_a_level_has_its_own_chance_in_each_season_and_year(fit):
    for year, k in (1990, 1), (2020, 3), (2040, 4):
        found = jt.risk(fit, k, level=9.0, year=year)
        years = found.return_period_years
        assert years.lower < 1 / true_rate(9.0, year, k) < years.upper
        assert years.upper < 1 / true_rate(9.0, year, k, is_seasonal=False)
        assert found.year == year and "own tails" in found.interval_method
    found, laws = jt.risk(fit, 3, return_period=10), jt.margin_levels(fit.margin_fit, 10).table.level
    assert_allclose([site.level for site in found.sites], laws)
    assert jt.risk(fit, columns="a", level=laws[0]).return_period_years.value == pytest.approx(10, rel=1e-3)


@pytest.mark.slow
def test_a_design_life_follows_the_trend(fit):
    now, life = jt.risk(fit, 2, level=12.0), jt.risk(fit, 2, level=12.0, design_life=30).life_probability.value
    rates = [jt.risk(fit, 2, level=12.0, year=year).episodes.rate.value for year in range(2022, 2050, 5)]
    assert life == pytest.approx(1 - np.exp(-5 * sum(rates)), rel=0.03)
    assert life > 1.1 * (1 - np.exp(-30 * now.episodes.rate.value))


def test_episodes_and_windows_match_a_long_simulation():
    data = pd.DataFrame(scores(len(DAYS), 1, 0.8), DAYS, list("abcd"))
    data["d"] = np.roll(data.d, 2)  # downstream
    fitted, long = jt.fit(data, per_pair=True, **QUICK), pd.DataFrame(scores(2_000_000, 2, 0.8) > stats.norm.ppf(0.99))
    long[3] = np.roll(long[3], 2)
    for window, k in (0, 2), (0, 4), (3, 4):
        happens = long.rolling(window + 1).max().sum(axis=1) >= k
        truth = 365.25 * np.mean(happens & ~happens.shift(fill_value=False))
        found = jt.risk(fitted, k, quantile=0.99, window=window)
        assert found.episodes.rate.lower < truth < found.episodes.rate.upper
        assert truth / 2 < found.episodes.rate.value < 2 * truth
        assert found.episodes.annual_probability.value == pytest.approx(1 - np.exp(-found.episodes.rate.value))
    assert 1.5 < jt.risk(fitted, 2, quantile=0.99).episodes.mean_rows < 2.5


@pytest.mark.slow
def test_dependence_may_differ_by_season():
    is_winter = np.isin(DAYS.month, [11, 12, 1, 2, 3, 4])[:, None]
    data = rain(np.where(is_winter, scores(len(DAYS), 3, rho=0.85), scores(len(DAYS), 4, rho=0.1)))
    found = jt.fit(data, formulas=FORMULAS, seasons="11-4,5-10", per_pair=True, **QUICK)
    assert_allclose([season.fit.model.correlation.values.mean() for season in found.seasons], [0.85, 0.1], atol=0.1)
    # High levels are passed in winter.
    truth, asked = 1 / true_rate(8.0, 2020, 4, 0.85), jt.risk(found, 4, level=8.0).return_period_years
    assert (
        asked.lower < truth < asked.upper < jt.risk(replace(found, seasons=()), 4, level=8.0).return_period_years.value
    )
    events = jt.simulate_events(found, 4000)
    assert 4000 / np.sum(events.intensity.min(axis=1) > 8) == pytest.approx(asked.value, rel=0.12)


@pytest.mark.parametrize(
    "model",
    [
        None,
        *(pytest.param(x, marks=pytest.mark.slow) for x in (jt.HuserWadsworth(0.6), jt.LocalScales(), jt.Student())),
    ],
    ids=str,
)
def test_a_catalogue_agrees_with_risk_and_with_each_sites_levels(fit, model):
    if model is None:
        fit = jt.fit(rain(scores(len(DAYS), 0)), PLACES, model="conditional-empirical", margins=fit.margin_fit)
    else:
        model = model.replace(range=80.0)
        nothing = dict.fromkeys(model.entries)
        fit = replace(fit, model=model, refits=(), se=nothing, covariance=((None,) * len(nothing),) * len(nothing))
    found = jt.simulate_events(fit, 20_000, year=2000)
    for period in 1, 20:
        exceeds = found.intensity > jt.margin_levels(fit.margin_fit, period, year=2000).table.level.to_numpy()
        assert_allclose(exceeds.sum(axis=0) * period / 20_000, 1, rtol=4.5 * (period / 20_000) ** 0.5)
    expected = 20_000 / jt.risk(fit, 2, return_period=20, year=2000).return_period_years.value
    assert np.sum(exceeds.sum(axis=1) >= 2) == pytest.approx(expected, abs=4 * expected**0.5 + 0.05 * expected)
    year = pd.date_range("2000-01-01", periods=365)
    chances = np.exp(-found.intensity.max(axis=1).min() / scale_of(year))[:, 0]
    is_winter = partial(np.isin, test_elements=[11, 12, 1, 2])
    assert is_winter(found.events.month).mean() == pytest.approx(
        np.average(is_winter(year.month), weights=chances), abs=0.1
    )


def test_totals_match_the_records_and_need_no_memory_of_events(fit):
    weights, long = {"a": 2.0, "c": 1.0}, -stats.norm.logsf(scores(365 * 3000, 5))
    totals = (long * np.tile(scale_of(pd.date_range("2020-01-01", periods=365)), (3000, 1))) @ [2, 0, 1, 0]
    found = jt.simulate_events(fit, 3000, weights=weights)
    own = np.sort(found.intensity @ [2, 0, 1, 0])[::-1][(3000 / found.totals.years).astype(int) - 1]
    assert_allclose(found.totals.level, own, rtol=1e-3)
    assert found.totals.level[2] == pytest.approx(np.sort(totals)[-300], rel=0.08)


def test_every_format_holds_the_same_events(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jt.save_fit("fit.json", fit)
    truth = jt.simulate_events(fit, 50, grid=4)
    for out, kind in ("e.nc", ""), ("e.csv", ""), ("e.parquet", ""), ("c.nc", "climada"), ("oasis", "oasis"):
        words = f"events --fit fit.json --n-years 50 --grid 4 --out {out} --json {'--format' * bool(kind)} {kind}"
        result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
        assert json.loads(result.stdout)["n_events"] == truth.n_events
    for name, along in ("e.nc", "event"), ("c.nc", "event_id"):
        with xr.open_dataset(name) as file:
            assert file.intensity.dims == (along, "site") and set(file.frequency.values) == {0.02}
            assert_allclose(file.intensity, truth.intensity)
            assert len(set(file.get("event_name", file[along]).values)) == truth.n_events
    for table in pd.read_csv("e.csv"), pd.read_parquet("e.parquet"):
        assert_allclose(table[list(truth.names)], truth.intensity, rtol=1e-6)
        pd.testing.assert_frame_equal(table[list(truth.events)], truth.events)
    footprint, bins = (pd.read_csv(f"oasis/{name}.csv") for name in ("footprint", "intensity_bin_dict"))
    ends, values = bins.set_index("bin_index").loc[footprint.intensity_bin_id], truth.intensity.ravel()
    assert (ends.bin_from - 1e-5 <= values).all() and (values <= ends.bin_to + 1e-5).all()
    assert footprint.set_index(["event_id", "areaperil_id"]).index.is_monotonic_increasing
    assert pd.read_csv("oasis/occurrence.csv").period_no.tolist() == truth.events.year.tolist()
    assert not list(Path().glob("**/.jaxtail*"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jt.risk(fit, level=9.0, year=2500), "far outside the record"),
        (lambda fit: jt.risk(fit, level=9.0, climate={"gmt": 1}), "no covariate"),
        (lambda fit: jt.risk(replace(fit, margin_fit=None), level=9.0, year=2020), "never change"),
        (lambda fit: jt.risk(replace(fit, _history=None), level=9.0, window=2), "dated rows"),
        (lambda fit: jt.risk(fit, level=9.0, window=-1), "from 0"),
        (lambda fit: jt.simulate_events(fit, 10, out="events.txt"), "name it .nc"),
        (lambda fit: jt.simulate_events(fit, 10, return_period=0.001), "at least the threshold's"),
        (lambda fit: jt.simulate_events(fit, 10, weights={"e": 1}), "Unknown site 'e'"),
        (lambda fit: jt.fit(rain(scores(len(DAYS), 0)), PLACES, seasons="11-4,4-10"), "April is not"),
        (
            lambda fit: jt.fit(rain(scores(len(DAYS), 0)), PLACES, margins=fit.margin_fit, formulas=FORMULAS),
            "their own",
        ),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(jt.InputError, match=message):
        call(fit)


@pytest.mark.parametrize("margins", [{"formulas": "scale ~ site"}, {"margins": "pooled"}, {}])
def test_a_level_beyond_a_bounded_tail_has_a_small_chance_with_an_interval(margins):
    data = pd.DataFrame(stats.beta.ppf(stats.norm.cdf(scores(len(DAYS), 0)), 2, 2), DAYS, list("abcd"))
    fit = jt.fit(data, per_pair=True, **margins, **QUICK)
    rising = [jt.risk(fit, columns="a", level=level) for level in (0.98, 0.999, 1.01, 1.03, 3.0)]
    for part in "value", "upper":
        assert np.all(np.diff([getattr(found.probability, part) for found in rising]) <= 0)
    for found in rising[-2], jt.risk(fit, 2, level=1.03):
        chance = found.episodes.annual_probability
        assert chance.lower < chance.value < chance.upper < 0.01 and chance.value > 0
        assert "past the end of the fitted tail" in " ".join(found.notes)


@pytest.mark.slow
def test_formulas_reach_likelihoods_refits_and_predictions():
    data = rain(scores(len(DAYS), 0)).loc["2018":"2020-09"]
    fit = jt.fit(data, PLACES, model="gaussian", formulas="log_scale ~ harmonics(doy, 1)", fix={"smooth": 0.5})
    plain = jt.fit(data, PLACES, model="gaussian", fix={"smooth": 0.5})
    assert fit.params["range"] < plain.params["range"]  # A shared season looks like dependence.
    assert jt.bootstrap(fit, data, replicates=4).margin_fit is fit.margin_fit
    found = jt.predict(fit, data, PLACES, quantiles=0.5)
    assert_allclose(found.quantiles[0][~found.censored], found.observed[~found.censored], rtol=1e-6)
    nearby = jt.predict(fit, data, PLACES.assign(lon=PLACES.lon + 1e-6), quantiles=0.5).quantiles[0]
    assert_allclose(nearby[~found.censored], found.observed[~found.censored], rtol=0.4)
    assert jt.cross_validate(fit, data, draws=200).mean < 1.2 * jt.cross_validate(plain, data, draws=200).mean
