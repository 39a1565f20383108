from dataclasses import field

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtail as jt
from jaxtail.options import SpaceOptions
from jaxtail.space.distance import all_pairs
from jaxtail.space.per_pair import OwnSites
from jaxtail.space.registry import CORRELATIONS, build_correlation
from tests.cases import finite_difference, scattered
from tests.seams.own import VaryingRange, Warped

PLAIN = [member() for member in CORRELATIONS.values() if member is not OwnSites]
SPATIAL = [*(member for member in PLAIN if member.needs_sites), VaryingRange(0.5, [1.0, -2.0]), Warped(0.5)]
SPATIAL.append(jt.VaryingRange(jt.PoweredExponential(0.5), [1.0, -2.0]))
TURNED = [jt.Matern(0.5, 1.5, 2.0, 0.3), jt.PowerVariogram(0.5, 1.5, 2.0, 0.3), jt.StormShape(0.3, 0.1, 0.2)]
MEMBERS = [*(x for x in PLAIN if not x.needs_sites), *SPATIAL, *TURNED, *map(jt.Nugget, SPATIAL)]


@pytest.mark.parametrize("member", MEMBERS, ids=lambda member: member.describe())
def test_conformance(member):
    coords = scattered(5 if member.needs_sites else 2)
    pairs = all_pairs(len(coords))

    @jax.jit
    def views(member):
        offsets = member.at_offsets(coords[pairs[:, 1]] - coords[pairs[:, 0]]) if member.is_stationary else None
        found = member.of_pairs(coords, pairs), member.between(coords[:1], coords[1:]), offsets
        return member.matrix(coords), *found, jax.grad(lambda x: x.matrix(coords).sum())(member)

    matrix, of_pairs, between, at_offsets, slopes = views(member)
    assert_allclose(matrix, matrix.T, rtol=1e-12)
    assert_allclose(np.diag(matrix), 1)
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert_allclose(of_pairs, matrix[*pairs.T], rtol=1e-12)
    assert_allclose(between, matrix[:1, 1:], rtol=1e-12)
    if member.is_stationary:
        assert_allclose(at_offsets, of_pairs, rtol=1e-12)
    else:
        with pytest.raises(jt.InputError, match="not stationary"):
            member.at_offsets(coords)
    for name, slope in slopes.entries.items():
        assert slope == pytest.approx(finite_difference(lambda x: views(x)[0].sum(), member, name), rel=1e-5, abs=1e-8)
    assert set(member.candidates()) - {"ratio", "angle", "cov12", "cov22"} <= set(member.entries)
    assert member.size(coords) == len(coords)


def test_a_subclass_that_changes_the_matrix_changes_its_pairs_and_its_name():
    coords = np.array([[1.0, 0.0], [1.5, 0.0]])
    assert Warped().of_pairs(coords, np.array([[0, 1]]))[0] == pytest.approx(np.exp(-(1.5**3 - 1)))
    assert Warped().name == "Warped"
    with pytest.raises(TypeError, match="could disagree"):
        type("Both", (jt.Correlation,), {"between": print, "matrix": print})


def with_usual(correlation):
    members = {"correlation": field(default=correlation, kw_only=True), "__annotations__": {"correlation": object}}
    return type("Mine", (jt.Gaussian,), members)


def test_a_family_takes_only_correlations_that_suit_it():
    jt.register(VaryingRange)
    options = SpaceOptions(correlation="VaryingRange")
    assert isinstance(build_correlation(jt.Gaussian, options, {}), VaryingRange)
    for own in VaryingRange(slopes=None), jt.Bivariate():
        assert build_correlation(with_usual(own), SpaceOptions(), {}) is own
    for family in jt.BrownResnick, jt.Smith:
        with pytest.raises(jt.InputError, match="takes no VaryingRange"):
            build_correlation(family, options, {})
    with pytest.raises(jt.InputError, match="needs a variogram"):
        jt.simulate(jt.BrownResnick(correlation=jt.Matern()), 3, rows=5)


def test_a_usual_correlation_with_a_nugget_keeps_it_under_other_options():
    options = SpaceOptions(correlation="matern", anisotropic=True)
    family = with_usual(jt.Nugget(jt.PoweredExponential()))
    assert build_correlation(family, options, {}).describe() == "anisotropic matern correlation with a nugget"
    assert "ratio" in build_correlation(family, SpaceOptions(anisotropic=True), {}).params


@pytest.mark.parametrize("method", ["between", "matrix"])
def test_a_mixin_cannot_part_the_matrix_from_the_pairs(method):
    def squared(self, *places):
        return getattr(jt.PoweredExponential, method)(jt.PoweredExponential(), *places) ** 2

    member, coords = type("Mixed", (type("Mixin", (), {method: squared}), jt.PoweredExponential), {})(), jt.pair_at(1.0)
    found = member.matrix(coords)[0, 1], member.of_pairs(coords, np.array([[0, 1]]))[0]
    assert_allclose(found, np.exp(-2))


def test_subclasses_written_for_the_first_release_keep_their_meaning():
    class Held(jt.Bivariate):
        rho: float = 0.7

    class Restarted(jt.PoweredExponential):
        def candidates(self):
            return {"range": np.ones(1)}

    assert Held().matrix(None)[0, 1] == 0.7
    assert Restarted().name == "powexp"


def test_many_lengths_have_few_starting_values():
    class Several(jt.Correlation):
        ranges: list = jt.parameter([1.0] * 6, jt.positive(1e-3, 1e3, length_power=1))

    assert 1 < np.prod([len(values) for values in Several().candidates().values()]) <= 2000
