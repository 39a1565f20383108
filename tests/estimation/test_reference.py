import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtail import censored_contributions
from tests.cases import CASES, arrays, label, model_of

# Each family and shape costs a compilation.
QUICK_FIRST = [pytest.param(c, marks=[pytest.mark.slow] * (c["model"] not in ("hw", "gaussian", "hot"))) for c in CASES]


def rows(case, points):
    u, coords = arrays(case["data"])
    settings = {"censoring": case["censoring"], "points": points}
    return censored_contributions(jax.random.key(0), model_of(case), u, coords, **settings)


@pytest.mark.parametrize("case", QUICK_FIRST, ids=label)
def test_the_total_at_default_precision_and_every_row(case):
    assert np.sum(rows(case, 256)) == pytest.approx(case["loglik"], abs=0.1 if case["data"] == "twelve" else 0.02)
    assert_allclose(rows(case, 2**13), case["rows"], atol=max(case["accuracy"], 1e-3), rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=label)
def test_every_row_to_the_accuracy_of_the_reference(case):
    # The reference itself is only good to 3e-6 at delta = 0.5.
    accuracy = 3e-6 if case["params"].get("delta") == 0.5 else case["accuracy"]
    assert_allclose(rows(case, 2**14 if case["data"] == "twelve" else 2**19), case["rows"], atol=accuracy, rtol=0)
