import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.special import ndtri

import jaxtail as jt
from jaxtail.data.resampling import block_rows, cut_blocks, stationary_rows
from jaxtail.data.seasons import season_starts
from jaxtail.margins.ties import choose_tie_rule, conditional_places, spread_ties

KEYS = jax.random.split(jax.random.key(0), 2000)


def test_stationary_blocks_have_their_length_and_stop_at_seasons():
    starts = np.arange(300) % 30 == 0
    rows = np.asarray(jax.vmap(stationary_rows, (0, None, None))(KEYS, jax.numpy.asarray(starts), 10.0))
    runs_on = np.diff(rows) == 1
    inside = ~starts[(rows[:, :-1] + 1) % 300]
    assert runs_on[inside].mean() == pytest.approx(0.9, abs=0.005)
    assert runs_on[~inside].mean() < 0.04  # Only by drawing the next season's first row afresh.
    assert np.bincount(rows.ravel()) / len(KEYS) == pytest.approx(1, abs=0.1)


def test_fixed_blocks_keep_the_missing_value_pattern():
    seen = np.ones((200, 3), bool)
    seen[:100, 0] = False
    rows = np.asarray(block_rows(KEYS[0], *cut_blocks(np.arange(200) == 0, seen, 10), np.arange(200)))
    assert (seen[rows] == seen).all()
    assert (np.diff(rows.reshape(-1, 10)) == 1).all()
    assert len(set(rows)) < 200


def test_gaps_in_the_dates_end_seasons():
    days = pd.date_range("2000-01-01", "2002-12-31")
    winters = days[days.month.isin([12, 1, 2])]
    starts = season_starts(jt.Dataset(np.zeros((len(winters), 2)), ("a", "b"), winters), None)
    assert list(winters[starts].strftime("%y-%m-%d")) == ["00-01-01", "00-12-01", "01-12-01", "02-12-01"]


@given(st.lists(st.integers(0, 6), min_size=3, max_size=40), st.integers(0, 100))
def test_breaking_ties_keeps_the_order_of_distinct_values(values, seed):
    column = np.array([*values, 7, np.nan])
    spread = spread_ties(column[:, None], np.random.default_rng(seed).random((len(column), 1)))[:, 0]
    assert (spread[:, None] < spread)[column[:, None] < column].all()
    assert len(set(spread[:-1])) == len(values) + 1 and np.isnan(spread[-1])


@pytest.mark.parametrize(
    ("step", "asked", "rule", "noted"),
    [(0.01, "auto", "average", False), (0.5, "auto", "conditional", True), (0.5, "average", "average", True)],
)
def test_only_heavy_ties_are_broken(step, asked, rule, noted):
    values = np.round(np.random.default_rng(0).exponential(size=(3000, 3)) / step)
    chosen, notes = choose_tie_rule(values, asked, np.array(0.95), True)
    assert (chosen, bool(notes)) == (rule, noted)


def test_conditional_ties_keep_the_dependence_that_random_ones_lose():
    rng = np.random.default_rng(0)
    exact = rng.normal(size=(4000, 1)) + 0.2 * rng.normal(size=(4000, 8))
    rounded = np.round(exact / 0.5 + rng.random(8))
    rounded[::7, 0] = np.nan
    top = (exact.mean(axis=1) > 1.6) & ~np.isnan(rounded[:, 0])

    def scatter(values):
        return ndtri(pd.DataFrame(values).rank(pct=True).to_numpy()[top] * 0.9998).std(axis=1).mean()

    assert scatter(spread_ties(rounded, rng.random(rounded.shape))) > 1.25 * scatter(exact)
    conditional = spread_ties(rounded, conditional_places(rng, rounded, 0.95))
    assert scatter(conditional) == pytest.approx(scatter(exact), rel=0.1)
