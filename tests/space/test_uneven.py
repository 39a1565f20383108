import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform

import jaxtail as jt
from jaxtail.analysis.preparation import prepare
from jaxtail.estimation.by_events.correlations import nearest_valid

COORDS = np.random.default_rng(1).random((6, 2))
SITES = pd.DataFrame({"site": list("abcdef"), "x": COORDS[:, 0], "y": COORDS[:, 1], "alt": [5, 900, 40, 300, 120, 10]})
DATA = pd.DataFrame(np.random.default_rng(2).random((300, 6)), columns=SITES.site)


def paciorek(ranges):
    mean = (ranges[:, None] ** 2 + ranges**2) / 2
    return np.outer(ranges, ranges) / mean * np.exp(-np.linalg.norm(COORDS[:, None] - COORDS, axis=-1) / mean**0.5)


def test_a_range_that_varies_over_the_map():
    varying = jt.VaryingRange(jt.PoweredExponential(0.3), [2.0, -1.0])
    assert_allclose(varying._numbers(COORDS), paciorek(0.3 * np.exp(COORDS @ [2, -1])), rtol=1e-12)


def test_a_range_that_varies_with_a_covariate_survives_picking_columns():
    dataset = jt.read_data(jt.read_data(DATA, SITES[::-1]), columns=list("abcdef"))
    analysis = prepare(dataset, "gaussian", {"range_slopes[0]": -0.7, "range": 0.3}, range_by="alt")
    standard = (SITES.alt - SITES.alt.mean()).to_numpy() / SITES.alt.std(ddof=0)
    assert_allclose(analysis.model.correlation._numbers(COORDS), paciorek(0.3 * np.exp(-0.7 * standard)), rtol=1e-9)
    assert analysis.settings.range_by == ("alt",)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (SITES, {"range_by": "height"}, "Unknown column of numbers"),
        (SITES.assign(alt=[1, 2, None, 4, 5, 6]), {"range_by": "alt"}, "'c' has no value of alt"),
        (SITES.assign(alt=2 * SITES.x), {"range_by": "x,alt"}, "follows from the others"),
        (SITES, {"model": "brown-resnick", "varying_range": True}, "stationary correlation"),
        (SITES, {"model": "student", "per_pair": True}, "not student"),
        (SITES, {"model": "auto", "method": "pairwise"}, "record's events"),
        (SITES, {"model": "hw-local", "cutoff": 0.5}, "takes no `cutoff`"),
        (SITES, {"model": "auto", "threshold": [0.9] * 5 + [0.8]}, "one threshold"),
        (None, {"model": "conditional-spatial"}, "with coordinates"),
        (None, {}, "`per_pair`"),
    ],
)
def test_bad_requests(sites, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.fit(DATA, sites, **options)


def test_pairs_keep_their_values_and_extend_validly_to_new_places():
    own, new = paciorek(0.3 * np.exp(3 * COORDS[:, 0])), np.random.default_rng(3).random((20, 2))
    pairs = jt.PerPair(COORDS, jt.Nugget(jt.PoweredExponential(0.5)), squareform(own, checks=False))
    matrix = np.asarray(jax.jit(lambda pairs: pairs.matrix(np.vstack([COORDS[::-1], new])))(pairs))
    assert_allclose(matrix[:6, :6], own[::-1, ::-1], atol=1e-12)
    assert_allclose(np.diag(matrix), 1)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert_allclose(pairs._numbers(COORDS[[4, 1]]), own[np.ix_([4, 1], [4, 1])])


@given(st.lists(st.floats(-0.9, 0.99), min_size=10, max_size=10))
def test_any_pairs_become_a_valid_matrix_that_then_stays(values):
    valid = nearest_valid(np.array(values))
    assert np.linalg.eigvalsh(squareform(valid) + np.eye(5))[0] > 0
    assert_allclose(nearest_valid(valid), valid, atol=1e-3)
