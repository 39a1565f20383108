import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtail as jt
from jaxtail.api.goodness_of_fit import _choose_sets
from jaxtail.io.stored.fits import to_json
from jaxtail.presentation.plots.style import new_figure
from jaxtail.runtime.cache import run_compiled

REFERENCE = Path(__file__).parents[1] / "reference"
FITS = json.loads((REFERENCE / "maxstable_swiss51.json").read_text())
TRUTH = {"range": 0.5, "smooth": 1.0}


@pytest.fixture(scope="module")
def data():
    data = jt.simulate("brown-resnick", 10, rows=80, fix=TRUTH)
    values = stats.genextreme.ppf(data.values, -0.1, 30, 8)
    values[:25, :3] = np.nan
    return dataclasses.replace(data, values=values, times=pd.Index(range(1940, 2020)))


@pytest.fixture(scope="module")
def fit(data):
    return jt.fit(data, model="brown-resnick")


def swiss(folder, name="swiss_rain51"):
    return jt.read_data(folder / f"{name}.csv", folder / f"{name}_sites.csv")


@pytest.mark.parametrize(
    "case", [pytest.param(case, id=case["model"], marks=[pytest.mark.slow] * (i != 1)) for i, case in enumerate(FITS)]
)
def test_swiss_fits(shared_data, case):
    options = {"correlation": case["correlation"] or "powexp", "anisotropic": case["model"] == "smith"}
    fit = jt.fit(swiss(shared_data), model=case["model"], fix=case["fixed"], **options)
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.01)
    assert {name: fit.se[name] for name in case["se"]} == pytest.approx(case["se"], rel=0.02)
    assert fit.clic + 2 * fit.loglik == pytest.approx(case["clic_frechet"] + 2 * case["loglik_frechet"], rel=0.002)


def test_swiss_coefficients(shared_data):
    data = swiss(shared_data, "swiss_rain")
    for case in json.loads((REFERENCE / "extremal_coefficients_swiss.json").read_text()):
        u = pd.DataFrame(data.values, columns=data.names)[case.pop("sites")].rank().to_numpy() / 48
        found = jax.jit(
            lambda u, case=case: {k: jt.empirical_extremal_coefficient(u, k.replace("_", "-")) for k in case}
        )
        assert found(u) == pytest.approx(case, rel=1e-7)


def test_a_fit_with_gaps_recovers_the_truth_and_saves(fit, tmp_path):
    assert all(abs(fit.params[name] - value) < 3 * fit.rank_se[name] for name, value in TRUTH.items())
    jt.save_fit(tmp_path / "fit.json", fit)
    assert to_json(jt.load_fit(tmp_path / "fit.json")) == to_json(fit)


@pytest.mark.headline
def test_gev_margins_and_return_levels(data, fit):
    result = jt.fit(data, model="brown-resnick", margins="gev")
    assert abs(result.params["range"] - fit.params["range"]) < 2 * fit.rank_se["range"]
    shape, location, scale = stats.genextreme.fit(data.values[:, 5], -0.1, loc=30, scale=8)
    site = result.scales[5]
    assert (site.location, site.scale, site.shape) == pytest.approx((location, scale, -shape), abs=2e-3)
    level = jt.return_levels(data, [100], block="year").iloc[5]
    assert level.level == pytest.approx(stats.genextreme.isf(0.01, shape, location, scale), rel=1e-3)
    assert "100-year level" in str(result)
    pair = jt.risk(result, "any", columns=data.names[4:6], return_period=100)
    assert pair.sites[1].level == pytest.approx(level.level)
    coefficient = jt.extremal_coefficient(result.model, data.sites.coords[4:6])
    assert pair.probability.value == pytest.approx(1 - 0.99**coefficient)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
@pytest.mark.slow
def test_return_level_intervals_cover(shape):
    maxima = pd.DataFrame(
        stats.genextreme.rvs(-shape, size=(50, 600), random_state=0), pd.Index(range(1971, 2021), name="year")
    )
    table = jt.return_levels(maxima.add_prefix("s"), 100, block="year")
    truth = stats.genextreme.isf(0.01, -shape)
    assert table.level.isna().mean() < 0.01
    assert 0.91 < ((table.lower < truth) & (truth < table.upper)).mean() < 0.98


@pytest.mark.headline
def test_levels_from_a_very_short_tail_are_flagged(data):
    u = (stats.rankdata(data.values, axis=0, nan_policy="omit") - 0.5) / np.isfinite(data.values).sum(axis=0)
    short = dataclasses.replace(data, values=stats.genextreme.ppf(u, [0.3] * 9 + [0.7]))
    table, fit = jt.return_levels(short, 100, block="year"), jt.fit(short, model="brown-resnick", margins="gev")
    assert table.irregular.tolist() == [site.return_levels[0].irregular for site in fit.scales] == [False] * 9 + [True]
    assert "unreliable" in jt.draw_return_levels(table, ax=new_figure().add_subplot()).lines[-1].get_label()
    assert f"under -0.5 at {data.names[-1]}. " in str(fit)


def test_block_maxima_cross_new_year_and_drop_short_blocks():
    days = pd.date_range("2000-01-01", "2003-12-31")
    frame = pd.DataFrame({"a": np.arange(len(days)) + 0.5, "b": -np.arange(len(days), dtype=float)}, days)
    frame.loc["2002-01-01":"2002-01-31", "b"] = np.nan
    winters = jt.block_maxima(frame, block="DJF")
    assert list(winters.times) == [2001, 2002, 2003]
    assert list(days[winters.values[:, 0].astype(int)].strftime("%m-%d")) == ["02-28"] * 3
    assert list(np.isnan(winters.values[:, 1])) == [False, True, False]
    assert np.array_equal(jt.block_maxima(frame, block="12-2").values, winters.values, equal_nan=True)
    assert (len(jt.block_maxima(frame).values), len(jt.block_maxima(frame, block="season").values)) == (4, 15)


def test_coefficients_follow_the_fitted_curve(data, fit):
    for estimator in ("cfg", "pickands", "hall-tajvidi", "madogram"):
        result = jt.extremal_coefficients(data, fit=fit, estimator=estimator)
        assert abs((result.pairs.coefficient - result.pairs.fitted).mean()) < 0.06
    assert len(jt.draw_coefficients(result, new_figure().add_subplot()).lines) == 3


@pytest.mark.headline
def test_the_true_model_passes_and_a_wrong_one_fails(data, fit):
    result = jt.goodness_of_fit(fit, data, replicates=200)
    assert list(result.p_values) == ["S_D", "E_3", "E_2", "E_23d", "P_23d"]
    assert min(result.p_values.values()) > 0.01 and result.failed == 0
    wrong = jt.goodness_of_fit(
        jt.fit(data, model="brown-resnick", fix={"range": 0.05, "smooth": 2}), data, replicates=200
    )
    assert wrong.p_values["E_2"] == 1 / 201 and "rejected" in wrong.conclusion


@pytest.mark.slow
def test_debiasing_takes_out_the_whole_of_a_bias(data, fit, monkeypatch):
    """Every estimate is made 0.5 too high, in the data and in the replicates alike."""
    from jaxtail.api import goodness_of_fit as module

    def biased(function, *arguments, **static):
        found = run_compiled(function, *arguments, **static)
        return {size: np.asarray(x) + 0.5 for size, x in found.items()} if "is_complete" in static else found

    plain, debiased = (jt.goodness_of_fit(fit, data, replicates=20, debias=asked) for asked in (False, True))
    with monkeypatch.context() as patch:
        patch.setattr(module, "run_compiled", biased)
        shifted, mended = (jt.goodness_of_fit(fit, data, replicates=20, debias=asked) for asked in (False, True))
    assert shifted.statistics["E_2"] > 5 * plain.statistics["E_2"]
    assert mended.statistics == pytest.approx(debiased.statistics) and mended.p_values == debiased.p_values
    assert "debiased" in str(debiased) and "debiased" not in str(plain)


@pytest.mark.slow
def test_the_two_bootstraps_agree(data, fit):
    one, two = (jt.goodness_of_fit(fit, data, replicates=400, second_level=m) for m in (None, 20_000))
    assert ["one simulated sample" in " ".join(result.notes) for result in (one, two)] == [False, True]
    # S_D rests on one simulated coefficient, whose relative error is under 1 / √m; 55 rows are complete.
    error = 55**0.5 * float(jt.extremal_coefficient(fit.model, data.sites.coords)) / 20_000**0.5
    assert one.statistics["S_D"] == pytest.approx(two.statistics["S_D"], abs=3 * error)
    for name in ("E_3", "E_2", "E_23d", "P_23d"):
        assert one.p_values[name] == pytest.approx(two.p_values[name], abs=0.12)


@pytest.mark.slow
def test_p_values_are_uniform_under_the_model():
    sites, found = np.random.default_rng(0).random((6, 2)), []
    for seed in range(100):
        data = jt.simulate("schlather", sites, rows=100, fix={"range": 0.5}, seed=seed)
        fit = jt.fit(data, model="schlather", fix={"smooth": 1})
        found.append(list(jt.goodness_of_fit(fit, data, replicates=100, seed=seed).p_values.values()))
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(found)) > 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth", "options"),
    [
        ("inverted-brown-resnick", TRUTH, {}),
        ("inverted-brown-resnick", TRUTH, {"threshold": 0.9}),
        ("brown-resnick", TRUTH | {"ratio": 2.0, "angle": 0.7}, {"anisotropic": True}),
        ("max-mixture", {"weight": 0.5, "range": 0.2, "smooth": 1, "inverted_range": 1.5, "inverted_smooth": 1}, {}),
        ("asymmetric-logistic", {"alpha": 0.4, "asym1": 0.9, "asym2": 0.5}, {}),
        ("inverted-dirichlet", {"alpha": 2.0, "beta": 0.5}, {}),
        ("logistic", {"alpha": 0.5}, {}),
        ("husler-reiss", {"lam": 0.7}, {}),
    ],
)
def test_other_models_are_recovered(model, truth, options):
    fit = jt.fit(jt.simulate(model, rows=2000, fix=truth), model=model, **options)
    assert all(abs(fit.params[name] - value) < 4 * (fit.rank_se or fit.se)[name] for name, value in truth.items()), fit


@pytest.mark.slow
def test_the_pure_fit_maps_over_data_sets(data):
    model, coords = jt.BrownResnick(correlation=jt.PowerVariogram(0.5, 1.0)), data.sites.coords
    batch = jax.vmap(lambda key: jt.sample(key, model, 100, coords))(jax.random.split(jax.random.key(0), 200))
    found = jax.vmap(lambda u: jt.fit_maxima(model, u, coords))(batch.at[0].set(np.nan))
    assert found.status[0] == jt.Status.INVALID and found.ok[1:].all()
    assert 0.88 < np.mean(np.abs(found.params["range"] - 0.5)[1:] < 1.96 * found.se["range"][1:]) < 0.99


def test_large_problems_are_subsampled_with_a_notice():
    sets, _, notes = _choose_sets(np.ones((12, 100), bool), 0)
    assert (len(sets[2]), len(np.unique(sets[3], axis=0))) == (4950, 25_000)
    assert "25,000 of the 161,700 triples" in notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "smith", "block": "year"}, "has no dates"),
        ({"model": "smith", "block": "winter"}, "Unknown block"),
        ({"model": "hw", "block": "year"}, "`block` is for max-stable"),
        ({"model": "smith", "margins": "gpd"}, "margins for maxima"),
        ({"model": "brown-resnick", "correlation": "matern"}, "no matern correlation"),
        ({"model": "logistic"}, "for two variables"),
    ],
)
def test_bad_requests(data, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.fit(data, **options)
