import json
import os
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure

import jaxtail as jt
from jaxtail.sweep import store
from jaxtail.sweep.grid import flatten, nest
from jaxtail.sweep.study import plan_study

TRACES = []
OWN = {"seed": 3, "replicates": 40, "settings": {"n": 25}, "grid": {"mu": [0.0, 2.0]}}
TAIL = """
replicates = 240
[model]
name = "gaussian"
[design]
rows = 200
[estimator]
name = "tail"
thresholds = [0.8, 0.9]
[grid]
model.rho = [0.2, 0.6]
"""


def sample_mean(key, settings):
    TRACES.append(settings["n"])
    mean = settings["mu"] + jax.random.normal(key, (settings["n"],)).mean()
    return {"mean": mean, "mean_true": settings["mu"]}


def run(folder, config=OWN, **options):
    return jt.run_sweep(config, folder, function=sample_mean, **options)


def test_summaries_match_theory_and_their_errors_match_the_scatter(tmp_path):
    config = OWN | {"replicates": 200, "grid": {"mu": {"from": 0.0, "to": 5.9, "step": 0.1}}}
    rows = run(tmp_path, config).summary().query("quantity == 'mean'")
    np.testing.assert_allclose(rows.truth, rows.mu, atol=1e-12)
    for name, truth in {"bias": 0, "sd": 0.2, "rmse": 0.2, "median": rows.mu}.items():
        scores = (rows[name] - truth) / rows[f"{name}_se"]
        assert abs(scores.mean()) < 3.5 / 60**0.5 and 0.7 < scores.std() < 1.35, name


def test_results_depend_only_on_seed_cell_and_index(tmp_path):
    whole = run(tmp_path / "whole").results()
    run(tmp_path / "grown", OWN | {"grid": {"mu": [2.0]}}, replicates=7, batch_size=3, workers=1)
    grown = run(tmp_path / "grown", OWN | {"grid": {"mu": [2.0, 0.0]}}, batch_size=11, workers=3).results()
    tight = run(tmp_path / "tight", memory=3e-6, workers=1).results()
    for other in grown, tight:
        pd.testing.assert_frame_equal(other.sort_values(["mu", "replicate"], ignore_index=True), whole, rtol=1e-12)
    assert (whole["mean"] - whole.mu).nunique() == 80
    assert not np.isin(run(tmp_path / "other", OWN | {"seed": 4}).results()["mean"], whole["mean"]).any()


def test_keys_stay_the_same_from_release_to_release():
    """A folder remembers its default margins. A cell's key changes with them, as its results do."""
    for margins, key in ("rank", "c79cf07dabaf98c6"), (None, "c9dfcb7e80e77419"):
        for design in {"sites": 5}, {"sites": 5, "rows": 1000}:
            config = {"replicates": 1, "model": {"name": "hw", "delta": 0.5}, "design": design}
            assert plan_study(config, default_margins=margins).cells[0].id == key


def test_cells_of_one_shape_share_a_compilation(tmp_path):
    TRACES.clear()
    run(tmp_path, OWN | {"settings": {"n": 7}, "grid": {"mu": [0.0, 1.0, 2.0, 3.0]}})
    assert len(TRACES) <= 2  # once to learn its outputs, and once to compile


def test_failures_are_counted_and_left_out(tmp_path):
    def root(key, settings):
        return {"root": jnp.sqrt(jax.random.normal(key))}

    sweep = jt.run_sweep({"replicates": 50}, tmp_path, function=root)
    results, row = sweep.results(), sweep.summary().iloc[0]
    assert 0 < row.failed == (~results.ok).sum() == sweep.manifest["failed"] == 50 - row.replicates
    assert row["mean"] == pytest.approx(results.root.mean())


@pytest.mark.parametrize("change", [{"seed": 4}, {"settings": {"n": 26}}, {"grid": {"mu": [0.0]}}])
def test_a_changed_config_never_mixes_results(tmp_path, change):
    before = run(tmp_path).results()
    with pytest.raises(jt.InputError, match="new folder"):
        run(tmp_path, OWN | change)
    with pytest.raises(jt.InputError, match="other code"):
        jt.run_sweep(OWN, tmp_path, function=lambda key, settings: {"mean": settings["mu"]})
    pd.testing.assert_frame_equal(jt.load_sweep(tmp_path).results(), before)


def test_a_check_needs_two_sites_in_each_group():
    config = {"replicates": 1, "model": {"name": "gaussian"}, "design": {"sites": 4}}
    for count in 1, 3:
        with pytest.raises(jt.InputError, match="a group of under two sites"):
            plan_study(config | {"estimator": {"name": "check", "held_out": count}})


def test_a_second_run_and_a_foreign_folder_are_refused(tmp_path):
    with store.locked(tmp_path), pytest.raises(jt.InputError, match="another sweep is running"):
        run(tmp_path)
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(jt.InputError, match="not empty"):
        run(tmp_path)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    calls, fsync = iter(range(1000)), os.fsync

    def filling(descriptor):
        if next(calls) > 3:
            raise OSError(28, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(jt.InputError, match="No space left"):
        patch.setattr(os, "fsync", filling)
        run(tmp_path / "full", batch_size=5)
    assert jt.plan_sweep(OWN, tmp_path / "full", function=sample_mean).done == 15
    pd.testing.assert_frame_equal(run(tmp_path / "full").results(), run(tmp_path / "whole").results())


def test_redrawing_computes_nothing_and_labels_stay_text(tmp_path):
    config = OWN | {"grid": {"case": [{"label": "=1+1 $x^$", "mu": 0.0}]}}
    run(tmp_path, config, replicates=5)
    views = {"plots": [{"name": "p", "kind": "boxes", "x": "case", "values": "mean"}]}
    views["tables"] = [{"name": "t", "rows": "case", "values": "mean", "statistics": "truth"}]
    sweep = run(tmp_path, config | views, redraw=True)
    assert list(sweep.results().case) == ["=1+1 $x^$"] * 5
    assert (tmp_path / "t.csv").read_text() == "case,mean\n'=1+1 $x^$,0.000\n"
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    ax = jt.draw_sweep(sweep, "p", ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"=1+1 \$x^\$"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "Did you mean 'replicates'"),
        ("rows", "row", "design: Unknown key 'row'. Did you mean 'rows'"),
        ("thresholds", "treshold", "Did you mean 'thresholds'"),
        ("model.rho", "modle.rho", "Did you mean 'model'"),
        ("model.rho", "model.rnage", "Did you mean 'range'"),
        ('"gaussian"', '"__import__(1)"', "Unknown model"),
        ("0.6]", "1.6]", "rho = 1.6 is outside"),
        ("200", '"many"', "design.rows: Input should be a valid integer"),
        ("[0.2, 0.6]", "{from = 0, to = 1, step = 1e-12}", "1 to 20,000 values"),
        ("[0.2, 0.6]", "{from=0,to=0.9,step=0.001}\ndesign.rows={from=200,to=9000,step=1}", "the grid has"),
        ("replicates", "version = 2\nreplicates", "Upgrade jaxtail"),
        ("[grid]", '[[plots]]\nname="a"\nx="model.rho"\nvalues="eta33"\n[grid]', "Did you mean 'eta3'"),
        ("[grid]", '[[plots]]\nname="../a"\nx="x"\nvalues="eta3"\n[grid]', "plots.0.name"),
        ("[grid]", "[grid", "not valid TOML"),
    ],
)
def test_bad_configs_are_refused_before_anything_runs(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(TAIL.replace(old, new))
    with pytest.raises(jt.InputError, match=message):
        jt.run_sweep(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@given(
    st.dictionaries(
        st.sampled_from("abc"), st.integers() | st.dictionaries(st.sampled_from("xy"), st.integers(), min_size=1)
    )
)
def test_dotted_names_round_trip(table):
    assert nest(flatten(table)) == table


def wait_for_parts(folder, count):
    deadline = time.monotonic() + 240
    while len(list(folder.glob("parts/*/*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.toml").write_text(TAIL)
    return folder / "study.toml", jt.run_sweep(folder / "study.toml", folder / "out", workers=1).results()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes(study, tmp_path, how):
    config, expected = study
    command = [sys.executable, "-m", "jaxtail", "sweep", str(config), "--out", str(tmp_path), "--batch-size", "1"]
    # A shell's background job ignores Ctrl-C, and so would its children, unless it has a handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command) as child:
        wait_for_parts(tmp_path, 5)
        child.send_signal(how)
    assert child.returncode == (130 if how == signal.SIGINT else -how)
    assert 5 <= jt.plan_sweep(config, tmp_path).done < 480
    pd.testing.assert_frame_equal(jt.run_sweep(config, tmp_path).results(), expected)
    assert json.loads((tmp_path / "manifest.json").read_text())["runs"][1]["versions"]["jax"] == jax.__version__


@pytest.mark.headline
def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(study, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import LocalCluster

    config, expected = study
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, ThreadPoolExecutor(1) as pool:
        running = pool.submit(jt.run_sweep, config, tmp_path, scheduler=cluster.scheduler_address, batch_size=2)
        wait_for_parts(tmp_path, 20)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert not running.done()
        pd.testing.assert_frame_equal(running.result().results(), expected)
