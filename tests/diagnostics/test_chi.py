import numpy as np
from numpy.testing import assert_allclose

from jaxtail import empirical_chi_u


def test_counts_complete_rows_only():
    u = np.array([[0.9, 0.95], [0.9, 0.1], [0.2, 0.3], [0.1, 0.85], [0.99, np.nan]])
    assert_allclose(empirical_chi_u(u, np.array([0.0, 0.8, 0.999])), [1, 0.5, np.nan])
