"""What builds on a fit. The data have the shape of test_fit's, so the two share a compilation."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.estimation.bootstrap import with_replicates
from jaxtail.estimation.dependence_class import calibrated
from jaxtail.estimation.fit import Bootstrap, Point
from jaxtail.estimation.intervals import recentred
from jaxtail.io.csv_output import write_data
from jaxtail.io.stored.fits import to_json
from jaxtail.presentation.plots.style import new_figure

TRUTH = {"delta": 0.6, "range": 0.5, "smooth": 1.0}


@pytest.fixture(scope="module")
def everything():
    data = jt.simulate("hw", 16, rows=1000, fix=TRUTH, seed=1)
    days = pd.date_range("2001-01-01", periods=1000)
    return dataclasses.replace(data, values=-10 * np.log1p(-data.values), times=days)


@pytest.fixture(scope="module")
def data(everything):
    return jt.read_data(everything, columns=everything.names[:12])


@pytest.fixture(scope="module")
def fit(data):
    return jt.fit(data)


@pytest.fixture
def command(fit, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jt.save_fit("fit.json", fit)
    write_data("a.csv", data)
    return lambda line: json.loads(CliRunner().invoke(app, f"{line} --json", catch_exceptions=False).stdout)


@pytest.mark.parametrize(
    "kind", ["stationary", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("block", "parametric"))]
)
def test_the_bootstrap_agrees_with_the_sandwich_and_saves(fit, command, kind):
    printed = command(f"bootstrap a.csv --fit fit.json --kind {kind} --replicates 24 --out b.json")
    result = jt.load_fit("b.json")
    assert json.loads(to_json(result)) == printed
    assert (result.params, result.bootstrap.failed) == (fit.params, 0)
    assert kind in result.se_method
    for name in TRUTH:
        assert 0.5 < result.se[name] / fit.se[name] < 2
    assert "bootstrap" in jt.risk(result, columns="s01,s02,s03", quantile=0.999).interval_method


def test_replicates_that_all_fall_short_are_centred_on_the_estimate(fit):
    estimate, steps = np.array(list(fit.params.values())), np.linspace(-1, 1, 39)[:, None] * [0.02, 0, 0]
    replicates = estimate * [0.9, 2, 1] + steps
    record = Bootstrap("block", 1, 0, 39, 0, tuple(map(tuple, replicates.tolist())), {})
    result = with_replicates(fit, record)
    assert result.bootstrap.estimates == record.estimates
    assert result.bootstrap.intervals["delta"] == pytest.approx(estimate[0] + np.array([-0.02, 0.02]), abs=0.002)
    assert result.bootstrap.intervals["range"] == pytest.approx([estimate[1]] * 2)
    chance = jt.risk(result, columns="s01,s02,s03", quantile=0.999).probability
    assert chance.upper / chance.value == pytest.approx(chance.value / chance.lower, rel=0.1)
    # Those that went to another peak say nothing of the bias at this one.
    far = Point(fit.params | {"delta": 0.1}, fit.loglik)
    split = [*(estimate + steps), *[list(far.params.values())] * 60]
    np.testing.assert_allclose(recentred(dataclasses.replace(fit, rivals=(far,)), split), split)


@pytest.mark.slow
def test_a_rejection_stands_only_if_simulations_bear_it_out(fit, data):
    checked, plain = (jt.dependence_test(fit, data, level=0.2, replicates=count) for count in (9, 0))
    assert (checked.simulations, plain.simulations, checked.dependence) == (9, 0, "asymptotic dependence")
    assert checked.profile_likelihood.asymptotic_independence == pytest.approx(0.1)
    assert calibrated(plain, 2, 9).dependence == "undecided"
    with pytest.raises(jt.InputError, match="replicates"):
        jt.dependence_test(fit, data, replicates=5)


def test_wald_and_profile_tests_agree(fit, data):
    result = jt.dependence_test(fit, data, replicates=0)
    z = (fit.params["delta"] - 0.5) / fit.se["delta"]
    assert result.wald.asymptotic_independence == pytest.approx(stats.norm.sf(z))
    assert stats.norm.isf(result.profile_likelihood.asymptotic_independence) == pytest.approx(z, rel=0.3)
    assert result.interval == pytest.approx(fit.params["delta"] + fit.se["delta"] * np.array([-1.96, 1.96]), abs=0.02)
    assert jt.draw_profile(result, new_figure().add_subplot()).lines


@pytest.mark.headline
def test_checks_pass_the_true_model_and_fail_a_wrong_one(fit, everything):
    result = jt.check(fit, everything, replicates=40)
    assert result.held_out.names == everything.names[12:]
    assert "within every band" in result.conclusion and result.p_value > 0.05
    assert len(jt.draw_check(result).axes) == 11
    wrong = dataclasses.replace(fit, model=fit.model.replace(delta=0.1, range=0.1))
    result = jt.check(wrong, everything, replicates=40)
    assert "understates" in result.conclusion and "times too rare" in result.conclusion
    pairs, sums = result.fitted.chi_u_pairs, result.fitted.sums
    assert result.p_value == pairs.p_value == 1 / 41 == json.loads(to_json(result))["p_value"]
    assert (pairs.model < pairs.simultaneous_low).any() and (sums.ratio < 1).all()
    np.testing.assert_allclose(pairs.ratio, pairs.model / pairs.data)
    assert "times the data's" in jt.draw_chi_u_band({"hw": pairs}, new_figure().add_subplot()).texts[0].get_text()


def test_risk_by_each_kind_of_level(fit, command):
    columns = ["s01", "s02", "s03"]
    printed = command("risk fit.json --columns s01,s02,s03 --return-period 10")
    chance = 1 / (10 * fit.data.rows_per_year)
    expected = chance * float(jt.chi_u(fit.model, 1 - chance, fit.sites.coords[:3]))
    found = printed["probability"]
    assert found["value"] == pytest.approx(expected, rel=0.025)
    assert found["lower"] < found["value"] < found["upper"] < chance
    assert printed["return_period_years"]["value"] == pytest.approx(10 * chance / found["value"])
    by_level = jt.risk(fit, level={site["name"]: site["level"] for site in printed["sites"]})
    assert by_level.probability.value == pytest.approx(found["value"], rel=1e-3)
    counts = [jt.risk(fit, k, columns=columns, quantile=1 - chance).probability.value for k in ("any", 2, "all")]
    assert sum(counts) == pytest.approx(3 * chance, rel=0.02)  # Both are the mean number of exceedances.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "s01,s99", "quantile": 0.99}, "Unknown site 's99'"),
        ({"event": 13, "quantile": 0.99}, "from 1 to the 12 sites"),
        ({"return_period": 10}, "needs a time scale"),
        ({"quantile": 1.5}, r"in \(0, 1\)"),
        ({"quantile": 0.99, "level": 3}, "Give one of"),
    ],
)
def test_bad_questions_about_risk(fit, options, message):
    undated = dataclasses.replace(fit, data=dataclasses.replace(fit.data, rows_per_year=None))
    with pytest.raises(jt.InputError, match=message):
        jt.risk(undated, **options)


def test_prediction_returns_an_observed_value_and_maps_a_grid(fit, data, command):
    result = jt.predict(fit, data, data.sites.positions[:2], draws=200)
    assert result.quantiles == pytest.approx(np.tile(data.values[result.row - 1, :2], (3, 1)))
    printed = command("predict a.csv --fit fit.json --grid 4 --draws 200 --plot map.png --out map.csv")
    table = pd.read_csv("map.csv")
    assert len(table) == np.prod(printed["grid"])
    assert (table["q0.05"] < table["q0.5"]).all() and (table["q0.5"] < table["q0.95"]).all()


@pytest.mark.slow
def test_the_true_model_wins_the_comparison(data, command):
    result = jt.compare(data, models="hw,gaussian", crps=True)
    best, other = result.ranking
    assert (best.model, best.aic) == ("hw", pytest.approx(6 - 2 * best.loglik))
    assert best.crps < other.crps
    assert command("crps a.csv --fit fit.json --out crps.png")["mean"] == pytest.approx(best.crps, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "gamma", "rejected"), [(0.0, 1.0, False), (1.0, 0.1, True)])
def test_the_boundary_test_of_beta(beta, gamma, rejected):
    # With a large beta and gamma the model is all but Gaussian, and no test has power.
    data = jt.simulate("hot", 12, rows=4000, fix={"beta": beta, "gamma": gamma, "range": 0.5})
    result = jt.dependence_test(jt.fit(data, model="hot"), data, level=0.01)
    assert (result.dependence == "asymptotic independence") == rejected


def test_misuse_is_refused(fit, data):
    with pytest.raises(jt.InputError, match="same data"):
        jt.bootstrap(fit, data.values[:500])
    with pytest.raises(jt.InputError, match="no blocks"):
        jt.bootstrap(fit, data, kind="parametric", block_length=5)
    with pytest.raises(jt.InputError, match="Did you mean 'threshold'"):
        jt.compare(data, treshold=0.9)
    with pytest.raises(jt.InputError, match="The nearest is"):
        jt.predict(fit, data, date="1999-01-01")
