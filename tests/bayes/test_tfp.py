import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from tensorflow_probability.substrates import jax as tfp

import jaxtail as jt
from jaxtail import tfp as ours
from jaxtail.numerics.bessel import matern
from jaxtail.numerics.beta import incomplete_beta

tfd = tfp.distributions


def test_values_match_tfps():
    x, xi, order = np.linspace(1.1, 6, 8)[:, None], np.array([-0.2, 0.0, 0.5]), jnp.array([0.3, 1.0, 2.5])

    @jax.jit
    def pairs(x):
        laws = [
            (ours.GeneralisedPareto(1.0, 2.0, xi), tfd.GeneralizedPareto(np.float64(1), np.float64(2), xi)),
            (ours.GeneralisedExtremeValue(1.0, 2.0, xi), tfd.GeneralizedExtremeValue(np.float64(1), np.float64(2), xi)),
        ]
        found = [(getattr(a, name)(x), getattr(b, name)(x)) for a, b in laws for name in ("log_prob", "cdf")]
        bessel = tfp.math.bessel_kve(order, x) * jnp.exp(-x - jax.scipy.special.gammaln(order))
        found.append((jax.vmap(matern, (None, 0), 1)(x[:, 0], order), 2 ** (1 - order) * x**order * bessel))
        lower = jax.vmap(lambda a: incomplete_beta(a, 1.7, x[:, 0] / 7, 1 - x[:, 0] / 7)[0], out_axes=1)(order)
        return [*found, (lower, tfp.math.betainc(order, np.float64(1.7), x / 7))]

    for mine, theirs in pairs(x):
        np.testing.assert_allclose(mine, theirs, rtol=1e-8)


def test_a_tfp_sampler_matches_the_grid_posterior_of_a_jaxtail_model():
    def rows(alpha):
        return tfd.Sample(ours.Copula(jt.Logistic(alpha), threshold=0.7), 60)

    joint = tfd.JointDistributionSequential([tfd.Uniform(np.float64(0.05), np.float64(1)), rows])
    u, grid = jax.jit(lambda key: rows(0.6).sample(seed=key))(jax.random.key(0)), np.linspace(0.05, 0.999, 200)
    target = jax.jit(lambda alpha: joint.log_prob(alpha, u))
    kernel = tfp.mcmc.HamiltonianMonteCarlo(target, step_size=np.float64(0.25), num_leapfrog_steps=2)
    kernel = tfp.mcmc.TransformedTransitionKernel(kernel, tfp.bijectors.Sigmoid(np.float64(0.05), np.float64(1)))
    options = {"kernel": kernel, "num_burnin_steps": 20, "trace_fn": None}
    draws = jax.jit(lambda key: tfp.mcmc.sample_chain(400, jnp.array(0.6), seed=key, **options))(jax.random.key(1))
    exact = stats.rv_discrete(values=(grid, jax.nn.softmax(np.array([target(jnp.array(x)) for x in grid]))))
    assert abs(draws.mean() - exact.mean()) < 0.25 * exact.std()
    assert abs(draws.std() / exact.std() - 1) < 0.2


def test_the_stable_release_gets_a_clear_message(tmp_path):
    (tmp_path / "tensorflow_probability").mkdir()
    (tmp_path / "tensorflow_probability/__init__.py").write_text("raise AttributeError('pytype_aval_mappings')")
    (tmp_path / "tensorflow_probability-0.25.0.dist-info").mkdir()
    metadata = "Metadata-Version: 2.1\nName: tensorflow-probability\nVersion: 0.25.0\n"
    (tmp_path / "tensorflow_probability-0.25.0.dist-info/METADATA").write_text(metadata)
    code = "import jaxtail.distributions; print('fine'); import jaxtail.tfp"
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "fine\n"
    assert "0.25.0 does not import" in result.stderr and "jaxtail[tfp]" in result.stderr
