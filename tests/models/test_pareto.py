import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtail as jt
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Rule, Sample
from jaxtail.likelihoods.censored_pareto import CensoredPareto
from jaxtail.likelihoods.pareto import GradientScore, Spectral
from tests.cases import scattered

FOLDER = Path(__file__).parents[1] / "reference" / "pareto"
CASES = json.loads((FOLDER / "cases.json").read_text())["cases"]
RATE, TRUTH = 0.01, jt.RPareto().replace(range=0.5, smooth=1.2)


def sample_for(sites, risk):
    x, coords = (pd.read_csv(FOLDER / f"mvpot_{sites}_{name}.csv") for name in (risk, "sites"))
    x = x.to_numpy() / RATE
    u = np.where(x > 2, 1 - 1 / x, x / 4)
    return Sample(np.vstack([u, np.full(sites, 0.5)]), coords[["x", "y"]].to_numpy(), 1 - RATE)


@jax.jit
def of_large_means(model, sample):
    kinds = [kind.prepare(sample, "partial", False) for kind in (Spectral, GradientScore)]
    return [kind.contributions(model, sample.u, kind.rows.events.exact).sum() for kind in kinds]


@jax.jit
def censored_value(model, sample, blocks):
    likelihood = CensoredPareto.prepare(sample, "partial", False)
    counts = likelihood.rows.counts
    plan = likelihood._plan(model, counts > 0, likelihood._plan(None))
    found = likelihood.evaluate(model, jnp.ones(2), Rule(jnp.uint32(0), plan, make_schedule(blocks * counts), 8))
    return found.value, jnp.sqrt(found.extra.noise[:, 0, 0].sum())


@pytest.mark.parametrize(
    "case",
    [pytest.param(x, marks=[pytest.mark.slow] * (x["sites"] != 5)) for x in CASES],
    ids=lambda x: f"{x['sites']}-{x['smooth']}",
)
def test_the_references(case):
    model, sample = TRUTH.replace(range=case["range"], smooth=case["smooth"]), sample_for(case["sites"], "mean")
    spectral, score = of_large_means(model, sample)
    assert (-float(spectral), -float(score) / 50) == pytest.approx(
        (case["mean_risk_full_nll"], case["score"]), rel=1e-7
    )
    sample = sample_for(case["sites"], "max")
    value, error = map(float, censored_value(model, sample, 4))
    # From the uniform scale to the Pareto scale in units of the threshold.
    jacobian = np.sum(np.log((1 - sample.u[sample.u > 1 - RATE]) ** 2 / RATE))
    # At 100 sites the reference is mvPot's own simulation.
    assert -value - jacobian == pytest.approx(case["censored"], abs=4 * error + (0.5 if case["sites"] > 20 else 0.01))


@pytest.mark.parametrize("risk", ["max", "mean", 2])
def test_each_risk_is_pareto_and_the_events_have_the_right_shape(risk):
    coords = scattered(4)
    x = np.asarray(jax.jit(jt.sample_pareto, static_argnums=(2, 4))(jax.random.key(0), TRUTH, 40_000, coords, risk))
    size = x.max(axis=1) if risk == "max" else x.mean(axis=1) if risk == "mean" else x[:, risk]
    assert stats.kstest(1 / size, "uniform").pvalue > 0.001
    # Wherever the risk cannot bind, the increments from a high site are normal.
    high, gamma = x[x[:, 2] > (4 if risk == "mean" else 1)], (np.linalg.norm(coords[0] - coords[2]) / 0.5) ** 1.2
    assert stats.kstest(np.log(high[:, 0] / high[:, 2]), stats.norm(-gamma, (2 * gamma) ** 0.5).cdf).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("method", ["censored", "spectral", "score"])
def test_a_fit_finds_the_truth_and_gives_risks_events_and_a_backtest(method, tmp_path):
    data = jt.simulate(TRUTH, 10, rows=4000)
    fit = jt.fit(data, model="r-pareto", method=method, margins="uniform")
    assert fit.status == "converged"
    assert all(abs(fit.params[name] - value) < 3.5 * fit.se[name] < 0.5 * value for name, value in TRUTH.params.items())
    jt.save_fit(tmp_path / "fit.json", fit)
    gamma = (np.linalg.norm(np.diff(data.sites.coords[:2], axis=0)) / fit.params["range"]) ** fit.params["smooth"]
    found = jt.risk(tmp_path / "fit.json", columns=data.names[:2], quantile=0.9999).probability
    assert found.value == pytest.approx(2e-4 * stats.norm.sf((gamma / 2) ** 0.5), rel=0.03)
    assert found.lower < found.value < found.upper
    if method == "censored":
        counts = jt.validate(data, model=fit).counts
        assert counts.seen.between(counts.lower, counts.upper).mean() > 0.9
        exceeds = jt.simulate_events(fit, 4000, rows_per_year=100).intensity[:, :2] > 0.999
        assert exceeds.all(axis=1).sum() == pytest.approx(4e6 * found.value, abs=4 * (4e6 * found.value) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["censored", "score"])
def test_a_sweep_is_unbiased_with_honest_errors(method, tmp_path):
    config = {"replicates": 40, "model": {"name": "r-pareto", **TRUTH.params}, "design": {"n_sites": 6, "rows": 2000}}
    rows = jt.run_sweep(config | {"estimator": {"method": method, "margins": "uniform"}}, tmp_path).results()
    scores = (rows.smooth - 1.2) / rows.smooth_se
    assert rows.ok.all()
    assert_allclose([scores.mean(), scores.std()], [0, 1], atol=0.55)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "r-pareto", "method": "pairwise"}, "censored, spectral or score"),
        ({"model": "hw", "method": "score"}, "is for model='r-pareto'"),
        ({"model": "r-pareto"}, "needs rows with no gaps"),
        ({"model": "r-pareto", "neighbours": 10}, "needs method='vecchia'"),
    ],
)
def test_bad_requests_are_refused(options, message):
    values = np.random.default_rng(0).random((900, 4))
    values[:600, 0] = np.nan
    with pytest.raises(jt.InputError, match=message):
        jt.fit(values, scattered(4), **options)


@pytest.mark.slow
def test_no_row_of_a_smooth_field_is_left_with_a_wild_tilt():
    """With no tilt at all the error of these eight replicates is 0.08, and with an unsettled one 0.7."""
    assert censored_value(TRUTH.replace(range=0.3, smooth=1.5), sample_for(100, "max"), 4)[1] < 0.08


@pytest.mark.slow
def test_the_score_converges_at_hundreds_of_sites_even_for_another_model():
    fit = jt.fit(jt.simulate("hw", 320, rows=400, fix={"delta": 0.6, "range": 0.5}), model="r-pareto", threshold=0.9)
    assert fit.settings.method == "score" and abs(fit.params["smooth"] - 1) < 4 * fit.se["smooth"] < 0.4


@pytest.mark.parametrize("kind", [Spectral, GradientScore])
def test_sites_may_have_different_thresholds(kind):
    coords = np.array([[0, 0], [0.1, 0], [0, 0.1], [0.1, 0.1]])
    truth = jt.RPareto(correlation=jt.PowerVariogram(1.0, 1.0))
    z = 20 * np.asarray(jt.sample_pareto(jax.random.key(0), truth, 20_000, coords, "mean"))
    sample = Sample(np.where(z > 2, 1 - 1 / z, z / 4), coords, np.array([0.98, 0.99, 0.99, 0.995]))
    likelihood = kind.prepare(sample, "partial", False)
    events = likelihood.rows.events
    total = jax.jit(lambda x: likelihood.contributions(truth.replace(range=x), events.levels, events.exact).sum())
    # Some 4,000 events give the range to about 2%.
    assert total(1.0) > max(total(0.85), total(1.15))
