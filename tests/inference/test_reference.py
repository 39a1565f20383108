import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtail import censored_contributions
from tests.cases import CASES, arrays, label, model_of


@pytest.mark.parametrize("case", CASES, ids=label)
def test_every_row_and_the_total(case):
    u, coords = arrays(case["data"])

    def rows(points):
        settings = {"censoring": case["censoring"], "points": points}
        return censored_contributions(jax.random.key(0), model_of(case), u, coords, **settings)

    twelve = case["data"] == "twelve"
    # The reference itself is only good to 3e-6 at delta = 0.5.
    accuracy = 3e-6 if case["params"].get("delta") == 0.5 else case["accuracy"]
    assert_allclose(rows(2**14 if twelve else 2**19), case["rows"], atol=accuracy, rtol=0)
    assert np.sum(rows(256)) == pytest.approx(case["loglik"], abs=0.1 if twelve else 0.02)
