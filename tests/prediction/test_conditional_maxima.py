import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtail as jt
from jaxtail.prediction.conditional_maxima import conditional_maxima
from tests.cases import scattered

COORDS = scattered(12)
DISTANCES = np.linalg.norm(COORDS[:, None] - COORDS, axis=-1)
FIELDS = {"brown-resnick": (DISTANCES / 0.5, None), "extremal-t": (np.exp(-DISTANCES / 0.5), 4.0)}


@pytest.mark.parametrize("df", [None, 1.0, 3.0])
def test_given_one_site_the_law_is_the_pairs_own(df):
    matrix, v = np.array([[1, 0.6], [0.6, 1]]) if df else np.array([[0, 0.6], [0.6, 0]]), np.array([0.3, 0.7, 0.95])
    found = conditional_maxima(np.random.default_rng(0), matrix, df, np.array([0.8]), 4000)

    def share(x, y):
        if df:
            return stats.t.cdf(((x / y) ** (1 / df) - 0.6) * ((df + 1) / 0.64) ** 0.5, df + 1)
        return stats.norm.cdf(0.3**0.5 + np.log(x / y) / 1.2**0.5)

    x, y = -np.log(0.8), -np.log(v)
    assert_allclose((found < v).mean(axis=0), np.exp(x - x * share(x, y) - y * share(y, x)) * share(x, y), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("model", FIELDS)
def test_hidden_values_are_uniform_among_the_draws(model):
    rows, rng = jt.simulate(model, COORDS, rows=150, fix={"range": 0.5}).values, np.random.default_rng(0)
    found = np.array([conditional_maxima(rng, *FIELDS[model], row[:8], 19) for row in rows])
    for summary in np.max, np.min, np.ptp:
        ranks = np.sum(summary(found, axis=2) < summary(rows[:, 8:], axis=1)[:, None], axis=1)
        assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 0.001
    assert np.corrcoef(found.mean(axis=1).ravel(), rows[:, 8:].ravel())[0, 1] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("model", ["schlather", "inverted-brown-resnick"])
def test_predict_passes_through_the_observed_maxima(model):
    data = jt.simulate(model, COORDS, rows=60, fix={"range": 0.5})
    maxima = 30 - 5 * np.log(-np.log(data.values))
    fit = jt.fit(maxima, COORDS, model=model, margins="gev")
    found = jt.predict(fit, maxima, np.vstack([COORDS[:3] + 1e-5, [[0.5, 0.5]]]), row=3, draws=200)
    assert_allclose(found.quantiles[1, :3], maxima[2, :3], atol=0.5)
    assert np.ptp(found.quantiles[:, 3]) > 5 * np.ptp(found.quantiles[:, :3], axis=0).max()
