import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import TypeAdapter
from scipy import stats

import jaxtail as jt
from jaxtail.margins.registry import MARGINS
from jaxtail.margins.site_scales import AnyScale
from jaxtail.margins.transform import to_uniform
from tests.seams.own import Gumbel

CASES = [(member, kind) for member in (*MARGINS.values(), Gumbel) for kind in member.suits]


@pytest.mark.parametrize(("member", "kind"), CASES, ids=lambda case: getattr(case, "name", case))
def test_conformance(member, kind):
    margin, of_maxima, truth = member(), kind == "maxima", np.random.default_rng(0).random((1000, 2))
    truth[:50, 0] = np.nan
    values = (
        stats.genextreme.ppf(truth, -0.1, 30, 8) if margin.is_estimated else np.array(margin.level(None, 1 - truth))
    )
    dataset, thresholds = jt.Dataset(values, ("a", "b")), None if of_maxima else np.full(2, 0.9)
    margin.check(dataset)
    margin.check_counts(dataset, np.full(2, 95))
    padded, scales, notes = to_uniform(margin, dataset, thresholds)
    u, seen = padded[: len(truth)], ~np.isnan(truth)
    assert np.isnan(padded).sum() == padded.size - seen.sum() and not notes
    assert ((u > 0) & (u < 1))[seen].all()
    assert_allclose(u, truth, atol=2 / len(truth) ** 0.5)  # Kolmogorov's bound, exceeded once in 1,500.
    assert (np.argsort(u, axis=0) == np.argsort(truth, axis=0))[:900].all()
    stored = TypeAdapter(tuple[AnyScale, ...])
    assert stored.validate_json(stored.dump_json(scales)) == scales
    for site, scale in enumerate(scales):
        survival, high = np.asarray(margin.survival(scale, values[:, site])), u[:, site] > 0.92
        assert_allclose(1 - survival, u[:, site], atol=0.03)
        assert_allclose(margin.level(scale, survival[high]), values[high, site], rtol=1e-8)
    simulated = dataclasses.replace(dataset, values=np.asarray(margin._stand_in(truth, 0.1, of_maxima)))
    assert_allclose(to_uniform(margin, simulated, thresholds)[0][: len(truth)], truth, atol=2 / len(truth) ** 0.5)
    assert np.asarray(margin.influence(np.ones(3))).any() == margin.is_estimated


@pytest.mark.headline
def test_a_registered_margin_reaches_fits_files_and_risks(tmp_path):
    jt.register(Gumbel)
    uniform = jt.simulate("logistic", rows=100)
    gumbel = dataclasses.replace(uniform, values=-np.log(-np.log(uniform.values)))
    fit, plain = (
        jt.fit(gumbel, model="logistic", margins="gumbel"),
        jt.fit(uniform, model="logistic", margins="uniform"),
    )
    assert (fit.params, fit.se, fit.rank_se) == (pytest.approx(plain.params), pytest.approx(plain.se, rel=1e-4), None)
    jt.save_fit(tmp_path / "fit.json", fit)
    both = 1 - 2 * np.exp(-np.exp(-6)) + np.exp(-(2 ** fit.params["alpha"]) * np.exp(-6))
    with jax.enable_x64(False):  # As a program that only calls the analyses has it.
        assert jt.risk(tmp_path / "fit.json", level=6).probability.value == pytest.approx(both, rel=1e-9)
