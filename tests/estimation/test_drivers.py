"""The ways of running one search must agree: on one core or several, in turn or in lock step, on any device."""

import json
import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtail as jt
from jaxtail.estimation import driven_search
from jaxtail.estimation.dependence_class import profile_interval
from jaxtail.estimation.lock_step import in_lock_step
from jaxtail.estimation.problem import pose
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.runtime.devices import policy_for

COORDS = np.random.default_rng(0).random((3, 2))
MODEL = jt.HuserWadsworth(0.6, correlation=jt.PoweredExponential(0.5, 1.0))


def data_sets(count, model=MODEL, coords=COORDS, rows=500):
    keys = jax.random.split(jax.random.key(1), count)
    return keys, jax.vmap(lambda key: jt.sample(key, model, rows, coords))(keys)


@pytest.mark.headline
def test_the_number_of_cores_changes_no_digit(monkeypatch):
    data = jt.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
    monkeypatch.setattr(driven_search, "_WORTH_A_CORE", 1)
    fits = []
    for cores in 1, 2, 5:
        monkeypatch.setattr(driven_search, "free_cores", partial(int, cores))
        fits.append(jt.fit(data))
    for fit in fits[1:]:
        assert (fit.params, fit.se, fit.loglik, fit.profile) == (
            fits[0].params,
            fits[0].se,
            fits[0].loglik,
            fits[0].profile,
        )


@pytest.mark.slow
def test_lock_step_gives_the_serial_fits_and_statuses():
    keys, batch = data_sets(9)
    batch = batch.at[0].multiply(0.9).at[5, 0, 0].set(7.0)  # No exceedance; not uniform.

    def fits(lanes):
        fit = partial(jt.fit_censored, model=MODEL, coords=COORDS, fixed=["smooth"], lanes=lanes)
        return jax.jit(jax.vmap(lambda key, u: fit(key, u=u)))(keys, batch)

    serial, together = fits(1), fits(4)
    assert serial.status.tolist() == together.status.tolist() and serial.ok.sum() == 7
    assert_allclose(together.loglik, serial.loglik, atol=1e-3)
    for name in "delta", "range":
        assert_allclose(together.params[name], serial.params[name], rtol=1e-3)
        assert_allclose(together.se[name], serial.se[name], rtol=1e-2)


@pytest.mark.slow
def test_refilled_lanes_are_mostly_busy():
    model = jt.HuserWadsworth(0.6, correlation=jt.Bivariate(0.5))

    def problem(key, u):
        likelihood = Pairwise.prepare(Sample(u, None, jnp.array(0.9)), "partial", True)
        return pose(key, likelihood, model, jnp.ones(2, bool), jnp.ones(()), jnp.array(False))

    pool = jax.jit(lambda *given: in_lock_step(jax.vmap(problem)(*given), 16))(*data_sets(64, model, None, 200))
    assert 0.7 < pool.useful_share < 1


@pytest.mark.headline
@pytest.mark.parametrize("work", ["likelihood", "batched fit", "simulation", "risk"])
def test_programs_lower_for_cuda_with_no_call_to_the_host(work):
    keys, batch = data_sets(4)

    def loglik(model):
        return jt.censored_contributions(keys[0], model, batch[0], COORDS).sum()

    def fits(model):
        return jax.vmap(lambda key, u: jt.fit_censored(key, model, u, COORDS, lanes=2).params)(keys, batch)

    def draws(model):
        others = jt.BrownResnick(), jt.LocalScales(), jt.Student()
        return [jt.sample(keys[0], each, 10, COORDS) for each in (model, *others)]

    def risk(model):
        return jt.exceedance_probability(keys[0], model, jnp.full(3, 0.99), 2, COORDS).log_probability

    function = {"likelihood": jax.grad(loglik), "batched fit": fits, "simulation": draws, "risk": risk}[work]
    program = jax.jit(lambda x: jax.tree.leaves(function(MODEL.from_vector(x))))
    text = jax.export.export(program, platforms=["cuda"])(MODEL.to_vector()).mlir_module()
    assert "callback" not in text and "lapack" not in text


SHARED_OUT = """
import json, sys
import jaxtail as jt
from jaxtail.sweep import batch

def programs(*arguments, own=batch._programs):
    found = own(*arguments)
    used.update(str(device) for sharding in found[0][-1][0].output_shardings.values() for device in sharding.device_set)
    return found

def mean(key, settings):
    return {"mean": jt.sample(key, jt.Gaussian(correlation=jt.Bivariate(0.5)), 50).mean()}

used, batch._programs = set(), programs
sweep = jt.run_sweep({"replicates": 24}, sys.argv[1], function=mean, device="cpu", lanes=4, batch_size=4)
print(json.dumps([sorted(used), sweep.results()["mean"].tolist()]))
"""


@pytest.mark.headline
def test_batches_are_shared_among_two_devices(tmp_path):
    def run(devices):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
        return json.loads(
            subprocess.check_output([sys.executable, "-c", SHARED_OUT, tmp_path / str(devices)], env=environment)
        )

    (one, alone), (two, shared) = run(1), run(2)
    assert (len(one), len(two)) == (1, 2) and shared == alone and len(set(shared)) == 24


def test_the_policy_suits_a_cpu_and_refuses_what_is_not_there():
    assert policy_for("cpu").lanes is None and policy_for("cpu", 32).lanes == 32
    with pytest.raises(jt.InputError, match="finds no tpu device"):
        policy_for("tpu")
    with pytest.raises(jt.InputError, match="lanes"):
        policy_for("cpu", 0)


def test_a_small_delta_is_interpolated_in_its_square():
    values = np.array([0, 0.2, 0.4])
    assert profile_interval(MODEL.transition, values, 1.959964 * (values / 0.3) ** 2) == pytest.approx((0, 0.3))
