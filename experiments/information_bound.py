"""100 × the Cramér–Rao deviations for Table 1 of Huser, Opitz and Thibaud (2017), with the margins known."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxtail as jt

jax.config.update("jax_enable_x64", True)
ROWS, SIMULATED, DESIGNS = 1000, 8000, 5


def variances(key, model):
    """The inverse of the information in ROWS rows at 15 random sites, from the scores' outer product."""
    site_key, data_key, point_key = jax.random.split(key, 3)
    coords = jax.random.uniform(site_key, (15, 2))
    u = jt.sample(data_key, model, SIMULATED, coords)
    scores = jax.jacfwd(lambda m: jt.censored_contributions(point_key, m, u, coords, points=128))(model)
    columns = jnp.column_stack([scores.params[name] for name in ("range", "smooth", "beta", "gamma")])
    return jnp.diag(jnp.linalg.inv(columns.T @ columns * ROWS / SIMULATED))


compiled = jax.jit(variances, compiler_options=jt.compiler_options())
for beta in 0.5, 1.0:
    for length in 0.5, 1.0:
        model = jt.HuserOpitzThibaud(beta, 1.0, correlation=jt.PoweredExponential(length, 1.0))
        mean = np.mean([compiled(jax.random.key(design), model) for design in range(DESIGNS)], axis=0)
        print(f"beta {beta}, range {length}:", " / ".join(f"{100 * x:.0f}" for x in np.sqrt(mean)), flush=True)
