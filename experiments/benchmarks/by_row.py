"""The censored likelihood with its gradient, when each of 2,000 rows at 8 sites has a δ and a range of its own.

python by_row.py
"""

import timeit

import jax
import jax.numpy as jnp
import numpy as np

import jaxtail as jt

ROWS = 2000
jax.config.update("jax_enable_x64", True)
coords = np.random.default_rng(0).random((8, 2))


def model_of(delta, length):
    return jt.HuserWadsworth(delta, correlation=jt.PoweredExponential(length, 1.0))


@jax.jit
@jax.value_and_grad
def loglik(parameters, key):
    return jt.censored_contributions(key, model_of(*parameters), u, coords).sum()


def seconds(parameters):
    values = [loglik(parameters, jax.random.key(seed))[0] for seed in range(20)]
    found = min(
        timeit.repeat(lambda: jax.block_until_ready(loglik(parameters, jax.random.key(0))), number=1, repeat=15)
    )
    print(f"{1000 * found:.1f} ms, for a log-likelihood of {np.mean(values):.2f} with the error {np.std(values):.2f}")
    return found


u = jt.sample(jax.random.key(1), model_of(0.6, 0.5), ROWS, coords)
shared = seconds((0.6, 0.5))
by_row = seconds((jnp.full(ROWS, 0.6), jnp.full(ROWS, 0.5)))
print(f"Parameters by row cost {by_row / shared:.1f} times as much.")
