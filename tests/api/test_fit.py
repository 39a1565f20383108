import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtail as jt
from jaxtail.io.stored.fits import to_json
from jaxtail.runtime import cache
from tests.cases import CASES, files

TRUTH = {"delta": 0.6, "range": 0.5, "smooth": 1.0}


@pytest.fixture(scope="module")
def data():
    return jt.simulate("hw", 12, rows=1000, fix=TRUTH)


@pytest.fixture(scope="module")
def fit(data):
    return jt.fit(data)


def test_recovers_the_truth(fit):
    assert fit.status == "converged"
    assert fit.dependence == "asymptotic dependence"
    for name, value in TRUTH.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name]


def test_arrays_frames_and_other_units_give_the_same_fit(data, fit):
    frame = pd.DataFrame(32 + 1.8 * data.values, columns=data.names)
    assert jt.fit(frame, data.sites).params == pytest.approx(fit.params, rel=1e-4)
    in_metres = jt.fit(data.values, 1e6 * data.sites.positions + 5e6)
    assert in_metres.params == pytest.approx(fit.params | {"range": 1e6 * fit.params["range"]}, rel=1e-4)


@pytest.mark.slow
def test_monte_carlo_error_is_small_and_honest_across_seeds(data):
    fits = [jt.fit(data, seed=seed) for seed in range(16)]
    for name in TRUTH:
        assert np.std([fit.params[name] for fit in fits]) < 0.2 * fits[0].hessian_se[name]
    reported = np.sqrt(np.mean([fit.loglik_mc_se**2 for fit in fits]))
    assert 0.5 < np.std([fit.loglik for fit in fits], ddof=1) / reported < 1.6


def test_more_precision_cuts_the_error(data, fit):
    fine = jt.fit(data, precision=5)
    assert fine.loglik_mc_se < fit.loglik_mc_se / 2
    assert abs(fine.params["delta"] - fit.params["delta"]) < 0.2 * fit.hessian_se["delta"]


def test_hessian_error_matches_the_profile_likelihood(data):
    fit = jt.fit(data, margins="uniform")
    sides = [
        jt.fit(data, margins="uniform", fix={"delta": fit.params["delta"] + k * fit.hessian_se["delta"]})
        for k in (-2, 2)
    ]
    assert fit.loglik - np.mean([side.loglik for side in sides]) == pytest.approx(2, abs=0.3)
    assert sides[0].se["delta"] is None
    assert sides[0].dependence.startswith("assumed")


def test_strong_dependence_is_found_by_default_where_ranks_miss_it(data):
    strong = jt.simulate("hw", data.sites, rows=1000, fix=TRUTH | {"delta": 0.9})
    in_units = dataclasses.replace(strong, values=stats.gamma.ppf(strong.values, np.linspace(0.5, 3, 12)))
    fit = jt.fit(in_units, precision=0.3)
    assert (fit.settings.margins, fit.dependence) == ("smoothed", "asymptotic dependence")
    assert abs(fit.params["delta"] - 0.9) < 3 * fit.se["delta"] < 0.15


def test_the_profile_is_converged_where_the_classes_divide(data):
    near = jt.simulate("hw", data.sites, rows=1000, fix=TRUTH | {"delta": 0.53})
    fit, held = jt.fit(near), jt.fit(near, fix={"delta": 0.5})
    (point,) = (point for point in fit.profile if point.params["delta"] == 0.5)
    assert point.loglik == pytest.approx(held.loglik, abs=0.02 + 3 * np.hypot(fit.loglik_mc_se, held.loglik_mc_se))


def test_similar_shapes_do_not_recompile(data, fit):
    before = len(cache._executables)
    smaller = jt.fit(
        data.values[:700, :11], data.sites.positions[:11], threshold=[0.9] * 5 + [0.95] * 6, fix={"smooth": 1}
    )
    assert len(cache._executables) == before
    assert smaller.params["smooth"] == 1
    assert smaller.ok


def test_gpd_margins_agree_with_the_default(data, fit):
    gpd = jt.fit(dataclasses.replace(data, values=-np.log1p(-data.values)), margins="gpd")
    assert abs(gpd.params["delta"] - fit.params["delta"]) < 2 * fit.se["delta"]


@pytest.mark.parametrize("case", [c for c in CASES if c["data"] == "twelve" and c["model"] == "hw"])
def test_with_everything_fixed_it_only_evaluates(case):
    fit = jt.fit(*files("twelve"), margins="uniform", fix=case["params"])
    assert (fit.status, fit.params) == ("evaluated", case["params"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.1)


def test_a_failed_fit_is_loud_and_still_saves(data, tmp_path):
    singular = {"smooth": 2, "range": 1e5}
    with pytest.raises(jt.FitError, match="singular"):
        jt.fit(data, fix=singular)
    failed = jt.fit(data, fix=singular, throw=False)
    assert (failed.ok, failed.loglik, failed.se["delta"], failed.dependence) == (False, None, None, "undecided")
    assert "FAILED" in str(failed)
    jt.save_fit(tmp_path / "fit.json", failed)
    assert not jt.load_fit(tmp_path / "fit.json").ok


def test_saved_fit_loads_whole(fit, tmp_path):
    jt.save_fit(tmp_path / "fit.json", fit)
    loaded = jt.load_fit(tmp_path / "fit.json")
    assert (to_json(loaded), str(loaded), loaded.model) == (to_json(fit), str(fit), fit.model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "version 99"),
        ({"format": "other"}, "not a saved fit"),
        ({"loglik": "high"}, "damaged: loglik"),
        ({"params": {"delta": 3, "range": 1, "smooth": 1}}, "outside its domain"),
        ({"params": {"delta": 0.3}}, "'range' is missing"),
    ],
)
def test_damaged_fits_are_refused(fit, tmp_path, change, message):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(to_json(fit)) | change))
    with pytest.raises(jt.InputError, match=message):
        jt.load_fit(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 95}, r"in \(0, 1\)"),
        ({"threshold": np.nan}, "threshold must be a finite number, not nan"),
        ({"threshold": 0.999}, "too few exceedances"),
        ({"threshold": [0.9, 0.95]}, "each of the 12 sites"),
        ({"threshold": {"s01": 0.9}}, "No threshold is given for s02"),
        ({"fix": {"delta": 1}}, r"outside its domain \[0, 1\)"),
        ({"fix": {"smooth": 2.1}}, r"outside its domain \(0, 2\]"),
        ({"fix": {"detla": 0.5}}, "Did you mean 'delta'"),
        ({"model": "gausian"}, "Did you mean 'gaussian'"),
        ({"correlation": "mattern"}, "Did you mean 'matern'"),
        ({"margins": "ranks"}, "Did you mean 'rank'"),
        ({"censoring": "jiont"}, "Did you mean 'joint'"),
        ({"margins": "gpd", "threshold": 0.993}, "GPD tail"),
        ({"precision": 0}, "precision"),
        ({"seed": -1}, "seed"),
        ({"columns": "s01,s02", "anisotropic": True}, "cannot determine"),
    ],
)
def test_bad_options_are_refused_before_compiling(data, monkeypatch, options, message):
    monkeypatch.setattr("jaxtail.analysis.analysis.Analysis.run", None)
    with pytest.raises(jt.InputError, match=message):
        jt.fit(data, **options)


def test_data_that_do_not_suit_the_options(data):
    with pytest.raises(jt.InputError, match="`sites`"):
        jt.fit(data.values)
    with pytest.raises(jt.InputError, match="strictly between 0 and 1"):
        jt.fit(data.values * 2, data.sites, margins="uniform")
