"""The verdict on the class, on laws that are simulated here and not by the classifier's own training code."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.spatial.distance import cdist
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.api import dependence_class as api
from jaxtail.cli.main import app
from jaxtail.estimation.class_verdict import limit_of_chi
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
ROWS = 3000


def field(rng, coords, memory=0.0, rows=ROWS):
    noise = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.standard_normal((rows, len(coords))), axis=0)
    return noise @ np.linalg.cholesky(np.exp(-cdist(coords, coords) / 0.5)).T


def student(rng, coords, df=3, memory=0.0):
    return field(rng, coords, memory) / np.sqrt(rng.chisquare(df, (ROWS, 1)))


def max_linear(rng, coords, rows=ROWS):
    weights = np.exp(-cdist(rng.random((12, 2)), coords) / 0.3)
    return np.max(weights / weights.sum(axis=0) / rng.exponential(size=(rows, 12, 1)), axis=1)


def survival_clayton(rng, coords):
    return rng.exponential(size=(ROWS, len(coords))) / rng.exponential(size=(ROWS, 1))


LAWS = {
    "student": (DEPENDENT, student),
    "lasting student": (DEPENDENT, lambda rng, coords: student(rng, coords, 2, 0.7)),
    "max-linear": (DEPENDENT, max_linear),
    "survival clayton": (DEPENDENT, survival_clayton),
    "gaussian": (INDEPENDENT, field),
    "lasting gaussian": (INDEPENDENT, lambda rng, coords: field(rng, coords, 0.8)),
    "inverted max-linear": (INDEPENDENT, lambda rng, coords: -max_linear(rng, coords)),
    "clayton": (INDEPENDENT, lambda rng, coords: -survival_clayton(rng, coords)),
}


def dataset(law, seed=0, sites=6):
    rng = np.random.default_rng(seed)
    names = tuple(f"s{site}" for site in range(sites))
    coords = rng.random((sites, 2))
    return jt.Dataset(law(rng, coords), names, sites=jt.Sites(names, coords))


def test_the_verdict_is_seldom_wrong_and_mostly_right():
    right = []
    for name, (truth, law) in LAWS.items():
        found = np.array([jt.dependence_class(dataset(law, seed)).dependence for seed in range(10)])
        assert np.sum((found != truth) & (found != UNDECIDED)) <= 2, name
        right.append(np.mean(found == truth))
    assert np.mean(right) > 0.5


def test_the_limit_of_chi_is_within_its_interval_at_each_distance():
    is_inside = []
    for seed in range(10):
        data = dataset(student, seed, 10)
        distances = cdist(data.sites.coords, data.sites.coords)
        rho = np.exp(-distances / 0.5)
        chi = 2 * stats.t.sf(np.sqrt(4 * (1 - rho) / (1 + rho)), 4)
        for row in jt.dependence_class(data).by_distance.itertuples():
            truth = chi[(row.nearest - 1e-9 <= distances) & (distances <= row.furthest + 1e-9)].mean()
            is_inside.append(row.lower <= truth <= row.upper)
    assert len(is_inside) == 40 and np.mean(is_inside) > 0.8


def test_dependence_that_ends_between_two_valleys_is_said_to():
    rng = np.random.default_rng(0)
    coords = np.vstack([rng.random((5, 2)), 50 + rng.random((5, 2))])
    values = np.hstack([max_linear(rng, part % 1, 12_000) for part in np.split(coords, 2)])
    found = jt.dependence_class(values, coords)
    assert found.by_distance.dependence.iloc[[0, -1]].tolist() == [DEPENDENT, INDEPENDENT]
    assert found.dependence == DEPENDENT and "are in effect asymptotically independent" in found.conclusion


def test_units_order_and_empty_rows_change_nothing():
    data = dataset(student)
    found = jt.dependence_class(data)
    changed = np.vstack([np.arcsinh(data.values[:, ::-1]) * np.arange(1, 7), np.full((500, 6), np.nan)])
    assert jt.dependence_class(changed).probability == pytest.approx(found.probability, abs=0.01)
    assert found.families.probability.sum() == pytest.approx(1, abs=1e-5)
    assert found.families.query(f"dependence == '{DEPENDENT}'").probability.sum() == pytest.approx(found.probability)


def test_a_short_record_is_undecided():
    found = [jt.dependence_class(dataset(law, sites=2).values[:40]) for law in (student, field)]
    assert [each.dependence for each in found] == [UNDECIDED] * 2


@pytest.mark.parametrize("has_sites", [True, False])
def test_many_sites_with_gaps_and_dry_days(has_sites):
    data = dataset(max_linear, sites=45)
    values = np.round((data.values**0.2 - np.quantile(data.values**0.2, 0.85)).clip(0), 2)
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    found = jt.dependence_class(replace(data, values=values, sites=data.sites if has_sites else None))
    assert found.dependence == DEPENDENT and found.threshold > 0.85
    assert len(found.by_distance) == 4 * has_sites and "of the 45" in found.notes[0]


def test_data_like_no_family_get_no_verdict():
    found = jt.dependence_class(dataset(field).values + 5 * (np.arange(ROWS)[:, None] % 3 == 0))
    assert found.dependence == UNDECIDED and "unlike those of any family" in found.conclusion


def test_a_shared_trend_gets_a_note():
    steady = dataset(field).values
    assert not jt.dependence_class(steady).notes
    assert "second half" in jt.dependence_class(steady + np.arange(ROWS)[:, None] / 1500).notes[0]


def test_a_higher_threshold_that_says_otherwise_leaves_it_undecided(monkeypatch):
    ballot_on = api.ballot_on
    other = dataset(max_linear).values
    monkeypatch.setattr(
        api, "ballot_on", lambda x, at, level, seed: ballot_on(other if level > 0.8 else x, at, level, 0)
    )
    found = jt.dependence_class(dataset(field))
    assert found.dependence == UNDECIDED and "But above 0.94" in found.conclusion


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x[:, :1], {}, "two columns"),
        (lambda x: np.column_stack([x, np.exp(x[:, 0])]), {}, "same ranks in every row"),
        (lambda x: x[:15], {}, "The class needs 20"),
        (lambda x: np.vstack([x[:5], np.where(np.eye(6)[np.arange(ROWS) % 6], x, np.nan)]), {}, "5 rows in which"),
        (lambda x: x, {"threshold": 0.999}, "highest threshold is 0.995"),
        (lambda x: x, {"threshold": 0.3}, "at least 0.5"),
        (lambda x: x.clip(1.3), {"threshold": 0.8}, "among tied dry values"),
        (lambda x: x.clip(np.quantile(x, 0.997, axis=0)), {}, "driest sites"),
    ],
)
def test_what_cannot_be_judged_is_refused(change, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.dependence_class(change(dataset(field).values), **options)


def test_quantiles_of_the_limit_allow_for_the_other_class():
    bins = np.zeros(20)
    bins[10] = 0.8
    assert limit_of_chi(bins) == pytest.approx((0.5 + 0.05 * 0.3 / 0.8, 0, 0.5 + 0.05 * 0.775 / 0.8))
    assert limit_of_chi(bins / 80) == (0, 0, 0.05)


def test_the_command_prints_draws_and_gives_json(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = dataset(max_linear)
    pd.DataFrame(data.values, columns=data.names).to_csv("data.csv", index=False)
    pd.DataFrame(data.sites.coords, pd.Index(data.names, name="site"), ["x", "y"]).to_csv("sites.csv")
    for sites in [], ["--sites", "sites.csv"]:
        result = CliRunner().invoke(app, ["class", "data.csv", *sites, "--out", "class.png"], catch_exceptions=False)
        assert f"Verdict: {DEPENDENT}" in result.stdout and ("95% interval  " in result.stdout) == bool(sites)
    record = json.loads(CliRunner().invoke(app, ["class", "data.csv", "--sites", "sites.csv", "--json"]).stdout)
    assert record["probability"] == pytest.approx(jt.dependence_class(data).probability)
    assert record["families"][0]["family"] == "max-stable" and Path("class.png").stat().st_size


@pytest.mark.headline
def test_the_classifier_can_be_trained_again(tmp_path):
    script = EXPERIMENTS / "class_network" / "train.py"
    subprocess.run(
        [sys.executable, script, "--records", "500", "--epochs", "2", "--out", tmp_path / "new.npz"], check=True
    )
    with np.load(tmp_path / "new.npz") as new, np.load(Path(jt.__file__).parent / "neural" / "classifier.npz") as old:
        assert [new[name].shape for name in new.files] == [old[name].shape for name in old.files]


@pytest.mark.slow
def test_the_sweep_over_many_laws_meets_its_targets(tmp_path):
    subprocess.run([sys.executable, EXPERIMENTS / "class_verdict.py", tmp_path, "10"], check=True)
    rows = jt.load_sweep(tmp_path).results()
    assert rows.wrong.mean() <= 0.05 and rows.groupby("law").wrong.mean().max() <= 0.2 and rows.right.mean() > 0.5
