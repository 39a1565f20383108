from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxtail as jt
from jaxtail.estimation.m_estimator import RECTANGLES
from jaxtail.estimation.survival_counts import Ranks, areas
from jaxtail.io.stored.fits import to_json
from jaxtail.models.survival_tail import PowerTail, rectangle_integrals
from jaxtail.presentation.plots.m_estimates import draw_m_estimates

BOXES = np.array(RECTANGLES, float)
M = {"method": "m-estimator"}
VICTORIA = {"model": "inverted-brown-resnick", "joint_exceedances": 400}


@pytest.fixture(scope="module")
def victoria(shared_data):
    return jt.read_data(shared_data / "victoria_rain.csv", shared_data / "victoria_rain_sites.csv", distance="planar")


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(0)
    return rng.normal(size=(5000, 1)) + rng.normal(size=(5000, 2))


def table_1(lam, x, y):
    least, most = min(x, y), max(x, y)
    if lam < 1:
        return ((2 - lam) * least - lam * least ** (1 / lam) * most ** (1 - 1 / lam)) / (2 * (1 - lam))
    return (lam * least * most ** (lam - 1) - (2 - lam) * least**lam) / (2 * (lam - 1))


@pytest.mark.parametrize("lam", [0.4, 1.0, 1.6, 2.0])
def test_random_scale_is_table_1_and_its_integrals_are_right(lam):
    near = lam + 1e-7 * (lam == 1)
    found = jax.jit(lambda model: rectangle_integrals(model.c, BOXES))(jt.RandomScale(lam))
    assert jt.RandomScale(lam).c(0.3, 1.7) == pytest.approx(table_1(near, 0.3, 1.7), rel=1e-6)
    for value, box in zip(found[2:4], BOXES[2:4], strict=True):
        assert value == pytest.approx(
            integrate.dblquad(lambda y, x: table_1(near, x, y), *box, epsabs=1e-6)[0], rel=1e-5
        )


def test_power_integrals_in_closed_form():
    expected = np.diff(BOXES[:, :2] ** 1.7)[:, 0] * np.diff(BOXES[:, 2:] ** 1.7)[:, 0] / 1.7**2
    assert jax.jit(lambda: rectangle_integrals(PowerTail(0.7).c, BOXES))() == pytest.approx(expected, rel=1e-8)


def test_areas_integrate_the_empirical_function(pair):
    values, grid = pair[:500], (np.arange(100) + 0.5) / 100 + 0.5
    ranks = Ranks.of(stats.rankdata(values, axis=0) / 501)
    c = jt.empirical_survival_tail(values, grid[:, None], grid, 100)
    joint = np.sum(ranks.descending.max(axis=0) <= 100)
    assert areas(ranks, np.array([0, 1]), 100, BOXES)[1][2].sum() == pytest.approx(joint * float(c.mean()), rel=1e-5)


@pytest.mark.slow
def test_victoria(victoria, tmp_path):
    fit = jt.fit(victoria, **VICTORIA, **M)
    assert fit.m_estimate.derived == pytest.approx({"alpha": 1.55, "beta": 2.24}, abs=0.02)
    expected = pd.read_csv(Path(__file__).parents[1] / "reference" / "m_estimator_victoria_pairs.csv")
    found = {frozenset([pair.site1, pair.site2]): pair for pair in fit.m_estimate.pairs}
    pairs = pd.DataFrame([found[frozenset(names)] for names in zip(expected.site1, expected.site2, strict=True)])
    assert pairs.theta.to_numpy() == pytest.approx(expected.theta.to_numpy(), abs=0.005)
    assert list(pairs.k) == list(expected.k)
    jt.save_fit(tmp_path / "fit.json", fit)
    assert to_json(jt.load_fit(tmp_path / "fit.json")) == to_json(fit)
    table = jt.m_stability(fit, victoria, [4000, 12_000])
    assert "reaches tied values" in table.status[1] and np.isnan(table.range[1])
    assert len(draw_m_estimates(fit, table).axes) == 3


@pytest.mark.slow
def test_victoria_jointly(victoria):
    fit = jt.fit(victoria, **VICTORIA, method="m-estimator-joint")
    assert fit.m_estimate.derived == pytest.approx({"alpha": 1.574, "beta": 2.242}, abs=0.005)


@pytest.mark.headline
def test_a_family_of_ones_own(pair):
    class Product(jt.SurvivalTail):
        eta: float = jt.parameter(0.8, jt.positive(0.5, 1))

        def c(self, x, y):
            return (x * y) ** (0.5 / self.eta)

    fit = jt.fit(pair, model=Product(), k=500, **M)
    assert abs(fit.params["eta"] - 0.75) < 0.05 + 2 * fit.se["eta"]  # A Gaussian pair converges slowly.
    assert (fit.loglik, fit.dependence) == (None, "assumed asymptotic independence")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth", "expected", "method"),
    [
        ("inverted-husler-reiss", {"lam": 0.6745}, {"theta": 0.75}, "m-estimator"),
        (
            "inverted-asymmetric-logistic",
            {"alpha": 0.5, "asym1": 0.44, "asym2": 0.94},
            {"theta1": 0.746, "theta2": 0.911},
            "m-estimator",
        ),
        ("random-scale", {"lam": 0.4}, None, "m-estimator"),
        ("logistic", {"alpha": 0.5}, None, "m-estimator"),
        ("brown-resnick", {"range": 1.0, "smooth": 1.0}, None, "m-estimator"),
        ("schlather", {"range": 1.0, "smooth": 1.0}, None, "m-estimator-joint"),
    ],
)
def test_families_are_recovered(model, truth, expected, method):
    fit = jt.fit(jt.simulate(model, rows=200_000, fix=truth), model=model, joint_exceedances=1000, method=method)
    assert all(abs(fit.params[name] - value) < 3.5 * fit.se[name] for name, value in (expected or truth).items()), fit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint_exceedances": 3}, "from 10 to 5,000"),
        ({"joint_exceedances": 50, "k": 50}, "not both"),
        ({"k": 10}, "too few joint exceedances"),
        ({"rectangles": [[0, 1, 1, 0], [0, 1, 0, 1]]}, "x0 < x1"),
        ({"rectangles": [[0, 1, 0, 1]]}, "at least 2 different"),
        ({"threshold": 0.9}, "works from ranks"),
        ({"model": "hw"}, "not hw"),
        ({"method": None, "k": 100}, "needs method='m-estimator'"),
    ],
)
def test_bad_requests(pair, options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.fit(pair, **{"model": "inverted-husler-reiss"} | M | options)
