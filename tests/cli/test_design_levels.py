import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.presentation.plots.style import new_figure

LINE = "conditional a.csv --given a --threshold 0.9"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A Gaussian trio with correlation 0.8, of a shape that the diagnostics' tests compile too."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    values = 0.8**0.5 * rng.normal(size=(16_000, 1)) + 0.2**0.5 * rng.normal(size=(16_000, 3))
    pd.DataFrame(values, columns=["a", "b", "=c"]).to_csv("a.csv", index=False)
    return lambda flags: CliRunner().invoke(app, f"{LINE} {flags}", catch_exceptions=False)


@pytest.mark.headline
def test_design_levels_and_draws_follow_the_gaussian_law(run):
    flags = "--return-period 2 --rows-per-year 100 --quantiles 0.9,0.5"
    design = json.loads(run(f"{flags} --out levels.csv --draws 100000 --draws-out draws.csv --json").stdout)["design"]
    level, table, draws = stats.norm.isf(1 / 200), pd.read_csv("levels.csv"), pd.read_csv("draws.csv")
    assert [design["given_level"], *table.own_level] == pytest.approx([level] * 3, abs=0.1)
    for p in 0.5, 0.9:
        assert table[f"q{p}"].to_numpy() == pytest.approx(stats.norm.ppf(p, 0.8 * level, 0.6), abs=0.15)
    assert list(table.site) == list(draws)[1:] == ["b", "'=c"] and design["levels"][1]["site"] == "=c"
    assert len(draws) == 100_000 and draws.a.min() == pytest.approx(design["given_level"], abs=1e-3)
    assert draws.b.mean() == pytest.approx(0.8 * 200 * stats.norm.pdf(level), abs=0.15)
    assert "when a is at its 2-year level" in run(flags).stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--draws-out d.csv", "--draws-out needs --return-period"),
        ("--return-period 10", "Give --rows-per-year"),
        ("--return-period 0.01 --rows-per-year 100", "over 0.1 years"),
        ("--return-period 10 --quantiles 1.5", "probabilities in"),
        ("--return-period 10 --draws 5", "--draws needs --draws-out"),
        ("--return-period 10 --out a.csv", "overwrite the input"),
        ("--return-period 10 --out d.csv --draws-out d.csv", "share one file"),
    ],
)
def test_bad_requests(run, flags, message):
    with pytest.raises(jt.InputError, match=message):
        run(flags)


def test_hulls_are_the_outlines_of_the_pairs():
    square = np.array([[0, 0], [2, 0], [1, 1], [2, 2], [0, 2], [np.nan, 9], [0.5, 1.5]])
    values, sites = np.column_stack([square, 3 * square[:, 0]]), np.array([[0, 0], [0, 1], [5, 0]])
    ax = jt.draw_hulls(values, sites, ax=new_figure().add_subplot())
    nearest, middle, _ = ({*map(tuple, line.get_xydata())} for line in ax.lines)
    assert (nearest, middle) == ({(0, 0), (2, 0), (2, 2), (0, 2)}, {(0, 0), (2, 6)})
    ax = jt.draw_hulls(values, sites, "direction", new_figure().add_subplot())
    assert [text.get_text() for text in ax.get_legend().texts] == ["N–S, 1 apart", "E–W, 5 to 5.1 apart"]
    with pytest.raises(jt.InputError, match="coordinates"):
        jt.draw_hulls(values, by="direction")
