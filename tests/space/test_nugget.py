import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import SpaceOptions

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "nugget.json").read_text())
TRUTH = {"nugget": 0.3, "range": 0.5, "smooth": 1.0}


def polished(frechet, coords, start):
    """Newton's method on the Brown–Resnick density, written out. It gives the maximum and its sandwich errors."""
    first, second = np.triu_indices(len(coords), 1)
    x, y, h = frechet[:, first], frechet[:, second], np.linalg.norm(coords[first] - coords[second], axis=1)

    def by_row(p):
        a = jnp.sqrt(2 * (p[0] + (h / p[1]) ** p[2]))
        w = a / 2 + np.log(y / x) / a
        near, far = norm.cdf(w), norm.cdf(a - w)
        return jnp.sum(jnp.log(near * far + y * norm.pdf(w) / a) - near / x - far / y, axis=1)

    derivatives, p = jax.jit(lambda p: (jax.jacfwd(by_row)(p), jax.hessian(lambda p: by_row(p).sum())(p))), start
    for _ in range(3):
        scores, hessian = map(np.asarray, derivatives(p))
        influence = np.linalg.solve(hessian, scores.T)
        p = p - influence.sum(axis=1)
    return p, np.linalg.norm(influence, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["schlather", "brown-resnick"])
def test_swiss_fits(shared_data, model):
    data, case = jt.read_data(shared_data / "swiss_rain.csv", shared_data / "swiss_rain_sites.csv"), REFERENCE[model]
    fit, there = jt.fit(data, model=model, nugget=True), jt.fit(data, model=model, fix=case["coef"])
    frechet = -1 / np.log(stats.rankdata(data.values, axis=0) / (len(data.values) + 1))
    margins = (len(data.names) - 1) * np.sum(-2 * np.log(frechet) - 1 / frechet)
    assert there.loglik + margins == pytest.approx(case["loglik_frechet"], abs=1e-5)
    assert fit.loglik + margins == pytest.approx(case["loglik_frechet"], abs=0.01)
    estimates, errors = (np.array(list(case[key].values())) for key in ("coef", "se_sandwich"))
    if model == "brown-resnick":  # This reference stopped 0.002 short of the maximum, on a ridge.
        assert fit.loglik > there.loglik
        estimates, errors = polished(frechet, data.sites.coords, estimates)
    assert_allclose([fit.params[name] for name in case["coef"]], estimates, rtol=0.01)
    assert_allclose([fit.se[name] for name in case["coef"]], errors, rtol=0.02)


def test_formulas():
    assert jt.Nugget(jt.PoweredExponential(2.0, 1.0), 0.25).matrix(jt.pair_at(2.0))[0, 1] == pytest.approx(0.75 / np.e)
    assert_allclose(jt.Nugget(jt.PowerVariogram(2.0, 1.0), 3.0).semivariogram(jt.pair_at(1.0)), [[0, 3.5], [3.5, 0]])


@pytest.mark.parametrize(
    "name", [name for name, family in MODELS.items() if family.correlation.needs_sites and family.correlation.params]
)
def test_every_spatial_model_takes_one(name):
    assert build_model(name, SpaceOptions(nugget=True, anisotropic=True), {}).params["nugget"] == 0.1
    assert build_model(name, SpaceOptions(), {"nugget": 0.4}).params["nugget"] == 0.4


@pytest.mark.parametrize(("name", "share"), [("smith", 1.0), ("max-mixture", 0.5)])
@pytest.mark.headline
def test_models_with_shortcuts_of_their_own_allow_for_it(name, share):
    """At 1e-9 apart only the nugget is left, and a pair is Hüsler–Reiss or its mixture with the inversion."""
    model, coords, level = build_model(name, SpaceOptions(), {"nugget": 0.8}), jt.pair_at(1e-9), 0.7
    theta, rest = 2 * stats.norm.cdf(np.sqrt(0.8 / 2)), level ** (1 - share)
    expected = level ** (share * theta) * (2 * rest - 1 + (1 - rest) ** theta)
    assert jt.copula_cdf(model, np.full(2, level), coords) == pytest.approx(expected, rel=1e-6)
    assert jt.extremal_coefficient(model, coords) == pytest.approx(share * theta + 2 * (1 - share), rel=1e-6)
    below = (jt.sample(jax.random.key(0), model, 10_000, coords) <= level).all(axis=1)
    assert below.mean() == pytest.approx(expected, abs=4 * 0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": {"nugget": 1}}, r"outside its domain \[0, 1\)"),
        ({"model": "brown-resnick", "fix": {"nugget": -0.1}}, r"outside its domain \[0, inf\)"),
        ({"nugget": 0.3}, "To hold a parameter at a value, use `fix`"),
        ({"model": "brown-resnick", "fix": {"nugget": True}}, "must be a number"),
        ({"model": "logistic", "nugget": True}, "take no nugget"),
        ({"model": jt.Gaussian(), "nugget": True}, "its own correlation"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jt.InputError, match=message):
        jt.simulate(**options)


@pytest.mark.headline
def test_it_is_recovered_by_the_commands_that_fit_and_sample(tmp_path, monkeypatch):
    def run(words):
        result = CliRunner().invoke(app, [*words.split(), "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    monkeypatch.chdir(tmp_path)
    run("simulate --model schlather --n-sites 12 --rows 200 --fix nugget=0.3,range=0.5 --out data.csv")
    given = "data.csv --sites data_sites.csv --model schlather --nugget --fix smooth=1"
    fit = run(f"fit {given} --out fit.json")
    assert all(abs(fit["params"][name] - TRUTH[name]) < 3 * fit["rank_se"][name] for name in ("nugget", "range"))
    assert jt.load_fit("fit.json").model.correlation.nugget == fit["params"]["nugget"]
    posterior = run(f"sample {given} --chains 2 --draws 200")
    assert posterior["params"]["nugget"] == pytest.approx(fit["params"]["nugget"], abs=fit["rank_se"]["nugget"])
    assert posterior["se"]["nugget"] == pytest.approx(fit["rank_se"]["nugget"], rel=0.3)


@pytest.mark.slow
def test_a_sweep_of_the_censored_likelihood_recovers_it(tmp_path):
    config = {
        "replicates": 12,
        "model": {"name": "gaussian", **TRUTH},
        "design": {"sites": 8, "rows": 1000},
        "estimator": {"nugget": True, "threshold": 0.8, "fix": {"smooth": 1.0}},
    }
    nugget = jt.run_sweep(config, tmp_path).summary().set_index("quantity").loc["nugget"]
    assert nugget.replicates == 12 and nugget.truth == pytest.approx(0.3)
    assert abs(nugget.bias) < 4 * nugget.bias_se and nugget.sd < 0.15
