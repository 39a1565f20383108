import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from jaxtail import Gaussian, HuserWadsworth, InputError, Matern, PoweredExponential, Sites, pair_at
from tests.cases import finite_difference, scattered

LONLAT = Sites(("a", "b", "c"), np.array([[179.5, 60.0], [-179.0, 61.0], [178.0, 58.0]]), "chord")


def test_matern_closed_forms():
    for smooth, expected in [(0.5, np.exp(-1.5)), (1.5, 2.5 * np.exp(-1.5))]:
        assert Matern(2.0, smooth).matrix(pair_at(3.0))[0, 1] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("family", [Matern, PoweredExponential])
def test_gradients_are_finite_and_right_despite_zero_distances(family):
    correlation, total = family(0.5, 1.0, 2.0, 0.3), jax.jit(lambda c: c.matrix(scattered(4)).sum())
    for name, slope in jax.grad(total)(correlation).params.items():
        assert slope == pytest.approx(finite_difference(total, correlation, name), rel=1e-6)


def test_range_lies_along_the_angle():
    correlation = PoweredExponential(2.0, 1.0, 4.0, 0.4)
    assert correlation.matrix(pair_at(2.0, 0.4))[0, 1] == pytest.approx(np.exp(-1))
    assert correlation.matrix(pair_at(0.5, 0.4 + np.pi / 2))[0, 1] == pytest.approx(np.exp(-1))


@given(st.floats(0.1, 10), st.floats(-10, 10))
def test_canonical_anisotropy_is_the_same_field(ratio, angle):
    given = PoweredExponential(300.0, 1.0, ratio, angle)
    canonical = given.canonical(dict.fromkeys(given.params, jnp.array(True)))
    assert canonical.ratio >= 1
    assert abs(canonical.angle) <= np.pi / 2
    assert_allclose(canonical.matrix(LONLAT.coords), given.matrix(LONLAT.coords), rtol=1e-9)


def test_chords_across_the_date_line():
    (lon1, lat1), (lon2, lat2) = np.radians(LONLAT.positions[:2])
    haversine = np.sin((lat2 - lat1) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    east, north, _ = offset = LONLAT.coords[1] - LONLAT.coords[0]
    assert np.linalg.norm(offset) == pytest.approx(2 * 6371.0088 * np.sqrt(haversine), rel=1e-12)
    assert east > 0
    assert north > 0


def test_leaves_are_the_named_parameters():
    model = HuserWadsworth(0.3, correlation=Matern(2.0, 1.5))
    assert model.replace(range=4.0).params == {"delta": 0.3, "range": 4.0, "smooth": 1.5}
    assert sorted(jax.tree.leaves(model)) == [0.3, 1.5, 2.0]
    with pytest.raises(InputError, match="Did you mean 'smooth'"):
        Gaussian().replace(smoth=1)
