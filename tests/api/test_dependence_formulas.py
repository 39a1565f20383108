"""Formulas for the dependence, on Gaussian fields that are simulated here with NumPy."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxtail as jt
from jaxtail.analysis.preparation import prepare
from jaxtail.models.slopes import Slopes, at_columns

DATES = pd.date_range("2001-01-01", periods=7305)
YEARS = DATES.year.to_numpy() - DATES.year.to_numpy().mean()
DIRECTIONS = np.random.default_rng(1).uniform(0, 360, len(DATES))
FORMULA = "rho ~ year + harmonics(direction, 1, period=360) + harmonics(doy, 1)"


def rho_at(years, directions):
    return 2 * special.expit(1.2 + 0.06 * years + 0.6 * np.sin(np.radians(directions))) - 1


@pytest.fixture(scope="module")
def table():
    rho = rho_at(YEARS, DIRECTIONS)
    first, noise = np.random.default_rng(0).standard_normal((2, len(DATES)))
    second = rho * first + np.sqrt(1 - rho**2) * noise
    return pd.DataFrame({"wave": np.exp(first / 2), "surge": np.exp(second / 3), "direction": DIRECTIONS}, DATES)


@pytest.fixture(scope="module")
def fit(table):
    return jt.fit(table, model="gaussian", formulas=FORMULA, threshold=0.85)


def both_exceed(rho, quantile):
    z = stats.norm.ppf(quantile)
    return 1 - quantile - 2 * special.owens_t(z, np.sqrt((1 - rho) / (1 + rho)))


def test_the_slopes_are_found_and_each_term_is_tested(fit):
    waves = "rho.harmonics(direction, 1, period=360)"
    for name, truth in {"rho.year": 0.06, f"{waves}[sin1]": 0.6, f"{waves}[cos1]": 0.0}.items():
        assert abs(fit.params[name] - truth) < 3 * fit.se[name]
    by_year, by_direction, by_season = fit.terms
    assert by_year.p == pytest.approx(2 * stats.norm.sf(fit.params["rho.year"] / fit.se["rho.year"]))
    assert (by_direction.df, by_season.df) == (2, 2) and by_direction.p < 1e-6 < 0.01 < by_season.p
    assert "rho ~ year" in str(fit) and fit.data.names == ("wave", "surge")


@pytest.mark.parametrize(("year", "direction"), [(2002, 270.0), (2020, 90.0), (None, None)])
def test_a_risk_is_that_of_its_year_and_direction(fit, year, direction):
    found = jt.risk(fit, quantile=0.995, year=year, climate=direction and {"direction": direction})
    rho = rho_at((year or 2020) - 2010.5, direction or DIRECTIONS)
    assert found.probability.lower < np.mean(both_exceed(rho, 0.995)) < found.probability.upper
    columns, _, _ = fit._regressors.in_year(year, {"direction": direction} if direction else {})
    fitted = at_columns(fit.model, columns).params["rho"]
    assert found.probability.value == pytest.approx(np.mean(both_exceed(fitted, 0.995)), rel=0.03)
    assert found.year == (year or 2020)


def test_a_saved_fit_gives_the_same_risk_and_damage_is_refused(fit, tmp_path):
    jt.save_fit(path := tmp_path / "fit.json", fit)
    assert str(jt.load_fit(path)) == str(fit)
    asked = {"level": 3.0, "climate": {"direction": 90.0}}
    assert jt.risk(path, **asked).probability == jt.risk(fit, **asked).probability
    record = json.loads(path.read_text())
    del record["regressors"]
    path.write_text(json.dumps(record))
    with pytest.raises(jt.InputError, match="must be those of its regressors"):
        jt.load_fit(path)


def test_what_would_ignore_the_formulas_refuses_them(fit, table):
    for use in jt.simulate, jt.simulate_events, lambda fit: jt.bootstrap(fit, table), lambda fit: jt.check(fit, table):
        with pytest.raises(jt.InputError, match="follows formulas"):
            use(fit)
    with pytest.raises(jt.InputError, match="Give its name"):
        jt.simulate(fit.model)
    with pytest.raises(jt.InputError, match="cannot follow formulas"):
        jt.risk(fit, quantile=0.99, window=3)
    with pytest.raises(jt.InputError, match="far outside the record"):
        jt.risk(fit, quantile=0.99, year=2200)


def test_a_table_of_years_serves_beside_a_column_and_reaches_as_far_as_it_goes(table):
    index = pd.DataFrame({"nao": np.sin(np.arange(2001, 2101))}, pd.Index(range(2001, 2101), name="year"))
    analysis = prepare(jt.read_data(table), "gaussian", formulas="rho ~ nao + direction", covariates=index)
    columns, year, notes = analysis.regressors.in_year(2100, {})
    expected = np.sin(2100) - np.sin(DATES.year.to_numpy()).mean(), DIRECTIONS - DIRECTIONS.mean()
    assert_allclose(columns.T, np.broadcast_arrays(*expected), atol=1e-9)
    assert (year, notes) == (2100, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": "delta ~ height"}, "covariate"),
        ({"formulas": ["delta ~ year", "logit_delta ~ doy"]}, "two formulas for delta"),
        ({"formulas": "delta ~ site"}, "range_by"),
        ({"formulas": "delta ~ year - 1"}, "keep its constant"),
        ({"formulas": "delta ~ year + I(2 * year)"}, "collinear"),
        ({"formulas": "delta ~ poly(year, period=3)"}, "a period is"),
        ({"formulas": "delta ~ year", "method": "pairwise"}, "Gaussian field"),
        ({"formulas": "delta ~ year", "time_model": "hw"}, "take no"),
        ({"formulas": "delta ~ year", "fix": {"delta.yeer": 0}}, "delta.year"),
    ],
)
def test_formulas_that_cannot_be_fitted_are_refused(table, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.fit(table[["wave", "surge"]], **options)


@pytest.mark.parametrize(
    ("name", "link"), [("delta", special.logit), ("range", np.log), ("smooth", lambda x: special.logit(x / 2))]
)
def test_terms_add_up_on_the_scale_of_the_link(name, link):
    model = jt.HuserWadsworth(0.6, _slopes=Slopes((0.5, -2.0), (f"{name}.a", f"{name}.b"), (1.0, 1.0)))
    moved = at_columns(model, np.array([[1.0, 0.0], [3.0, 1.0]]))
    assert_allclose(link(moved.params[name]) - link(model.params[name]), [0.5, -0.5])


def test_margins_follow_a_direction_round_the_compass(table):
    windy = table.assign(wave=table.wave * np.exp(0.5 * np.cos(np.radians(DIRECTIONS))))[["wave", "direction"]]
    margins = jt.fit_margins(windy, formulas="log_scale ~ harmonics(direction, 1, period=360)")
    north, round_again, south = (
        jt.margin_levels(margins, 10, climate={"direction": x}).table.level.item() for x in (0.5, 359.5, 180.0)
    )
    assert north == pytest.approx(round_again, rel=0.01) and north / south == pytest.approx(np.e, rel=0.25)
    unsaid = prepare(jt.read_data(table), "gaussian", formulas="rho ~ harmonics(direction, 1)")
    assert "period=360" in unsaid.notes[-1]


@pytest.mark.headline
def test_a_posterior_has_the_slopes_and_gives_risks_with_seasonal_margins(table, tmp_path):
    formulas = ["rho ~ year + harmonics(doy, 1)", "log_scale ~ site + harmonics(doy, 1)"]
    asked = {"model": "gaussian", "formulas": formulas, "threshold": 0.9, "chains": 2, "draws": 200}
    posterior = jt.sample_posterior(table[["wave", "surge"]], **asked)
    assert posterior.params["rho.year"] == pytest.approx(posterior.fit.params["rho.year"], abs=0.01)
    assert posterior.se["rho.year"] == pytest.approx(posterior.fit.se["rho.year"], rel=0.3)
    jt.save_posterior(tmp_path / "draws.nc", posterior)
    of_draws, of_fit = (
        jt.risk(x, quantile=0.99, year=2003).probability for x in (tmp_path / "draws.nc", posterior.fit)
    )
    assert of_draws.value == pytest.approx(of_fit.value, rel=0.1)
