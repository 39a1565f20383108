from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtail as jt
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.pairwise import Pairwise
from tests.cases import arrays, finite_difference

U, COORDS = arrays("three")
THRESHOLD = np.array([0.95, 0.9, 0.93])


@jax.jit
def pairwise(model, cutoff=np.inf, u=U, threshold=THRESHOLD):
    likelihood = Pairwise.prepare(Sample(u, COORDS, threshold, cutoff), "partial", False)
    return likelihood.evaluate(model, jnp.ones(len(model.params)), None), likelihood.rows.counts


def hw(delta):
    return jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(0.5, 1.0))


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.0, 0.5, 0.8])
def test_it_is_the_sum_of_the_pairs_likelihoods(delta):
    distances, logliks = [], []
    for pair in map(list, combinations(range(3), 2)):
        u = np.where(np.isnan(U[:, pair]).any(axis=1, keepdims=True), np.nan, U[:, pair])
        distances.append(np.linalg.norm(np.subtract(*COORDS[pair])))
        model = jt.HuserWadsworth(delta, correlation=jt.Bivariate(np.exp(-distances[-1] / 0.5)))
        rows = jt.censored_contributions(jax.random.key(0), model, u, threshold=THRESHOLD[pair], points=2**15)
        logliks.append(float(rows.sum()))
    assert pairwise(hw(delta), np.inf)[0].value == pytest.approx(sum(logliks), abs=5e-3)
    assert pairwise(hw(delta), 1.001 * min(distances))[0].value == pytest.approx(
        logliks[np.argmin(distances)], abs=5e-3
    )


def test_derivatives_match_finite_differences():
    model = hw(0.5)
    found, counts = pairwise(model, np.inf, U, THRESHOLD)
    expected = [
        finite_difference(lambda m: pairwise(m, np.inf, U, THRESHOLD)[0].value, model, name) for name in model.params
    ]
    assert_allclose(found.gradient, expected, rtol=1e-3)
    shift = np.array([1e-8, 0, 0])
    up, down = (pairwise(model, np.inf, U + sign * shift, THRESHOLD + sign * shift)[0].value for sign in (1, -1))
    assert counts @ found.extra.by_levels[:, 0] == pytest.approx(float(up - down) / 2e-8, rel=1e-3)


def test_equal_ranks_at_close_sites_leave_the_gradient_finite():
    u = np.where(U > THRESHOLD, 0.97, U)
    model = hw(0.5).replace(range=30.0)
    expected = finite_difference(lambda m: pairwise(m, np.inf, u, THRESHOLD)[0].value, model, "delta")
    assert pairwise(model, np.inf, u, THRESHOLD)[0].gradient[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sites", "truth", "method"),
    [
        ("hw", 30, {"delta": 0.6, "range": 0.5, "smooth": 1.0}, "pairwise"),
        ("hw-inverted-brown-resnick", 20, {"delta": 0.45, "range": 0.5, "smooth": 1.0}, None),
        ("student", 12, {"df": 3.0, "range": 0.5, "smooth": 1.0}, "pairwise"),
        ("hot", 12, {"beta": 0.5, "gamma": 1.0, "range": 0.5, "smooth": 1.0}, None),
        ("hot-gpd", 12, {"xi": 0.3, "range": 0.5, "smooth": 1.0}, None),
        ("hw-dirichlet", None, {"delta": 0.55, "alpha": 3.0, "beta": 0.5}, None),
        ("wadsworth", None, {"xi": 0.2, "alpha": 2.0}, None),
    ],
)
def test_fits_recover_the_truth(model, sites, truth, method):
    data = jt.simulate(model, sites, rows=4000, fix=truth)
    fit = jt.fit(data, model=model, method=method, threshold=0.9)
    print(fit)
    for name, value in truth.items():
        assert name in fit.on_boundary or abs(fit.params[name] - value) < 3.5 * fit.se[name]


@pytest.mark.slow
def test_two_sites_find_a_maximum_beyond_the_dip_near_0_8():
    def shortfall(seed):
        data = jt.simulate("hw", 2, fix={"delta": 0.9, "range": 0.5}, seed=seed)
        fits = (
            jt.fit(data, margins="uniform", method="pairwise", fix=fix, throw=False) for fix in ({"delta": 0.92}, {})
        )
        return next(fits).loglik - next(fits).loglik

    assert max(map(shortfall, range(40))) < 0.05
