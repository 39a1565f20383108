"""One level for each site from every command, and intervals that hold the margins' errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxtail as jt
from jaxtail.estimation.uncertainty.choice import uncertainty_of
from jaxtail.prediction.observed_rows import as_given
from jaxtail.prediction.yearly import coherent

DAYS = pd.date_range("1921", "2020-12-31", name="date")
NAMES = list("abcd")
PLACES = pd.DataFrame({"site": NAMES, "x": [0, 1, 0, 1.5], "y": [0, 0, 1, 1.0]})
QUICK = {"model": "auto", "members": "gaussian,conditional-empirical"}


def flows(days=DAYS, persistence=0.93, seed=0):
    rng = np.random.default_rng(seed)
    shocks = 0.8 * rng.normal(size=(len(days), 1)) + 0.6 * rng.normal(size=(len(days), 4))
    normal = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    return pd.DataFrame(np.exp(normal / 2) * [1, 2, 5, 10], days, NAMES)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.json"
    jt.save_fit(path, jt.fit(flows(), PLACES, **QUICK))
    return jt.load_fit(path)


def levels_in(found):
    return np.array([[site.level, site.lower, site.upper] for site in found.sites])


@pytest.mark.parametrize("per_row", [False, True])
def test_every_command_gives_the_same_level(fit, per_row):
    columns = ["level", "lower", "upper"]
    wanted = jt.return_levels(flows(), 20, per_row=per_row)[columns]
    assert_allclose(jt.margin_levels(jt.fit_margins(flows(), PLACES), 20, per_row=per_row).table[columns], wanted)
    assert_allclose(levels_in(jt.risk(fit, 1, return_period=20, per_row=per_row)), wanted)
    events = jt.simulate_events(fit, 6000, return_period=5, per_row=per_row)
    # Each count has an error of 6%.
    assert_allclose(np.sum(events.intensity > wanted.level.to_numpy(), axis=0), 300, rtol=0.2)


def test_one_storm_passes_the_level_in_so_many_years(fit):
    one = jt.risk(fit, columns="c", return_period=20)
    assert_allclose([one.episodes.return_period_years.value, one.sites[0].years], 20)
    assert_allclose(one.return_period_years.value, 20 * one.sites[0].extremal_index)
    back = jt.risk(fit, level={"c": one.sites[0].level})
    assert_allclose(back.episodes.return_period_years.value, 20)
    # The two intervals come from the same draws.
    at_upper_end = jt.risk(fit, level={"c": one.sites[0].upper}).episodes.rate
    assert_allclose(at_upper_end.upper, 1 / 20, rtol=0.1)
    assert jt.risk(fit, columns="c", return_period=20, per_row=True).return_period_years.value == pytest.approx(20)
    assert str(one).index("years between such storms") < str(one).index("probability in one row")


@pytest.mark.parametrize("margins", [{}, {"margins": "rank"}, {"formulas": "log_scale ~ site"}, "as an old fit"])
def test_a_fifth_of_the_years_pass_the_five_year_level(fit, margins):
    if margins == "as an old fit":
        fit = replace(fit, margin_fit=None)
    elif margins:
        fit = jt.fit(flows(), PLACES, model="conditional-empirical", **margins)
    levels = [site.level for site in jt.risk(fit, 1, return_period=5).sites]
    passed = (flows().groupby(DAYS.year).max() > levels).mean(axis=None)
    assert abs(passed + np.expm1(-1 / 5)) < 0.04


def test_joint_bounds_lie_within_those_of_each_site(fit):
    levels = dict(zip(NAMES, jt.return_levels(flows(), 100).level * [1, 1.5, 0.8, 1], strict=True))
    alone = [jt.risk(fit, level={name: levels[name]}) for name in NAMES]
    curve = jt.risk_curve(fit, level=levels).answers
    for figure in lambda x: x.probability, lambda x: x.episodes.rate:
        own, joint = (np.array([[*vars(figure(x)).values()] for x in answers]) for answers in (alone, curve))
        assert np.all(joint[-1] <= own.min(axis=0) * (1 + 1e-9))
        assert np.all(joint[0] >= own.max(axis=0) * (1 - 1e-9)) and np.all(joint[0] <= own.sum(axis=0) * (1 + 1e-9))
        assert np.all(np.diff(joint, axis=0) <= 0)
    shares = curve[1].interval_shares
    assert min(shares.values()) > 0 and sum(shares.values()) == pytest.approx(1)
    assert jt.risk(fit, 2, return_period=100).interval_shares["margins"] == 0
    assert "is due to the sites' own tails" in " ".join(str(curve[1]).split())


@given(arrays(float, (16,), elements=st.floats(0.001, 1)), st.integers(1, 4))
def test_no_true_chance_is_moved_by_the_bounds(weights, at_least):
    patterns = np.arange(16)[:, None] >> np.arange(4) & 1
    chances = weights / weights.sum()
    logs = np.full(3, np.log(chances[patterns.sum(axis=1) >= at_least].sum()))
    assert_allclose(coherent(logs, np.tile(np.log(chances @ patterns), (3, 1)), at_least, False), logs)


def test_a_refit_and_its_margins_weigh_the_same_years():
    """The years in which the sites go together are also those with the largest values."""
    days = DAYS[:14_610]
    data = flows(days, 0.0)
    is_wild = days.year % 4 == 0
    data.loc[is_wild] = 1.5 * np.outer(data.a[is_wild], [1, 2, 5, 10]) * flows(days, 0.0, 1)[is_wild] ** 0.01
    fit = jt.fit(data, PLACES, model="gaussian", method="matching", margins="pooled", fix={"smooth": 1})
    draws = uncertainty_of(fit).draws(0, 80)
    pairs = [(model.params["range"], margin.params["rate"].mean()) for model, margin in draws]
    assert stats.spearmanr(pairs).statistic > 0.5


@pytest.mark.slow
def test_a_sites_own_tail_has_the_errors_that_repeated_records_show():
    days = DAYS[:7305]
    fits = [jt.fit(flows(days, 0.7, seed), PLACES, model="conditional-empirical") for seed in range(12)]
    found = np.log([levels_in(jt.risk(fit, columns=name, return_period=20))[0] for fit in fits for name in NAMES])
    scatter = found[:, 0].reshape(12, 4).var(axis=0, ddof=1).mean() ** 0.5
    assert 0.7 < np.mean(found[:, 2] - found[:, 1]) / (2 * 1.96) / scatter < 1.5


def test_a_value_goes_through_the_same_margin_that_brings_predictions_back(fit):
    data = jt.read_data(flows(), PLACES)
    rows = data.values.argmax(axis=0)
    u = as_given(fit, data).u[rows]
    assert_allclose(fit.margin.at_rows(data, rows, fit.margin.gauges.named(NAMES)).level(1 - u), data.values[rows])
