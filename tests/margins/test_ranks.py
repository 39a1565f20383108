import jax
import numpy as np
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import rankdata

from jaxtail.margins.ranks import rank_transform


def scipy_ranks(values):
    return rankdata(values, axis=-2, nan_policy="omit") / (np.sum(~np.isnan(values), -2, keepdims=True) + 1)


@given(arrays(float, (12, 3), elements=st.sampled_from([np.nan, -np.nan, -np.inf, -2, -0.0, 0, 1, 1e300])))
def test_ties_and_missing_values_match_scipy(values):
    np.testing.assert_array_equal(rank_transform(values), scipy_ranks(values))


def test_every_count_divides_exactly_so_a_rank_on_the_threshold_does_not_exceed_it():
    values = np.where(np.tri(200), np.arange(200.0)[:, None], np.nan)
    np.testing.assert_array_equal(rank_transform(values), scipy_ranks(values))


def test_batches_and_vmap_agree():
    values = np.random.default_rng(0).integers(0, 9, (2, 30, 3))
    np.testing.assert_array_equal(rank_transform(values), scipy_ranks(values))
    np.testing.assert_array_equal(jax.vmap(rank_transform)(values), scipy_ranks(values))


def test_one_row():
    np.testing.assert_array_equal(rank_transform(np.array([[3.0, np.nan]])), [[0.5, np.nan]])
