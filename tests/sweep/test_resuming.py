"""A folder gains results only from code that computes what it holds."""

import json
import os
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtail as jt
from jaxtail.sweep import run as running
from jaxtail.sweep.agreement import difference, witnesses
from jaxtail.sweep.batch import Part

CONFIG = {"replicates": 8, "grid": {"mu": [0.0, 2.0]}}
LEVELS = {"method": "design-levels", "probabilities": 0.5, "return_period": 100.0, "rows_per_year": 30.0}
LEVELS |= {"level": 6.0, "rate": 0.5, "scale": 2.0, "shape": -0.2}


def giving(**outputs):
    """Functions of one text, which differ only in their closures."""

    def replicate(key, settings):
        x = settings["mu"] + jax.random.uniform(key)
        return {name: output(x) for name, output in outputs.items()}

    return replicate


FIRST = giving(x=lambda x: x, square=lambda x: x**2)
CHANGED = giving(x=lambda x: x, square=lambda x: x**2 * jnp.where(x > 2, 1.001, 1))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return jt.run_sweep(CONFIG, tmp_path_factory.mktemp("first"), function=FIRST).folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


@pytest.mark.parametrize("change", [{}, {"replicates": 9}, {"replicates": 2}, {"grid": {"mu": [0.0, 2.0, 4.0]}}])
def test_a_closure_that_changes_one_cell_is_refused_and_nothing_is_lost(folder, change):
    before = contents(folder)
    with pytest.raises(jt.InputError, match=r"{'mu': 2.0}, 'square' of replicate 0 is .*`redraw`"):
        jt.run_sweep(CONFIG | change, folder, function=CHANGED)
    assert contents(folder) == before


def test_other_text_and_version_resume_if_they_compute_the_same(folder, monkeypatch):
    def rewritten(key, settings):
        x = jax.random.uniform(key) + settings["mu"]
        return {"square": jnp.exp(2 * jnp.log(x)), "x": x.astype(jnp.float32)}

    assert jt.run_sweep(CONFIG, folder, function=rewritten, redraw=True).manifest["function"] == "replicate"
    monkeypatch.setattr(jt, "__version__", "99.0")
    manifest = jt.run_sweep(CONFIG, folder, function=rewritten, replicates=10).manifest
    assert (manifest["done"], manifest["runs"][1]["versions"]["jaxtail"]) == (20, "99.0")


def test_quantities_may_be_gained_and_lost(folder):
    old, later = jt.load_sweep(folder).results(), giving(x=lambda x: x, x_true=lambda x: x - 1, cube=lambda x: x**3)
    config = CONFIG | {"plots": [{"name": "p", "kind": "replicates", "x": "mu", "values": "cube"}]}
    redrawn = jt.run_sweep(config, folder, function=later, redraw=True).results()
    assert redrawn.cube.isna().all()
    pd.testing.assert_frame_equal(redrawn[old.columns], old)
    rows = jt.run_sweep(CONFIG, folder, function=later, replicates=11).summary().query("mu == 0").set_index("quantity")
    assert dict(rows.replicates) == {"x": 11, "x_true": 3, "cube": 3, "square": 8}
    assert (rows.bias.x, rows.truth.x) == pytest.approx((1, rows["mean"].x_true))
    with pytest.raises(jt.InputError, match="'cube' of replicate 8"):
        jt.run_sweep(CONFIG, folder, function=giving(x=lambda x: x, cube=lambda x: x**4))
    with pytest.raises(jt.InputError, match="other names"):
        jt.run_sweep(CONFIG, folder, function=giving(y=lambda x: x))


def test_a_number_may_be_joined_by_a_vector(folder):
    later = giving(x=lambda x: x, powers=lambda x: x ** jnp.arange(3))
    rows = jt.run_sweep(CONFIG, folder, function=later, replicates=9).summary()
    assert set(rows.query("quantity == 'powers'").replicates) == {1}


def test_built_in_estimators_are_checked_in_the_cells_that_grow_and_one_more(tmp_path, monkeypatch):
    def run(rhos, **options):
        return jt.run_sweep(
            {"replicates": 1, "estimator": LEVELS, "grid": {"estimator.rho": rhos}}, tmp_path, **options
        )

    checked = []
    monkeypatch.setattr(running, "difference", lambda *parts: checked.append(parts) or difference(*parts))
    for options, count in ({}, 0), ({}, 0), ({"replicates": 2}, 3):
        run([0.7, 0.8, 0.9], **options)
        assert len(checked) == count
    monkeypatch.setattr("scipy.stats.genpareto.isf", lambda q, *_: q)
    with pytest.raises(jt.InputError, match=r"other code: .*'quantile'"):
        run([0.7, 0.8, 0.9, 1.0])
    assert len(checked) == 4


def part(**values):
    columns = {name: np.array(column, float)[:, None] for name, column in values.items()}
    count = len(next(iter(columns.values())))
    return Part(range(count), {"status": np.zeros((count, 1))} | columns, 100.0 * count)


def test_dear_cells_are_checked_by_few_replicates_that_prove_something():
    assert list(witnesses(part(x=[0.1, 0.2, 0.3, 0.4], status=[6, 5, 0, 0]), 1)) == [2]
    rare = witnesses(part(reject=np.arange(5000) == 777, level=np.full(5000, 0.05)), 1)
    assert 777 in rare and 32 <= len(rare) <= 34
    assert list(witnesses(part(x=[np.nan] * 3, status=[6] * 3), 1)) == [0, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ({"x": [1, 0, np.inf]}, {"x": [1 + 4e-6, 1e-16, np.inf]}, None),
        ({"x": [1], "residual": [1e-16]}, {"x": [1], "residual": [-2e-16]}, None),
        ({"x": [1e-20]}, {"x": [1.0001e-20]}, "x"),
        ({"x": [1]}, {"x": [np.nan]}, "x"),
        ({"x": [1], "x_se": [0.5]}, {"x": [1.004], "x_se": [0.502]}, None),
        ({"x": [1], "x_se": [0.5]}, {"x": [1.02], "x_se": [0.5]}, "x"),
        ({"x": [1], "status": [5]}, {"x": [2], "status": [5]}, None),
        ({"x": [1], "status": [5]}, {"x": [1], "status": [0]}, "status"),
    ],
)
def test_rounding_passes_and_changes_do_not(old, new, differs):
    found = difference(part(**old), part(**new))
    assert (found and found.split("'")[1]) == differs


@pytest.mark.parametrize(("status", "loglik", "differs"), [(2, 338.53, None), (2, 330, "loglik"), (0, 338.53, "x_se")])
def test_a_search_on_a_flat_ridge_is_judged_by_its_height(status, loglik, differs):
    old = part(x=[3.2], x_se=[1.9], loglik=[338.55], status=[status])
    found = difference(old, part(x=[3.8], x_se=[7.7], loglik=[loglik], status=[status]), is_searched=True)
    assert (found and found.split("'")[1]) == differs


@pytest.mark.slow
def test_a_worker_that_computes_otherwise_adds_nothing(tmp_path):
    from distributed import LocalCluster

    def by_process(key, settings, client=os.getpid()):  # noqa: B008
        return {"x": jax.random.uniform(key) + (os.getpid() != client)}

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **local) as cluster, pytest.raises(jt.InputError, match=r"A worker .* 'x'"):
        jt.run_sweep({"replicates": 2}, tmp_path, function=by_process, scheduler=cluster.scheduler_address)
    assert not list(tmp_path.glob("parts/*/*"))


EDITS = [{"config": []}, {"config": {"replicates": 8, "seed": "a"}}, {"cells": {"c": 1}}, {"runs": 3}]
EDITS += [{"done": 0}, {"failed": None}, {"seconds": 0}, {"files": [1]}, {"overrides": []}, {"replicates": "8"}]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_manifest_is_refused(folder, edit):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    for call in jt.load_sweep, lambda folder: jt.run_sweep(CONFIG, folder, function=FIRST):
        with pytest.raises(jt.InputError, match=f"is damaged: manifest.{next(iter(edit))}"):
            call(folder)


def test_a_manifest_may_gain_keys_and_lost_files_are_named(folder):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"later": 1}))
    (folder / "summary.csv").unlink()
    with pytest.raises(jt.InputError, match=r"summary.csv: cannot be read.*`redraw`"):
        jt.load_sweep(folder).summary()
    batch = next(folder.glob("parts/*/0-8.npz"))
    batch.rename(batch.with_stem("0-9"))
    with pytest.raises(jt.InputError, match=r"0-9.npz: is damaged"):
        jt.run_sweep(CONFIG, folder, function=FIRST)


def test_one_function_whose_closure_has_changed_is_refused(tmp_path):
    def scaled(key, settings):
        return {"x": scale * jax.random.uniform(key)}

    scale = 1.0
    jt.run_sweep({"replicates": 2}, tmp_path, function=scaled)
    scale = 2.0
    with pytest.raises(jt.InputError, match="'x' of replicate 0"):
        jt.run_sweep({"replicates": 2}, tmp_path, function=scaled)
