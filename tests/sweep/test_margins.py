"""The data's own distributions, and the margins that a study fits by default."""

import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxtail as jt
from jaxtail.sweep import store
from jaxtail.sweep.design import Design, world_of
from jaxtail.sweep.study import plan_study

STUDY = {"replicates": 1, "model": {"model": "logistic"}}


def simulate(**design):
    stage = world_of({"name": "gaussian"}, Design.parse({"rows": 500, "sites": 4} | design)).simulation
    return np.asarray(jax.jit(stage.__call__)(jax.random.key(0), {})["u"])


def test_sites_take_the_distributions_in_turn():
    laws = [stats.gamma(0.6), stats.lognorm(0.5), stats.weibull_min(2.5), stats.gamma(0.6)]
    truth = np.column_stack([law.ppf(u) for law, u in zip(laws, simulate().T, strict=True)])
    distributions = [{"gamma": 0.6}, {"lognormal": 0.5}, {"weibull": 2.5}]
    np.testing.assert_allclose(simulate(distributions=distributions, rounding=0.25), np.round(4 * truth) / 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": {"distributions": [{"gama": 2.0}]}}, "'gamma'"),
        ({"design": {"rounding": 0.1}}, "Rounding needs"),
        ({"design": {"distributions": [{"gamma": 2.0}]}, "estimator": {"margins": "uniform"}}, "no known margins"),
        ({"estimator": {"method": "test"}}, "spans both classes"),
        ({"estimator": {"replicates": 5}}, "20 replicates or more"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(jt.InputError, match=message):
        jt.plan_sweep(STUDY | change)


@pytest.mark.parametrize(
    ("method", "margins"), [("censored", "smoothed"), ("pairwise", "smoothed"), ("maxima", "rank")]
)
def test_the_default_is_that_of_a_fit(method, margins):
    (cell,) = plan_study(STUDY | {"estimator": {"method": method}}).cells
    assert cell.recipe.stages[1].margin.name == margins


def test_a_folder_keeps_the_default_that_it_began_with(tmp_path):
    manifest = store.write_manifest(tmp_path, plan_study(STUDY), [])
    (tmp_path / "parts" / "cell").mkdir(parents=True)
    (tmp_path / "parts" / "cell" / "0-1.npz").touch()
    assert store.default_margins(tmp_path) == manifest.pop("default_margins") == "smoothed"
    (tmp_path / store.MANIFEST).write_text(json.dumps(manifest))
    assert store.default_margins(tmp_path) == "rank"
