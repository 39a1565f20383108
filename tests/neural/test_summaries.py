"""What the networks see, against plain loops; and their posterior, against SciPy."""

from itertools import combinations

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.registry import Ranked
from jaxtail.models.registry import build_model
from jaxtail.neural import summaries
from jaxtail.neural.class_summaries import class_summaries
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.layers import Dense
from jaxtail.neural.mixture import COMPONENTS, NormalMixture, outputs_for
from jaxtail.neural.storm_shapes import storm_shapes
from jaxtail.neural.summaries import autocorrelations, excesses_of, pair_counts, ranked_groups, row_summaries
from jaxtail.options import SpaceOptions


def record_with_gaps(seed=0, rows=400, sites=5):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, sites)) + rng.standard_normal((rows, 1))
    return ranks_of(np.where(rng.random(values.shape) < 0.2, np.nan, values))


def test_counts_of_pairs_are_those_of_a_loop():
    u = record_with_gaps()
    record = excesses_of(u, 0.8, 320)
    hits, trials = pair_counts(record, record)
    first, second = np.log((1 - 0.8) / (1 - u[:, [1, 3]].T))
    for place, (high, low) in enumerate(summaries._COINCIDENCES):
        given_first = (first > record.levels[high]) & ~np.isnan(second)
        assert trials[place, 1, 3] == given_first.sum()
        assert hits[place, 1, 3] == np.sum(given_first & (second > record.levels[low]))
    for place, (level, wave) in enumerate(summaries._LEVEL_AND_WAVE, len(summaries._COINCIDENCES)):
        gaps = (first - second)[np.minimum(first, second) > record.levels[level]]
        assert hits[place, 1, 3] == pytest.approx(np.sum(np.sin(0.7 * 3**wave * gaps / 2) ** 2), abs=1e-3)


def test_the_chance_that_three_sites_exceed_is_that_of_every_triple():
    u = record_with_gaps()
    all_three = one = 0.0
    for row in u:
        is_over = row[~np.isnan(row)] > 0.8
        if len(is_over):
            all_three += np.mean([all(picks) for picks in combinations(is_over, min(3, len(is_over)))])
            one += is_over.mean()
    expected = np.log((5 * all_three + 0.5) / (5 * (one - all_three) + 0.5))
    assert row_summaries(excesses_of(u, 0.8, 320))[0] == pytest.approx(expected, abs=1e-4)


def test_the_shapes_of_storms_are_those_of_a_loop():
    u = record_with_gaps(rows=3000)
    pair = np.zeros((1, 5, 5))
    pair[0, 1, 3] = 1
    found = storm_shapes(excesses_of(u, 0.8, 2400), pair)
    storms = np.log(0.2 / (1 - u[~(u <= 0.8).any(axis=1) & ~np.isnan(u).all(axis=1)]))
    variances = np.nanvar(storms, axis=1) + 1e-5
    assert found[0] == pytest.approx(np.log(variances).mean() / 2, abs=1e-3)
    squares = (storms[:, 1] - storms[:, 3]) ** 2 / variances
    assert found[11] == pytest.approx(np.log((np.nansum(squares) + 1) / (np.isfinite(squares).sum() + 1)), abs=1e-3)


def test_jax_gives_what_numpy_gives_from_the_extreme_rows_alone():
    def everything(u):
        record = excesses_of(u, 0.8, 320)
        extreme = record.extreme_rows()
        return pair_counts(extreme, extreme), row_summaries(extreme), autocorrelations(record, 0, (1, 2))

    u = record_with_gaps()
    for ours, theirs in zip(*map(jax.tree.leaves, (everything(u), jax.jit(everything)(u))), strict=True):
        assert_allclose(ours, theirs, atol=2e-3)


@given(st.integers(0, 1000), st.integers(2, 8))
def test_values_under_the_threshold_change_nothing(seed, sites):
    u = record_with_gaps(seed, sites=sites)
    lowered = np.where(u <= 0.8, 0.8 * np.random.default_rng(seed).random(u.shape), u)
    assert_allclose(*(class_summaries(each, 0.8, 0.0).of_record for each in (u, lowered)))


@given(st.integers(0, 1000), st.integers(2, 9))
def test_groups_share_out_every_pair_in_order(seed, sites):
    keys = np.random.default_rng(seed).random((sites, sites))
    keys += keys.T
    groups = ranked_groups(keys, (0, 0.1, 0.5, 1))
    assert_allclose(groups.sum(axis=0), 1 - np.eye(sites))
    assert_allclose(groups.sum(axis=(1, 2)) / sites / (sites - 1), [0.1, 0.4, 0.5])
    assert (np.diff(np.sum(groups * keys, axis=(1, 2)) / groups.sum(axis=(1, 2))) > -1e-12).all()


def test_the_summaries_are_those_that_the_weights_were_trained_on():
    """If this fails, train the classifier again, and give saved networks a new version with a migration."""
    rows = np.arange(1, 401)[:, None]
    u = ranks_of(np.sin(rows * [1.1, 2.3, 3.7, 0.9]) + 2 * np.cos(rows * 0.77))
    found = class_summaries(u, 0.8, 0.0).of_record
    assert [len(found), found.sum(), found @ np.arange(len(found))] == pytest.approx([146, -115.93, -9825.3], rel=1e-3)
    coords = np.array([[0, 0], [1, 0.2], [0.3, 0.9], [2, 1.5]])
    design = TrainingDesign(np.isnan(u), rows[:, 0] > 1, coords, None, 0.8, Ranked())
    found = np.asarray(
        jax.jit(design.summaries)(build_model("hw-lasting", SpaceOptions(anisotropic=True), {}), u, coords)
    )
    assert [len(found), found.sum(), found @ np.arange(len(found))] == pytest.approx([664, -823.13, -362641], rel=1e-3)


def test_an_input_that_never_varied_gets_no_weight():
    x = np.random.default_rng(0).standard_normal((5000, 3)) @ [[1, 1, 0], [0, 1, 0], [0, 0, 0]]
    layer = Dense.whitening(x, 1e-9)
    assert_allclose(np.cov(layer(x)[:, :2].T), np.eye(2), atol=1e-4)
    assert_allclose(layer(x + np.array([0, 0, 9])), layer(x))


def test_the_posteriors_density_and_draws_are_those_of_a_normal_mixture():
    outputs = 0.5 * np.random.default_rng(0).standard_normal(outputs_for(3))
    mixture = jax.tree.map(np.asarray, NormalMixture.of(outputs, 3))
    roots = np.linalg.inv(np.eye(3) - mixture.slopes) * np.exp(mixture.log_scales)[:, None]
    laws = [stats.multivariate_normal(mixture.means[k], roots[k] @ roots[k].T) for k in range(COMPONENTS)]
    weights = np.exp(mixture.log_weights)
    point = np.array([0.3, -1.0, 0.5])
    density = weights @ [law.pdf(point) for law in laws]
    assert mixture.log_density(point, np.zeros(3, bool)) == pytest.approx(np.log(density) + 1.5 * np.log(2 * np.pi))
    scores = special.ndtri(jax.jit(NormalMixture.places)(mixture, np.zeros(3, bool)))
    squares = sum(w * (law.cov + np.outer(law.mean, law.mean)) for w, law in zip(weights, laws, strict=True))
    assert_allclose(scores.T @ scores / len(scores), squares, atol=0.05 * squares.max())
