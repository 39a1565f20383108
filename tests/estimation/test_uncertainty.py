"""Every kind of uncertainty, on the fits that a release stored."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtail as jt
from jaxtail.analysis.saved_fits import fit_and_posterior
from jaxtail.estimation.uncertainty.choice import uncertainty_of

STORED = Path(__file__).parents[1] / "released" / "4826fe8"


def uncertainty(name):
    return uncertainty_of(*fit_and_posterior(STORED / name))


@pytest.mark.parametrize("name", ["fits/censored.json", "fits/bootstrapped.json", "fits/per-pair.json", "posterior.nc"])
def test_the_draws_spread_as_the_standard_errors_say_and_steady_margins_stay_still(name):
    found = uncertainty(name)
    errors = jt.load_posterior(STORED / name).se if name.endswith(".nc") else found.fit.se
    draws = found.draws(jax.random.key(0), 400)
    assert len(draws) == 400 and all(margin is found.fit.margin for _, margin in draws)
    # A transformed scale, and its limits, matter least for the parameter that is best determined.
    best = min((name for name in errors if errors[name]), key=lambda name: errors[name] / abs(found.fit.params[name]))
    values = np.array([model.entries[best] for model, _ in draws])
    assert values.std() == pytest.approx(errors[best], rel=0.25)
    assert np.median(values) == pytest.approx(found.fit.params[best], abs=errors[best])
    assert [model.entries for model, _ in found.draws(jax.random.key(0), 3)] == [x.model.entries for x in draws[:3]]


def test_a_mixtures_draws_are_its_members_refits_but_its_null_is_itself():
    found = uncertainty("fits/auto.json")
    refits = found.fit.refits
    assert {id(model) for model, _ in found.draws(0, len(refits))} == set(map(id, refits))
    assert found.null_model(0, 5) is found.fit.model


def test_margins_by_formulas_carry_their_errors():
    found = uncertainty("fits/formulas.json")
    record = found.fit.margin_fit
    shapes = np.array([margin.params["shape"][0] for margin in found.margins(0, 4000)])
    assert shapes.mean() == pytest.approx(record.coef["shape.Intercept"])
    # They are widened to the model's own error if that is larger, and for having few blocks of time.
    freedom = record._arrays["freedom"]
    least = max(record.se["shape.Intercept"], record.hessian_se["shape.Intercept"])
    assert_allclose(shapes.std(), least * np.sqrt((freedom + 1) / (freedom - 2)), rtol=0.25)
