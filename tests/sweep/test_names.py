"""Labels stay the user's text, and a setting may have the name that the commands give it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxtail as jt
from jaxtail.sweep.study import plan_study

LEVELS = {"name": "design-levels", "probabilities": [0.4, 0.5], "rows_per_year": 30.0, "rho": 0.9}
LEVELS |= {"level": 6.0, "rate": 0.5, "scale": 2.0, "shape": -0.2}


def drawn(sweep, name):
    return jt.draw_sweep(sweep, name, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    "labels", [["01", "1.0", "1e3"], ["true", "False"], ["_base", "NA", "$x^$", "=1+1", "'-", 2.5]]
)
def test_labels_stay_as_they_were_written(tmp_path, labels):
    cases = [{"label": label, "estimator.years": 100.0 + i} for i, label in enumerate(labels)]
    config = {"replicates": 1, "estimator": LEVELS, "grid": {"case": cases}}
    config["tables"] = [{"name": "t", "rows": "case", "values": "quantile", "where": {"case": labels[0]}}]
    sweep = jt.run_sweep(config, tmp_path)
    assert list(sweep.results().case.unique()) == list(sweep.summary().case.unique()) == labels
    assert list(pd.read_csv(tmp_path / "t.csv", dtype=str).case) == labels[:1]

    plots = {
        "lines": {"x": "p", "colour": "case"},
        "boxes": {"x": "p", "colour": "case", "kind": "boxes"},
        "axis": {"x": "case"},
        "title": {"x": "p", "panels": "case", "where": {"case": labels[1]}},
    }
    sweep.manifest["config"]["plots"] = [{"name": name, "values": "quantile"} | plot for name, plot in plots.items()]
    shown = [label.replace("$", r"\$") if isinstance(label, str) else "case = 2.5" for label in labels]
    for name in "lines", "boxes":
        assert [text.get_text().strip() for text in drawn(sweep, name).get_legend().get_texts()] == shown
    ticks = {text.get_text() for text in drawn(sweep, "axis").get_xticklabels()}
    assert ticks == {label.removeprefix("case = ") for label in shown}
    assert drawn(sweep, "title").get_title() == labels[1]


def test_a_function_keeps_its_own_names(tmp_path):
    config = {"replicates": 1, "settings": {"a-b": 1.0, "a_b": 2.0}}
    sweep = jt.run_sweep(config, tmp_path, function=lambda key, given: {"01": given["a-b"], "1.0": given["a_b"]})
    assert dict(sweep.summary().set_index("quantity")["mean"]) == {"01": 1, "1.0": 2}


def test_a_setting_named_like_a_statistic_is_not_overwritten(tmp_path):
    config = {"replicates": 2, "grid": {"sd": [3.0, 4.0], "mean": ["01"]}}
    config["tables"] = [{"name": "t", "rows": "sd", "values": "twice"}]
    summary = jt.run_sweep(config, tmp_path, function=lambda key, given: {"twice": 2 * given["sd"]}).summary()
    assert summary[["settings.sd", "settings.mean", "mean", "sd"]].to_numpy().tolist() == [
        [3, "01", 6, 0],
        [4, "01", 8, 0],
    ]
    assert list(pd.read_csv(tmp_path / "t.csv").sd) == [3, 4]


SMITH = {"model.name": "smith", "design.sites": 4}
GOF, M = SMITH | {"estimator.name": "gof"}, {"model.name": "inverted-husler-reiss", "estimator.name": "m-estimator"}
TAIL = {"model.name": "gaussian", "estimator.name": "tail", "estimator.thresholds": 0.9}


@pytest.mark.parametrize(
    ("others", "released", "command", "value"),
    [
        (GOF, "model.name", "model.model", "schlather"),
        (GOF, "model.cov11", "model.fix.cov11", 2.0),
        (GOF, "design.sites", "design.n_sites", 5),
        (GOF, "design.sites", "design.n-sites", 5),
        (GOF, "estimator.bootstrap", "estimator.replicates", 9),
        (GOF, "estimator.pickands", "estimator.estimator", "hall-tajvidi"),
        (TAIL, "estimator.name", "estimator.method", "tail"),
        (TAIL, "estimator.thresholds", "estimator.threshold", 0.8),
        (TAIL, "estimator.x", "estimator.extrapolate-to", 100.0),
        (M, "estimator.joint_exceedances", "estimator.joint-exceedances", 50),
        ({f"estimator.{k}": v for k, v in LEVELS.items()}, "estimator.years", "estimator.return_period", 50.0),
    ],
)
def test_both_spellings_give_one_cell(others, released, command, value):
    def cell(grid, overrides=None):
        rest = {name: [given] for name, given in others.items() if name != released}
        return plan_study({"replicates": 1, "grid": rest | grid}, overrides=overrides).cells[0]

    expected = cell({released: value})
    for other in cell({command: value}), cell({released: 0}, {command: value}), cell({command: 0}, {released: value}):
        assert other.id == expected.id
        np.testing.assert_array_equal(other.streams(), expected.streams())
    with pytest.raises(jt.InputError, match=f"{released} and {command} are the same setting"):
        cell({released: value, command: value})


def test_errors_give_both_names_of_a_setting():
    with pytest.raises(jt.InputError, match=r"design.n_sites \(or design.sites\): Input should be greater"):
        jt.plan_sweep({"replicates": 1, "model": {"model": "hw"}, "design": {"n_sites": 1}})


@pytest.mark.parametrize(("grid", "view"), [("years", "return-period"), ("return_period", "years")])
def test_columns_follow_the_grid_and_views_take_either_spelling(tmp_path, grid, view):
    grid, view = f"estimator.{grid}", f"estimator.{view}"
    table = {"name": "t", "rows": view, "values": "quantile", "where": {view: 50}}
    config = {"replicates": 1, "estimator": LEVELS, "grid": {grid: [50.0, 100.0]}, "tables": [table]}
    assert set(jt.run_sweep(config, tmp_path).results()[grid]) == {50, 100}
    assert list(pd.read_csv(tmp_path / "t.csv")[view]) == [50]
