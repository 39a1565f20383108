import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxtail as jt
from jaxtail.estimation.m_estimator import RECTANGLES
from jaxtail.io.stored.fits import to_json
from jaxtail.models.tail_at_level import count_surface, surface_integrals
from jaxtail.presentation.plots.m_estimates import draw_m_estimates
from jaxtail.space.discs import triple_overlap
from tests.cases import scattered

STORMS = {"range": 1.0, "smooth": 1.0, "radius": 0.5}
INVERTED = {"inverted_range": 1.0, "inverted_smooth": 1.0}
SCHLATHER = jt.RandomSetSchlather(correlation=jt.Discs(**STORMS))
MIXTURE = jt.RandomSetMixture(0.6, correlation=jt.Discs(**STORMS, **INVERTED))
JOINTLY = {"method": "m-estimator-joint"}


def test_the_class_changes_at_the_diameter():
    limits = jax.jit(lambda model, distance: model.limits(jt.pair_at(distance)))
    # Two discs whose centres are one radius apart share 2/3 − √3 / 2π of their area.
    chi = (2 / 3 - 3**0.5 / (2 * np.pi)) * (1 - np.sqrt((1 - np.exp(-0.5)) / 2))
    assert_allclose([limits(SCHLATHER, 0.5), limits(MIXTURE, 0.5)], [[chi, 1], [0.6 * chi, 1]])
    assert_allclose([limits(SCHLATHER, 2.0), limits(MIXTURE, 2.0)], [[0, 0.5], [0, 0.5 / 0.8413447460685429]])
    assert limits(MIXTURE, 0.999)[1] == 1 > limits(MIXTURE, 1.001)[1]


def test_three_discs_against_counted_points():
    rng = np.random.default_rng(0)
    centres = np.concatenate([rng.uniform(-1.2, 1.2, (20, 3, 2)), [[[0, 0], [0.5, 0], [1, 0]]]])
    side = np.linspace(-1, 1, 401)
    points = (side[:, None] + 1j * side).ravel()
    points = points[np.abs(points) < 1]
    counted = [(np.abs(points[:, None] + own[0] - own) < 1).all(axis=1).mean() for own in centres @ [1, 1j]]
    assert_allclose(jax.jit(triple_overlap)(centres), counted, atol=1e-3)


def test_swapping_the_axes_keeps_the_model():
    discs = jt.Discs(0.7, 1.2, 0.5, 0.3, radius=0.4, **INVERTED)

    @jax.jit
    def both(discs):
        turned = discs.canonical(dict.fromkeys(discs.entries, True))
        laws = ((jt.RandomSetMixture(correlation=x).pair_law(), x.matrix(scattered(4))[0, 1:]) for x in (discs, turned))
        return turned.ratio, *(law.derivatives(0.8, 0.9, rho)[0] for law, rho in laws)

    ratio, before, after = both(discs)
    assert ratio == 2
    assert_allclose(before, after)


@pytest.mark.parametrize(
    "model", [jt.RandomSetSchlather(correlation=jt.Matern()), jt.RandomSetMixture(correlation=jt.Discs())]
)
def test_a_correlation_without_the_models_parameters_is_refused(model):
    with pytest.raises(jt.InputError, match="needs a correlation such as Discs"):
        jt.simulate(model, 3, rows=5)


def test_a_mixture_needs_the_joint_estimator():
    data = np.random.default_rng(0).random((500, 5))
    with pytest.raises(jt.InputError, match="Use m-estimator-joint"):
        jt.fit(data, scattered(5), model="max-mixture", method="m-estimator")


@pytest.mark.slow
@pytest.mark.parametrize("distance", [0.02, 0.5, 2.0])
def test_integrals_at_a_level_against_adaptive_quadrature(distance):
    c = jax.jit(count_surface(MIXTURE, 1 / (1 + distance), 500.0, 10_000.0))
    boxes = np.array(RECTANGLES, float)
    expected = [integrate.cubature(lambda z: np.array(c(*z.T)), x[::2], x[1::2], rtol=1e-5).estimate for x in boxes]
    assert_allclose(surface_integrals(c, boxes), expected, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [SCHLATHER, MIXTURE], ids=lambda model: model.name)
def test_risk_against_simulation(model):
    coords, levels = scattered(5), np.linspace(0.8, 0.95, 5)
    counts = (np.asarray(jt.sample(jax.random.key(2), model, 40_000, coords)) > levels).sum(axis=1)
    probability = jax.jit(lambda k: jt.exceedance_probability(jax.random.key(0), model, levels, k, coords))
    for k in 1, 3, 5:
        share = np.mean(counts >= k)
        assert np.exp(probability(k).log_probability) == pytest.approx(share, rel=4 / (share * len(counts)) ** 0.5)


@pytest.mark.slow
def test_the_m_estimator_recovers_the_discs(tmp_path):
    data = jt.simulate(SCHLATHER, 2 * scattered(12), rows=40_000)
    fit = jt.fit(data, model=SCHLATHER.name, **JOINTLY)
    assert all(abs(fit.params[name] - value) < 3.5 * fit.se[name] for name, value in STORMS.items()), fit
    assert fit.se["radius"] < 0.02 and "asymptotic independence between sites further apart" in fit.conclusion
    jt.save_fit(tmp_path / "fit.json", fit)
    assert to_json(jt.load_fit(tmp_path / "fit.json")) == to_json(fit)
    points, curve = draw_m_estimates(fit, jt.m_stability(fit, data, [500])).axes[0].lines
    assert np.abs(points.get_ydata()[np.argsort(points.get_xdata())] - curve.get_ydata()).mean() < 1000**-0.5


@pytest.mark.slow
def test_a_mixtures_standard_errors_are_its_spread_even_with_gaps():
    truth = {"weight": 0.6, "range": 0.3}
    held, scores = INVERTED | {"smooth": 1.0}, []
    for seed in range(60):
        values = jt.simulate("max-mixture", scattered(4), rows=5000, fix=truth | held, seed=seed).values.copy()
        values[:1500, 0] = np.nan
        fit = jt.fit(values, scattered(4), model="max-mixture", fix=held | {"range": 0.3}, **JOINTLY)
        scores.append((fit.params["weight"] - 0.6) / fit.se["weight"])
    assert abs(np.mean(scores)) < 4 / 60**0.5 and abs(np.std(scores) - 1) < 3 / 120**0.5


@pytest.mark.slow
def test_the_likelihood_of_maxima_recovers_the_discs():
    fit = jt.fit(jt.simulate(SCHLATHER, 2 * scattered(12), rows=1000), model=SCHLATHER.name)
    assert all(abs(fit.params[name] - value) < 3.5 * fit.rank_se[name] for name, value in STORMS.items()), fit
