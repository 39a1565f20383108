"""Stored fits and posteriors may lack or gain keys, and are refused if they contradict themselves."""

import copy
import json
import math
import random
import re
from dataclasses import replace
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest

import jaxtail
from jaxtail import InputError
from jaxtail.analysis.saved_fits import analysis_of, fit_and_posterior
from jaxtail.errors import speaking_of_flags
from jaxtail.io.stored import fits, posteriors
from jaxtail.io.stored.rules import FIT_RULES, POSTERIOR_RULES, SCALE_RULES
from jaxtail.presentation.fit import with_verdict

RELEASE = Path(__file__).parents[1] / "released" / "3235a84"
FITS = sorted(path.stem for path in RELEASE.glob("fits/*.json") if path.stem != "own-model")
ABSENT = object()
JUNK = [
    None,
    -1,
    0,
    0.5,
    1e300,
    1e-300,
    10**400,
    math.nan,
    math.inf,
    True,
    "",
    "x",
    "NaN",
    [],
    [1],
    [[1]],
    {},
    {"x": 1},
]


@cache
def fitted_to_events():
    data = jaxtail.simulate("gaussian", 6, fix={"range": 0.5})
    return fits.to_json(jaxtail.fit(data, model="gaussian", per_pair=True, varying_range=True, range_by="x"))


@cache
def fitted_by_season():
    days = pd.date_range("2001-01-01", periods=2000, name="date")
    data = pd.DataFrame(np.random.default_rng(0).exponential(size=(2000, 4)) @ (1 + np.eye(4)), days, list("abcd"))
    options = {"formulas": "log_scale ~ harmonics(doy, 1)", "seasons": "11-4,5-10", "per_pair": True}
    options["time_model"] = "hw"
    return fits.to_json(jaxtail.fit(data, model="gaussian", method="matching", **options))


def stored(name):
    if name == "seasonal":
        return json.loads(fitted_by_season())
    if name == "events":
        return json.loads(fitted_to_events())
    if name != "posterior":
        return json.loads((RELEASE / "fits" / f"{name}.json").read_text())
    with h5netcdf.File(RELEASE / "posterior.nc", "r") as file:
        return json.loads(file.attrs["summary"])


def edited(record, key, value):
    record, (*above, last) = copy.deepcopy(record), [int(x) if x.isdigit() else x for x in key.split(".")]
    parent = reduce(getitem, above, record)
    if value is ABSENT:
        del parent[last]
    else:
        parent[last] = value(parent[last]) if callable(value) else value
    return record


@pytest.fixture
def load(tmp_path):
    def load(record, **attributes):
        path = tmp_path / "saved"
        if "chi_u" not in record and "r_hat" not in record:
            path.write_text(json.dumps(record))
            return jaxtail.load_fit(path)
        path.write_bytes((RELEASE / "posterior.nc").read_bytes())
        with h5netcdf.File(path, "a") as file:
            file.attrs.update(summary=json.dumps(record), **attributes)
        return jaxtail.load_posterior(path)

    return load


@pytest.mark.parametrize("name", [*FITS, "posterior"])
def test_unknown_keys_are_ignored(load, name):
    record = changed = stored(name)
    within = "fit." * (name == "posterior")
    for key in ("later", *(f"{within}{part}.later" for part in ("settings", "data", "scales.0"))):
        changed = edited(changed, key, [1])
    assert fits.to_json(load(changed)) == fits.to_json(load(record))


def test_fields_with_defaults_may_be_absent(load):
    record = stored("gev-margins")
    keys = "message dependence conclusion bootstrap m_estimate rank_se rank_covariance data.reading settings.block"
    for key in [*keys.split(), "settings.bound_ties", "settings.m_estimator", "scales.0.return_levels"]:
        record = edited(record, key, ABSENT)
        assert str(fit := load(record))
    assert (fit.rank_se, fit.dependence, fit.data.reading, fit.scales[0].return_levels) == (None, "", {}, ())


@pytest.mark.parametrize(("name", "module"), [("censored", fits), ("posterior", posteriors)])
def test_an_older_version_is_migrated(load, monkeypatch, name, module):
    monkeypatch.setattr(module, "MIGRATIONS", [*module.MIGRATIONS, lambda old: old | {"message": "migrated"}])
    monkeypatch.setattr(module, "VERSION", version := module.VERSION + 1)
    assert load(stored(name)).message == "migrated"
    assert load(stored(name) | {"version": version}, version=version).message != "migrated"
    with pytest.raises(InputError, match="Upgrade jaxtail"):
        load(stored(name) | {"version": version + 1}, version=version + 1)


def test_another_file_is_met_in_the_callers_words(load):
    with pytest.raises(InputError, match="Make one with `save_fit`"):
        load({})
    with speaking_of_flags(), pytest.raises(InputError, match="Make one with `jaxtail fit --out`"):
        load({})


# Each is refused by a message that names its key, or else the key that follows it.
DAMAGE = {
    "censored": [
        ("version", "1"),
        ("status", "fine"),
        ("status", ABSENT),
        ("loglik", math.nan),
        ("loglik", None),
        ("params.delta", None),
        ("params.range", math.inf),
        ("se", {}),
        ("se.delta", -0.1),
        ("covariance", [[1.0]]),
        ("covariance.1", [1.0]),
        ("covariance.0.0", -1, "covariance"),
        ("covariance.0.1", None, "covariance"),
        ("hessian_se.delta", 1e-300),
        ("fixed", ["nu"]),
        ("profile.0.params", {"delta": 0.1}),
        ("rank_covariance", np.eye(3).tolist()),
        ("settings.censoring", "some"),
        ("settings.ties", "auto"),
        ("settings.method", "guess"),
        ("settings.members", ["hw:guess"]),
        ("settings.method", "m-estimator", "m_estimator"),
        ("settings.margins", "normal"),
        ("settings.margins", "gev"),
        ("settings.threshold", 1.5),
        ("settings.threshold", [0.9, 0.9]),
        ("settings.seed", -1),
        ("settings.neighbours", 0),
        ("intervals", {"delta": [0.1, 0.2]}),
        ("data.rows", 0),
        ("data.extreme_rows", 5000),
        ("data.rows_per_year", -365),
        ("data.names", ["s1"] * 4),
        ("sites", None),
        ("sites.distance", ABSENT),
        ("sites.names", lambda names: names[::-1]),
        ("sites.positions", lambda rows: rows[1:]),
        ("sites.positions.0.1", 95, "sites"),
        ("scales", lambda scales: scales[1:]),
        ("scales.0.body", ABSENT, "scales.0"),
        ("scales.0.body", [1, 2]),
        ("scales.0.level", -5, "scales.0"),
        ("scales.0.rate", 1),
        ("scales.0.rate", 0, "scales.0"),
        ("scales.0.scale", 0),
        ("scales", lambda scales: [{"params": {}}] * len(scales), "settings.margins"),
        ("settings.margin_params", {"scale": 1.0}),
    ],
    "two-variables": [("data.names", ["a", "b", "c"])],
    "gev-margins": [
        ("settings.threshold", 0.9),
        ("rank_covariance.0.0", -1, "rank_covariance"),
        ("scales.0.location", None, "scales.0"),
        ("scales.0.return_levels", lambda levels: levels[:1]),
        ("scales.0.return_levels.0.upper", 0, "return_levels.0"),
    ],
    "bootstrapped": [
        ("bootstrap.estimates.0", [1.0]),
        ("bootstrap.failed", -1),
        ("bootstrap.replicates", 9999, "bootstrap"),
        ("bootstrap.intervals", {}),
        ("bootstrap.intervals.delta", [0.7, 0.2]),
    ],
    "m-estimator": [
        ("settings.m_estimator.k", 50, "settings.m_estimator"),
        ("settings.m_estimator.joint_exceedances", -3),
        ("settings.m_estimator.rectangles", [[1, 2]]),
        ("m_estimate.derived_se", {}),
    ],
    "events": [
        ("sites.positions.0.0", 7.0, "model"),
        ("refits", []),
        ("settings.method", "neural", "settings must come with a network"),
        ("members", [{"model": "hw", "weight": 1.0, "score": None, "failure": ""}]),
        ("settings.range_by", ["x", "y"]),
    ],
    "seasonal": [
        ("settings.time_model", "tides"),
        ("generator", ABSENT, "time_members"),
        ("generator.gap", 1e300, "generator"),
        ("generator.members.0.turns", 9, "generator"),
        ("generator.members.0.model", "tides", "Unknown model of time"),
        ("generator.members.0.field.yearly", 2.0, "generator"),
        ("generator.cycle.median", 1.0, "damaged"),
        ("margin_fit.status", "not_converged", "margin_fit"),
        ("seasons.0.months", [5], "seasons"),
        ("seasons.0.fit.data.names", lambda names: names[::-1], "seasons"),
        ("history.step", 0, "history"),
        ("of_tails", {f"storms/{name}": 1.0 for name in ("gap", "further", "decay", "spacing")}),
    ],
    "posterior": [
        ("status", "fine"),
        ("model", "student"),
        ("params", {}),
        ("params.smooth", 7, "params"),
        ("ess", {}),
        ("se.range", -1),
        ("se.range", math.nan),
        ("intervals.range", [0.7, 0.2]),
        ("prob_asymptotic_dependence", 2),
        ("chi_u.quantiles", []),
        ("chi_u.empirical", [0.5]),
        ("fit.se", {}, "se must"),
    ],
}
DAMAGED_ARRAYS = [
    ("draws", lambda draws: {"smooth": draws["range"]}, "draws must name the free"),
    ("draws", lambda draws: draws | {"range": draws["range"] * np.nan}, "draws.range must be finite"),
    ("draws", lambda draws: draws | {"range": -draws["range"]}, "draws must lie in their domains"),
    ("sample_stats", lambda stats: {name: x[:, 1:] for name, x in stats.items()}, "sample_stats must hold"),
    ("sample_stats", lambda stats: {"lp": stats["lp"]}, "sample_stats must mark"),
]


@pytest.mark.headline
def test_damage_is_refused_with_file_key_and_cause(load, tmp_path):
    messages = []
    for name, cases in DAMAGE.items():
        for key, value, *named in cases:
            with pytest.raises(InputError, match=f"saved: .*{re.escape(named[0] if named else key)}") as refusal:
                load(edited(stored(name), key, value))
            messages.append(str(refusal.value))
    posterior = load(stored("posterior"))
    for field, damage, message in DAMAGED_ARRAYS:
        jaxtail.save_posterior(tmp_path / "p.nc", replace(posterior, **{field: damage(getattr(posterior, field))}))
        with pytest.raises(InputError, match=f"p.nc: .*{message}") as refusal:
            jaxtail.load_posterior(tmp_path / "p.nc")
        messages.append(str(refusal.value))
    causes = [rule.partition(" must ")[2] for rule in (*FIT_RULES, *SCALE_RULES, *POSTERIOR_RULES)]
    assert [cause for cause in causes if cause not in "".join(messages)] == []


def test_a_truncated_posterior_is_refused(saved):
    with pytest.raises(InputError, match=r"p\.nc: cannot be read as a saved posterior"):
        jaxtail.load_posterior(saved((RELEASE / "posterior.nc").read_bytes()[:5000], "p.nc"))


def test_dates_years_apart_open_but_give_no_time_scale(load):
    fit = load(edited(stored("maxima"), "data.rows_per_year", 0.0))
    with pytest.raises(InputError, match="year"):
        jaxtail.risk(fit, columns="s1", return_period=50)


def keys_of(value, above=""):
    """Every key at every depth. The first item stands for a list."""
    items = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    for name, item in items:
        yield f"{above}{name}"
        yield from keys_of(item, f"{above}{name}.")


def use(saved, data):
    """All that builds on a fit without compiling."""
    assert str(saved) and fits.to_json(saved)
    fit, posterior = fit_and_posterior(saved)
    assert str(with_verdict(fit)) if posterior is None else posterior.models(3)
    for level in ({"return_period": 50}, {"level": 60}):
        assert str(jaxtail.risk(fit, columns=fit.data.names[:1], **level))
    assert analysis_of(fit, data).dataset.names == fit.data.names


@pytest.mark.parametrize(
    ("name", "tries"),
    [
        ("censored", 1),
        ("posterior", 1),
        *(pytest.param(name, 3, marks=pytest.mark.slow) for name in [*FITS, "posterior"]),
    ],
)
def test_any_edit_works_or_is_an_input_error(load, name, tries):
    record, rng = stored(name), random.Random(name)
    summary = record.get("fit", record)["data"]
    data = jaxtail.read_data(RELEASE / summary["source"], **summary["reading"])
    for key in keys_of(record | {"fit": {}} if name == "posterior" else record):
        for value in [ABSENT, *rng.sample(JUNK, tries)]:
            try:
                use(load(edited(record, key, value)), data)
            except InputError:
                pass
            except Exception as error:
                error.add_note(f"{key} = {'nothing' if value is ABSENT else repr(value)}")
                raise
