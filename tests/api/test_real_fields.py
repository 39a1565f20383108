"""The models for uneven fields recover their own simulations, through gaps, and then serve every later step."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

import jaxtail as jt
from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.estimation.by_events import triples
from jaxtail.estimation.by_events.record import Record
from jaxtail.models.events import SamplerRequest
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question

pytestmark = pytest.mark.slow
COORDS = np.random.default_rng(4).random((10, 2))


def with_gaps(data):
    return replace(data, values=np.where(np.random.default_rng(0).random(data.values.shape) < 0.1, np.nan, data.values))


def assert_recovers(fit, truth):
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name], (name, fit.params[name], fit.se[name])


def assert_serves(fit, data, tmp_path):
    """Its saved form gives the same risk, which is near the record's frequency; and it passes its check."""
    jt.save_fit(tmp_path / "fit.json", fit)
    answer = jt.risk(tmp_path / "fit.json", 2, columns=data.names[:3], quantile=0.98)
    assert answer.probability == jt.risk(fit, 2, columns=data.names[:3], quantile=0.98).probability
    ranks = pd.DataFrame(data.values[:, :3]).rank(pct=True).dropna()
    expected = len(ranks) * answer.probability.value
    assert abs(((ranks > 0.98).sum(axis=1) >= 2).sum() - expected) < 3 * expected**0.5
    assert jt.check(tmp_path / "fit.json", data, replicates=99).p_value > 0.01


def test_local_scales(tmp_path):
    truth = jt.LocalScales(0.65, 4.0, correlation=jt.PoweredExponential(0.7, 1.0))
    data = with_gaps(jt.simulate(truth, COORDS, rows=12_000))
    assert_recovers(fit := jt.fit(data, model="hw-local"), truth.params)
    # Every high δ gives a level χ, so the errors are large. It is the risks that must be sharp.
    for k in 2, 5, 9:
        found, true = (jt.risk(x, k, quantile=0.9999).probability for x in (fit, replace(fit, model=truth)))
        assert found.lower < true.value < found.upper and abs(np.log(found.value / true.value)) < np.log(1.35)
    assert_serves(fit, data, tmp_path)


def test_a_range_by_a_covariate(tmp_path):
    sites = pd.DataFrame(COORDS, columns=["x", "y"]).assign(alt=np.random.default_rng(1).normal(500, 200, 10))
    ranges = 0.5 * np.exp(-0.6 * (sites.alt - sites.alt.mean()) / sites.alt.std(ddof=0)).to_numpy()
    mean = (ranges[:, None] ** 2 + ranges**2) / 2
    matrix = np.outer(ranges, ranges) / mean * np.exp(-np.linalg.norm(COORDS[:, None] - COORDS, axis=-1) / mean**0.5)
    data = with_gaps(jt.read_data(np.random.default_rng(2).multivariate_normal(np.zeros(10), matrix, 3000), sites))
    fit = jt.fit(data, model="gaussian", range_by="alt")
    assert_recovers(fit, {"range_slopes[0]": -0.6, "range": 0.5, "smooth": 1.0})
    assert fit.se["range_slopes[0]"] < 0.1 and "(alt)" in str(fit)
    assert_serves(fit, data, tmp_path)
    assert np.isfinite(jt.predict(tmp_path / "fit.json", data, grid=3).quantiles).all()


@pytest.mark.parametrize("unevenness", [0.0, 0.6])
def test_pairs_are_shrunk_as_far_as_the_data_warrant(unevenness, tmp_path):
    hidden = np.c_[COORDS, unevenness * np.random.default_rng(1).normal(size=10)]
    rho = np.exp(-squareform(np.linalg.norm(hidden[:, None] - hidden, axis=-1)))
    truth = jt.HuserWadsworth(0.45, correlation=jt.PerPair(COORDS, jt.PoweredExponential(), rho))
    data = with_gaps(jt.simulate(truth, COORDS, rows=8000))
    fit = jt.fit(data, per_pair=True)
    assert_recovers(fit, {"delta": 0.45})
    kept = float(next(note for note in fit.notes if "pairs keep" in note).split()[3].rstrip("%"))
    assert kept > 80 if unevenness else kept < 50
    assert np.corrcoef(fit.model.correlation.values, rho)[0, 1] > 0.95
    assert_serves(fit, data, tmp_path)


@pytest.mark.parametrize("dry", [-np.inf, 0.2])
def test_the_triples_recover_the_curves_from_events_given_one_site(dry, monkeypatch):
    truth, rng = jt.SpatialConditional(alpha_range=0.9, beta_range=0.3), np.random.default_rng(0)
    count, rows = triples._TRIPLES, np.arange(triples._TRIPLES)
    sites, x = rng.random((count, 10)).argsort(axis=1).T[:3], np.log(10) + rng.standard_exponential(count)
    y = truth._conditioned(COORDS, np.arange(10), np)(sites[0], x, None, rng.standard_normal((10, count)))[
        sites[1:], rows
    ]
    monkeypatch.setattr(
        triples, "_sample", lambda _: (triples.Triples(sites[0], sites[1:], x, y.clip(dry), y <= dry), rows)
    )
    record = Record(np.zeros((count, 10)), COORDS, TimeBlocks(rows % 24, False), 0.95, np.zeros(10), 0, 0)
    found = triples.fit_triples(record, jt.SpatialConditional(), ())
    (alpha, beta, *_), (true_alpha, true_beta, *_) = (x._curves(COORDS) for x in (found.model, truth))
    assert found.converged and np.abs(alpha - true_alpha).mean() < 0.1 and np.abs(beta - true_beta).mean() < 0.15


def test_the_spatial_conditional_model(tmp_path):
    """Its laws given different sites do not agree, so whole rows follow none of them exactly."""
    start = jt.fit(jt.simulate("gaussian", COORDS, rows=12_000, fix={"range": 0.8}), model="conditional-spatial")
    data = jt.simulate(start, rows=12_000, seed=1)
    data = with_gaps(replace(data, values=np.maximum(data.values - 0.6, 0)))
    fit = jt.fit(data, model="conditional-spatial")
    assert_serves(fit, data, tmp_path)


def test_the_empirical_conditional_model(tmp_path):
    start = jt.fit(jt.simulate("hw", COORDS, rows=12_000, fix={"delta": 0.5}), model="conditional-empirical")
    data = with_gaps(jt.simulate(start, rows=12_000, seed=1))
    fit = jt.fit(data, model="conditional-empirical")
    assert_recovers(fit, {name: value for name, value in start.params.items() if name.startswith("alpha")})
    assert_serves(fit, data, tmp_path)


@pytest.mark.parametrize(
    ("model", "estimator", "name"),
    [
        ({"name": "hw-local", "delta": 0.65, "sigma2": 2.0}, {"method": "fit"}, "delta"),
        ({"name": "hw", "delta": 0.55}, {"method": "fit", "per_pair": True}, "delta"),
        ({"name": "gaussian", "range": 0.3, "range_slopes": [1.5, 0]}, {"method": "pairwise"}, "range_slopes[0]"),
    ],
)
def test_sweeps(model, estimator, name, tmp_path):
    config = {"replicates": 2, "model": model, "design": {"rows": 6000, "sites": 8}, "estimator": estimator}
    rows = jt.run_sweep(config, tmp_path).results()
    assert rows.ok.all() and ((rows[name] - rows[f"{name}_true"]).abs() < 3.5 * rows[f"{name}_se"]).all()


@pytest.mark.parametrize("name", ["conditional-spatial", "conditional-empirical"])
def test_the_conditional_models_give_risks_in_sweeps(name, tmp_path):
    estimator = {"method": "risk", "model": name, "quantile": 0.99, "rarest": 1e-4}
    config = {
        "replicates": 1,
        "model": {"name": "gaussian"},
        "design": {"rows": 6000, "sites": 8},
        "estimator": estimator,
    }
    assert jt.run_sweep(config, tmp_path).results().log_error.item() < np.log(1.3)


def test_a_model_for_maxima_is_validated_and_takes_sites_that_stay_below():
    data = jt.simulate("brown-resnick", COORDS[:5], rows=400, fix={"range": 0.5})
    right, wrong = (jt.validate(data, model="brown-resnick", fix={"range": size, "smooth": 1}) for size in (0.5, 5))
    assert right.score < wrong.score / 3
    fit = jt.fit(data, model="brown-resnick")
    for names in data.names[:2], data.names[:3]:
        every, others = (jt.risk(fit, columns=x, quantile=0.9).probability.value for x in (names, names[:-1]))
        quiet = jt.risk(fit, columns=names, below=names[-1], quantile=0.9)
        assert quiet.ok and quiet.probability.value == pytest.approx(others - every, rel=0.05)


def test_the_truths_of_the_2023_challenge_are_inside_the_intervals(shared_data):
    fit = jt.fit(shared_data / "eva2023_c3.csv", columns="Y1,Y2,Y3", model="auto")
    first = jt.risk(fit, quantile=np.exp(-np.exp(-6))).probability
    second = jt.risk(fit, quantile=np.exp(-np.exp(-7)), below={"Y3": 0.5}).probability
    assert first.lower < 5.38e-5 < first.upper and second.lower < 2.98e-5 < second.upper


def test_a_record_with_no_complete_row(shared_data):
    fit = jt.fit(shared_data / "germany_pm10.csv", shared_data / "germany_pm10_sites.csv", model="auto")
    assert all(member.score is not None for member in fit.members)
    assert jt.risk(fit, 35, return_period=10).ok


def test_a_very_rare_event_is_found_by_each_route():
    """With no correlation, three sites nearly always exceed together through one storm, and hardly ever through W."""
    model = jt.LocalScales(0.5, 12.0, correlation=jt.PoweredExponential(1e-3))
    question, rng = Question(COORDS[:3], np.arange(3), np.full(3, 1e-3), np.zeros(3, bool)), np.random.default_rng(0)
    found, hits = JointExceedance(model, question, np.array([3]), 0).precise()[0], 0
    for turn in range(40):
        events = model._extreme_sampler(SamplerRequest(*question[:3], {}, turn))
        scores = rng.standard_normal((events.size, 250_000), np.float32)
        hits += np.sum((events.draw(np.zeros(250_000, int), scores)[1:] > 0).all(axis=0))
    assert found.values[0] == pytest.approx(1e-3 * hits / 1e7, rel=3 * (1 / hits + found.errors[0] ** 2) ** 0.5)
    assert found.errors[0] < 0.1


def test_a_model_that_cannot_match_the_pairs_says_so():
    data = np.random.default_rng(0).normal(size=(2000, 4))
    fit = jt.fit(data, per_pair=True, fix={"delta": 0.8})
    assert any("cannot match the data" in note for note in fit.notes)
    assert not any("allows for both" in note for note in jt.risk(fit, quantile=0.99).notes)
