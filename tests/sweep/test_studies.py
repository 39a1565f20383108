"""Every config at a tiny size. Overriding the sizes merges cells, so that few programs are compiled."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import jaxtail as jt

CONFIGS = Path(__file__).parents[2] / "configs"
HW = {"design.sites": 3, "design.rows": 300, "estimator.name": "pairwise", "estimator.fix.smooth": 1.0}
HOT = {"design.sites": 3, "design.rows": 300, "estimator.threshold": 0.9}
KTJ = {"design.rows": 2000, "estimator.thresholds": 0.9, "estimator.conditional": True}
TINY = {
    "hw-figure-2": {"estimator.levels": 0.9, "model.rho": 0.4},
    "hw-figure-3": {"design.sites": 3, "design.rows": 300},
    "hw-figure-4": HW,
    "hw-class-test-level": HW,
    "hot-figure-1": {"estimator.grid": 5},
    "hot-figure-2": {},
    "hot-table-1-figure-3": HOT,
    "hot-figures-4-5": HOT,
    "ksy-tables-1-3": {"design.sites": 4, "design.rows": 30, "design.site_set": 1, "estimator.bootstrap": 3},
    "ktj-figure-1": KTJ,
    "ktj-figure-2": KTJ,
    "ktj-figures-3-5": KTJ,
    "ktj-figures-6-8": KTJ,
    "ktj-figure-14": {},
    "lev-figures-1-2": {"estimator.k": 800},
    "lev-figures-3-4": {"estimator.k": 800},
    "lev-figures-5-6": {"estimator.k": 400},
    "lev-figures-7-8": {"design.sites": 4, "estimator.joint_exceedances": 150},
}
QUICK = {"ktj-figure-2", "ktj-figure-14", "lev-figures-1-2"}


def test_every_config_is_valid_at_the_papers_size():
    plans = {path.stem: jt.plan_sweep(path) for path in CONFIGS.glob("*.toml")}
    assert plans.keys() == TINY.keys()
    assert (plans["hw-figure-3"].fits, plans["hw-figure-4"].fits) == (3600, 46_800)


def check_hw_limits(rows):
    delta = rows["model.delta"]
    np.testing.assert_allclose(rows.eta, np.clip(delta / (1 - delta), 0.7, 1))


def check_design_levels(rows):
    medians = rows[np.isclose(rows.p, 0.5)].set_index("estimator.rho")["quantile"]
    np.testing.assert_allclose(medians[[0.8, 1.0]], [13.8, 15.44], atol=0.05)


def check_theta(rows):
    np.testing.assert_allclose(rows.theta_true, norm.cdf(rows["model.lam"]))
    assert (rows.theta - rows.theta_true).abs().max() < 0.1


def check_spearman(rows):
    gaussian = rows[rows.process == "Gaussian"]
    exact = 6 / np.pi * np.arcsin(0.6 ** gaussian["design.spacing"] / 2)
    np.testing.assert_allclose(gaussian.spearman, exact, atol=4 / 2000**0.5)


TRUTHS = {
    "hw-figure-2": check_hw_limits,
    "ktj-figure-14": check_design_levels,
    "lev-figures-1-2": check_theta,
    "ktj-figure-2": check_spearman,
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in TINY])
def test_config_runs(name, tmp_path):
    sweep = jt.run_sweep(CONFIGS / f"{name}.toml", tmp_path, replicates=1, overrides=TINY[name])
    rows = sweep.results()
    assert rows.ok.mean() > 0.8
    assert len(sweep.manifest["files"]) > 3 and all(
        (tmp_path / file).stat().st_size for file in sweep.manifest["files"]
    )
    TRUTHS.get(name, len)(rows)
