"""A program whose stretches are joined gives what JAX's own compilation of it gives."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from jaxtail.runtime import programs
from jaxtail.runtime.programs import trace
from jaxtail.runtime.settings import Tuning

pytestmark = pytest.mark.skipif(not programs._OUTLINING_PAYS, reason="this version of JAX runs its programs unjoined")
X = np.random.default_rng(0).normal(size=(40, 40))


def around_a_sort(x):
    early = jnp.exp(x / 3) + 1
    middle = jnp.tanh(jnp.sort(early * 2, axis=0) - early) * 3 + 1
    return early, jnp.cos(middle.at[jnp.argmax(middle[0])].add(1.0) * early + 2) - middle


def loops_and_branches(x):
    def step(i, state):
        scaled = jnp.sin(state) * 0.5 + x[i] / 4
        return lax.cond(i % 2 == 0, lambda: jnp.sort(scaled * 2 - 1) * 3 + x[0], lambda: jnp.cumsum(scaled) / 40)

    return lax.fori_loop(0, 5, step, x[0]), lax.scan(lambda total, row: (total + row, total * row), x[1], x)[1]


def with_inputs_that_fold_away(x):
    whole = jnp.argsort(x[0])
    return jnp.where(jnp.ones(40, bool), 2.0, x[0]) + (whole * 0) * 3 + 1, x


def with_nothing_in_it(x):
    return jnp.exp(jnp.sort(x[:0], axis=0) * 2 + 1).sum(axis=0) + 3, jnp.sort(x[0])


def products_and_factors(x):
    gram = x @ x.T / 40 + jnp.eye(40)
    return jnp.linalg.cholesky(gram * 2 + 1) @ (gram @ x[0] + 1) * 2, (x[:3, :3] @ x[:3, :3]).astype(jnp.float32)


def random_and_special(x):
    draws = jax.random.gamma(jax.random.key(1), jnp.abs(x[0]) + 1)
    return jax.scipy.special.gammaln(draws) + jax.scipy.special.erf(x[1]), lax.top_k(draws, 3)[0], jnp.fft.rfft(x[2])


@pytest.mark.parametrize("tuning", Tuning)
@pytest.mark.parametrize(
    "function",
    [
        around_a_sort,
        loops_and_branches,
        with_inputs_that_fold_away,
        with_nothing_in_it,
        products_and_factors,
        random_and_special,
    ],
)
def test_joining_changes_no_result(function, tuning):
    traced = trace(function, (X,), is_stored=False)
    assert "xla_cpu_small_call" in traced.lowered.as_text()
    program = traced._replace(plain=None).compile(tuning)
    for found, expected in zip(program(X), jax.jit(function)(X), strict=True):
        assert_allclose(found, expected, rtol=1e-6 if found.dtype == np.float32 else 1e-11, atol=1e-13)


def test_a_program_with_effects_is_left_whole():
    seen = []

    def telling(x):
        jax.debug.callback(seen.append, jnp.sin(x[0, 0] * 0) + 2, ordered=True)
        return x * 2 + 1

    traced = trace(telling, (X,), is_stored=False)
    assert "xla_cpu_small_call" not in traced.lowered.as_text()
    assert_allclose(traced.compile(Tuning.NONE)(X), X * 2 + 1)
    jax.effects_barrier()
    assert seen == [2]


def test_what_cannot_be_joined_is_compiled_plainly():
    compile_it = jax.stages.Lowered.compile

    def refusing(lowered, options):
        if "xla_cpu_small_call" in lowered.as_text():
            raise jax.errors.JaxRuntimeError("UNIMPLEMENTED")
        return compile_it(lowered, options)

    with mock.patch.object(jax.stages.Lowered, "compile", refusing):
        program = trace(around_a_sort, (X,), is_stored=False).compile(Tuning.NONE)
    assert_allclose(program(X)[0], np.exp(X / 3) + 1)
