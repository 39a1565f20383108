import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtail as jt
from jaxtail.data.time_blocks import time_blocks
from jaxtail.diagnostics.unevenness import unevenness
from jaxtail.estimation.by_events.record import Record
from jaxtail.margins.ranks import ranks_of
from jaxtail.presentation.backtest import explained_validation
from jaxtail.validation.backtest import Backtest
from jaxtail.validation.stacking import stacking_weights

COORDS = np.random.default_rng(0).random((8, 2))
DISTANCES = np.linalg.norm(COORDS[:, None] - COORDS, axis=-1)


def gaussian(size):
    return jt.Gaussian(correlation=jt.PoweredExponential(size))


def record(rows=4000, seed=0, missing=0.0, repeats=1, matrix=None):
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal(np.zeros(8), np.exp(-DISTANCES / 0.6) if matrix is None else matrix, rows // repeats)
    z = np.repeat(z, repeats, axis=0) + 1e-3 * rng.normal(size=(rows, 8))
    u = ranks_of(np.where(rng.random(z.shape) < missing, np.nan, z))
    return Record(u, COORDS, time_blocks(None, u > 0.9), 0.9, np.zeros(8), seed, 30)


def test_years_keep_seasons_whole():
    times = pd.date_range("2000-01-01", "2011-12-31")
    winters = times[times.month.isin([11, 12, 1, 2])]
    blocks = time_blocks(winters, np.ones((len(winters), 2), bool))
    assert blocks.are_years and (blocks.of_rows == winters.year + (winters.month > 6) - 2000).all()
    assert not time_blocks(times[:2000], np.ones((2000, 2), bool)).are_years


def test_the_counts_seen_are_those_of_the_held_out_ranks():
    backtest = Backtest(own := record(4096), 2)
    counts = backtest.validation("", lambda fold: gaussian(0.6)).counts.query("kind == 'widespread'")
    for row in counts.itertuples():
        held = own.u[backtest.folds[row.fold - 1].rows]
        assert row.seen == np.sum(
            ((stats.rankdata(held, axis=0) - 0.5) / len(held) > row.level).sum(axis=1) >= row.at_least
        )


@pytest.mark.parametrize("options", [{}, {"missing": 0.4}, {"repeats": 4}], ids=str)
def test_the_true_model_stays_in_its_bands_and_a_wrong_one_is_named(options):
    backtests = [Backtest(record(seed=seed, **options), 2) for seed in range(3)]
    right = [backtest.validation("", lambda fold: gaussian(0.6)) for backtest in backtests]
    counts = pd.concat([result.counts for result in right])
    assert counts.seen.round().between(counts.lower, counts.upper).mean() > 0.93
    assert counts.seen.sum() / counts.expected.sum() == pytest.approx(1, abs=0.05)
    wrong = explained_validation(
        backtests[0].validation("", lambda fold: gaussian(3.0)), backtests[0].record.blocks, ()
    )
    assert wrong.score > 2 * right[0].score and wrong.factor > right[0].factor
    assert "too many distant events" in wrong.conclusion and "Score" in str(wrong)


def test_the_weights_find_the_true_model_and_keep_some_doubt():
    backtest = Backtest(record(), 2)
    predictions = [[backtest.predicted(gaussian(size), fold) for fold in backtest.folds] for size in (0.6, 3.0, 6.0)]
    weights = stacking_weights(backtest, predictions, [1, 1, 1])
    assert weights.sum() == pytest.approx(1) and weights[0] > 0.7 and weights.min() > 0


def test_a_short_record_gets_no_score():
    with pytest.raises(jt.InputError, match="too short to validate"):
        Backtest(record(rows=300), 2)


def test_the_map_finds_a_site_that_keeps_to_itself():
    kept = np.where(np.arange(8) == 3, 0.4, 1)
    matrix = np.exp(-DISTANCES / 2) * np.outer(kept, kept) + np.diag(1 - kept**2)
    sites = jt.Sites(tuple("abcdefgh"), COORDS)
    uneven, even = unevenness(record(matrix=matrix), sites), unevenness(record(), sites)
    assert uneven.by_site.argmin() == 3 and 3 in uneven.links[0][:2] and uneven.scatter > 3 * even.scatter
    assert even.scatter < 1.5 * even.noise
