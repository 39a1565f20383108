"""The likelihoods of Huser and Wadsworth's (2019) Table 2, written out again from their formulas with SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize.elementwise import find_root

import jaxtail as jt


def semiparametric(values):
    level = np.quantile(values, 0.95)
    excesses = values[values > level] - level
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    tail = 1 - len(excesses) / len(values) * stats.genpareto.sf(values - level, shape, 0, scale)
    return np.where(values > level, tail, stats.rankdata(values) / (len(values) + 1))


def over_unit_interval(f):
    return integrate.quad_vec(f, 0, 1, epsrel=1e-7)[0]


def jointly_censored(u, survival, pdf, density, both_below):
    extreme = u[(u > 0.95).any(axis=1)]
    levels = np.append(extreme, 0.95)
    x = np.exp(find_root(lambda t, p: survival(np.exp(t)) - p, (-15.0, 8.0), args=(1 - levels,)).x)
    pairs = x[:-1].reshape(-1, 2)
    terms = np.log(density(*pairs.T)) - np.log(pdf(pairs)).sum(axis=1)
    return terms.sum() + (len(u) - len(extreme)) * np.log(both_below(x[-1]))


def wadsworth(u, xi, alpha):
    radius, angle = stats.genpareto(xi), stats.beta(alpha, alpha)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    v = angle.ppf((nodes + 1) / 4)
    ratio = v / (1 - v)
    return jointly_censored(
        u,
        lambda x: radius.sf(x) / 2 + radius.sf(x[..., None] / ratio) @ weights / 4,
        lambda x: radius.pdf(x) / 2 + radius.pdf(x[..., None] / ratio) / ratio @ weights / 4,
        lambda x, y: radius.pdf(np.maximum(x, y)) * angle.pdf(x / (x + y)) * np.maximum(x, y) / (x + y) ** 2,
        radius.cdf,
    )


def inverted_dirichlet(u, delta, alpha, beta):
    def survival(x):
        return (delta * np.exp(-x / delta) - (1 - delta) * np.exp(-x / (1 - delta))) / (2 * delta - 1)

    def given_r(x, y, t):
        """R's density times its range, and W's joint survival function and density."""
        most = np.minimum(x, y) / delta
        v, w = ((z - delta * most * t) / (1 - delta) for z in (x, y))
        q = alpha * w / (alpha * w + beta * v)
        by_v, by_w = stats.beta.sf(q, alpha + 1, beta), stats.beta.cdf(q, alpha, beta + 1)
        cross = stats.beta.pdf(q, alpha + 1, beta) * q * (1 - q) / w
        above = most * np.exp(-most * t - v * by_v - w * by_w)
        return above, above * (by_v * by_w + cross) / (1 - delta) ** 2

    return jointly_censored(
        u,
        survival,
        lambda x: (np.exp(-x / delta) - np.exp(-x / (1 - delta))) / (2 * delta - 1),
        lambda x, y: over_unit_interval(lambda t: given_r(x, y, t)[1]),
        lambda x: 1 - 2 * survival(x) + np.exp(-x / delta) + over_unit_interval(lambda t: given_r(x, x, t)[0]),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "loglik", "aic"),
    [
        (jt.Wadsworth(0.5392, 0.5885), wadsworth, 265.5),
        (jt.HuserWadsworthDirichlet(0.4868, 0.02345, 88.78), inverted_dirichlet, 266.4),
    ],
    ids=["wadsworth", "hw-dirichlet"],
)
def test_the_manuals_table(shared_data, model, loglik, aic):
    values = pd.read_csv(shared_data / "wavesurge.csv").to_numpy()
    expected = loglik(np.column_stack([semiparametric(column) for column in values.T]), **model.params)
    u = jt.semiparametric_transform(values, jt.fit_tails(values, 0.95))
    found = jt.censored_contributions(jax.random.key(0), model, u, threshold=0.95, censoring="joint").sum()
    assert found == pytest.approx(expected, abs=0.02)
    assert 2 * (len(model.params) - expected) == pytest.approx(aic, abs=0.05)
