"""The ways of running one search must agree: on one core or several, in turn or in lock step, on any device."""

import json
import os
import subprocess
import sys
from functools import partial
from itertools import count
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtail as jt
from jaxtail.bayes import sampler
from jaxtail.bayes.adjustment import Adjustment
from jaxtail.bayes.chains import step_together
from jaxtail.bayes.priors import Priors
from jaxtail.bayes.target import FixedPoints, Target, prior_at
from jaxtail.bayes.transport import Transport
from jaxtail.estimation import driven_search, kernel
from jaxtail.estimation.dependence_class import profile_interval
from jaxtail.estimation.lock_step import in_lock_step
from jaxtail.estimation.problem import pose
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.margins.registry import margin_for
from jaxtail.margins.transform import fit_and_transform
from jaxtail.models.joint_risk.anchored import by_extreme_rows
from jaxtail.numerics.sobol import salt_of
from jaxtail.prediction.exceedance import FULL_EFFORT
from jaxtail.runtime import cache
from jaxtail.runtime.devices import policy_for
from jaxtail.runtime.lapack import Calls, lapack_calls
from jaxtail.sweep import batch as sweep_batch, run as sweep_run
from tests.runtime.cuda import assert_suits_cuda

COORDS = np.random.default_rng(0).random((3, 2))
PLACES = np.random.default_rng(1).random((5, 2))
LOCAL = jax.tree.map(np.float64, jt.LocalScales())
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


def test_a_fit_compiles_only_its_likelihood_and_plan(monkeypatch):
    compiled = set()

    def noting(kept, key, *rest, own=cache._up_to_date):
        compiled.add(key.function.__name__)
        return own(kept, key, *rest)

    data = jt.simulate("gaussian", 5)
    monkeypatch.setattr(cache, "_up_to_date", noting)
    assert jt.fit(data, model="gaussian", margins="smoothed").ok
    assert compiled == {"answer", "tuned_plan"}


@pytest.mark.headline
def test_a_brief_study_has_the_first_replicates_of_a_long_one(tmp_path, monkeypatch):
    """The one is driven from Python on padded rows, and the other is compiled whole."""
    config = {"replicates": 4, "model": {"name": "hw", "delta": 0.6, "range": 0.5}, "design": {"n_sites": 3}}
    config["estimator"] = {"fix": {"smooth": 1.0}}
    brief = jt.run_sweep(config, tmp_path / "brief").results()
    monkeypatch.setattr(sweep_run, "MOST_IF_BRIEF", 3)
    long = jt.run_sweep(config, tmp_path / "long").results()
    assert brief.ok.all() and brief.status.tolist() == long.status.tolist()
    numbers = long.select_dtypes("number").columns
    assert_allclose(brief[numbers], long[numbers], rtol=1e-4)


def test_a_brief_study_holds_its_likelihood_to_the_memory(tmp_path):
    """Its simulation is well within the limit, and its likelihood well over it."""
    config = {"replicates": 1, "model": {"name": "gaussian", "range": 0.5}, "design": {"n_sites": 5, "rows": 100}}
    with pytest.raises(jt.InputError, match="One replicate needs"):
        jt.run_sweep(config, tmp_path, memory=1e-4, workers=1)


def test_a_brief_study_does_not_count_compiling_as_the_time_of_its_fits(tmp_path, monkeypatch):
    """On this clock, a new program takes 1,000 seconds and anything else one."""
    asked, ticks = [], count()

    def noting(*arguments, own=kernel.executable_for, **options):
        asked.append(own(*arguments, **options))
        return asked[-1]

    monkeypatch.setattr(kernel, "executable_for", noting)
    monkeypatch.setattr(sweep_batch, "time", SimpleNamespace(perf_counter=lambda: next(ticks) + 1000 * len(set(asked))))
    config = {"replicates": 2, "model": {"name": "gaussian", "range": 0.5}, "design": {"n_sites": 5, "rows": 500}}
    jt.run_sweep(config, tmp_path, workers=1)
    plan = jt.plan_sweep(config, tmp_path, replicates=50)
    assert len(set(asked)) == 2 and plan.seconds < 1000


@pytest.mark.headline
def test_two_lanes_give_the_serial_fits_of_five_pairs():
    """Lanes are refilled as their searches end, and one search ends at once, for its data have no exceedance."""
    model = jt.Gaussian(correlation=jt.Bivariate(0.5))
    keys, batch = data_sets(5, model, None, 200)
    batch = batch.at[1].multiply(0.8)

    def fits(lanes):
        fit = partial(jt.fit_censored, model=model, threshold=0.9, lanes=lanes)
        return jax.jit(jax.vmap(lambda key, u: fit(key, u=u)))(keys, batch)

    serial = fits(lanes=1)
    together = fits(lanes=2)
    assert serial.ok.tolist() == [True, False, True, True, True]
    assert together.status.tolist() == serial.status.tolist()
    assert_allclose(together.loglik, serial.loglik, atol=1e-6)
    assert_allclose(together.params["rho"], serial.params["rho"], rtol=1e-6)
    assert_allclose(together.se["rho"], serial.se["rho"], rtol=1e-4)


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
def test_a_bootstrap_in_lock_step_has_the_serial_replicates():
    data = jt.simulate(MODEL, 4)
    fit = jt.fit(data, margins="rank")
    serial, together = (jt.bootstrap(fit, data, replicates=11, lanes=lanes).bootstrap for lanes in (1, 2))
    assert (together.failed, len(together.estimates)) == (serial.failed, 11)
    assert (np.abs(np.subtract(together.estimates, serial.estimates)) < 0.1 * np.array([*fit.se.values()])).all()


@pytest.mark.parametrize("sites", [20, 60])
def test_the_kernel_hands_no_batch_of_matrices_to_other_threads(sites):
    """Two threads that did so could each wait for the other."""
    coords, u = np.random.default_rng(0).random((sites, 2)), jax.ShapeDtypeStruct((64, sites), float)
    slope = jax.grad(lambda model, u: jt.censored_contributions(jax.random.key(0), model, u, coords).sum())
    assert lapack_calls(jax.jit(slope).lower(MODEL, u).as_text()) != Calls.LARGE_BATCHES
    batch = jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((32, sites, sites), float))
    assert lapack_calls(batch.as_text()) == Calls.LARGE_BATCHES


@pytest.mark.slow
def test_refilled_lanes_are_mostly_busy():
    model = jt.HuserWadsworth(0.6, correlation=jt.Bivariate(0.5))

    def problem(key, u):
        likelihood = Pairwise.prepare(Sample(u, None, jnp.array(0.9)), "partial", True)
        return pose(salt_of(key), likelihood, model, jnp.ones(2, bool), jnp.ones(()), jnp.array(False))

    pool = jax.jit(lambda *given: in_lock_step(jax.vmap(problem)(*given), 16))(*data_sets(64, model, None, 200))
    assert 0.7 < pool.useful_share < 1


@pytest.mark.headline
@pytest.mark.parametrize(
    "work", ["likelihood", "float32 fit", "batched fit", "sampler", "simulation", "risk", "extreme rows", "margins"]
)
def test_programs_lower_for_cuda_with_no_call_to_the_host(work):
    (keys, batch), priors = data_sets(4), Priors.of(MODEL, list(MODEL.params), 1.0, {})

    def loglik(model):
        return jt.censored_contributions(keys[0], model, batch[0], COORDS).sum()

    def fits(model):
        return jax.vmap(lambda key, u: jt.fit_censored(key, model, u, COORDS, lanes=2).params)(keys, batch)

    def chains(model):
        likelihood = Censored.prepare(Sample(batch[0], COORDS, jnp.array(0.95)), "partial", True)
        plan = likelihood._plan(model, likelihood.rows.counts > 0, likelihood._plan(None))
        points = FixedPoints(jnp.uint32(0), plan, likelihood.rows.counts)
        plain = Adjustment(priors.bounds, np.zeros(3), np.eye(3), 1.0)
        target = Target(model, likelihood, points, priors, plain, jax.tree.map(jnp.asarray, Transport.identity(3)))
        start = prior_at(target, jnp.zeros(3)).prior
        begun = jax.vmap(lambda number: sampler.init(target, 0, number, start, jnp.array(5)))(jnp.arange(4))
        return step_together(target, begun)[0].current

    def draws(model):
        others = jt.BrownResnick(), jt.LocalScales(), jt.Student()
        return [jt.sample(keys[0], each, 10, COORDS) for each in (model, *others)]

    def risk(model):
        return jt.exceedance_probability(keys[0], model, jnp.full(3, 0.99), 2, COORDS).log_probability

    def extreme_rows(model):
        """As `risk` samples them. It does so in NumPy, from the same source."""
        return [
            by_extreme_rows(each, keys[0], jnp.full(3, 0.99), jnp.array(2), COORDS, FULL_EFFORT)
            for each in (model, LOCAL)
        ]

    def margins(model):
        values = jt.sample(keys[0], model, 500, COORDS) ** 4
        return [
            fit_and_transform(margin_for(name, False), values, jnp.full(3, 0.9)) for name in ("rank", "gpd", "smoothed")
        ]

    def single(model):
        u = jt.sample(keys[0], model, 300, PLACES)
        return jt.fit_censored(keys[1], model, u, PLACES).params

    function = {
        "extreme rows": extreme_rows,
        "margins": margins,
        "float32 fit": single,
        "likelihood": jax.grad(loglik),
        "batched fit": fits,
        "sampler": chains,
        "simulation": draws,
        "risk": risk,
    }[work]
    assert_suits_cuda(lambda x: function(MODEL.from_vector(x)), MODEL.to_vector())


SHARED_OUT = """
import json, sys
import jaxtail as jt
from jaxtail.sweep import batch

def programs(*arguments, own=batch._programs):
    found = own(*arguments)
    shardings = found[0][-1][0].executable.output_shardings
    used.update(str(device) for sharding in shardings for device in sharding.device_set)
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
