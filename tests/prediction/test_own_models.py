"""A model that has only parameters and `sample` gets risks, event sets and counts by the same calls as any other."""

import jax
import numpy as np
import pytest

import jaxtail as jt
from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.estimation.by_events.counts import JointEvents
from jaxtail.estimation.by_events.record import Record
from jaxtail.prediction.catalogue import Hazard, SeasonalDependence, batches
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question, Tolerance
from jaxtail.runtime.settings import numerical_settings
from tests.models.event_models import COORDS, OneFactor, one_factor_counts

QUICK = Tolerance(0.02, 0.02, 1e6, 1e7)


@pytest.fixture(autouse=True)
def _one_call():
    with numerical_settings():
        yield


def joint(model, chance, counts, below=()):
    question = Question(COORDS, np.arange(3), np.full(3, chance), np.isin(np.arange(3), below))
    return JointExceedance(model, question, np.array(counts), 0)


def at_least(share, chance):
    return np.cumsum(one_factor_counts(share, chance, 3)[::-1])[::-1][1:]


def assert_within_its_error(found, exact):
    assert (found.errors < 0.05).all()
    assert (np.abs(found.values / exact - 1) < 4 * found.errors).all()


def test_every_count_and_a_site_that_stays_below():
    assert_within_its_error(joint(OneFactor(), 0.02, [1, 2, 3]).precise(QUICK)[0], at_least(0.6, 0.02))
    exactly_two = one_factor_counts(0.6, 0.02, 3)[2]
    assert_within_its_error(joint(OneFactor(), 0.02, [2], below=[1]).precise(QUICK)[0], exactly_two / 3)


def test_an_event_too_rare_to_simulate_has_an_error_of_its_whole_size():
    found, _ = joint(OneFactor(), 1e-9, [3]).precise(QUICK)
    assert found.values[0] == 0 and 3 * found.errors[0] >= 1


def test_refits_follow_their_own_parameters():
    exceedance = joint(OneFactor(), 0.01, [2])
    exceedance.precise(QUICK)
    for share in 0.5, 0.7:
        assert_within_its_error(exceedance.near(OneFactor(share), True, True), at_least(share, 0.01)[1])
        assert_within_its_error(exceedance.apart(OneFactor(share), 1), at_least(share, 0.01)[1])


def test_an_invalid_model_is_refused_and_not_counted_as_no_events():
    with pytest.raises(jt.InputError, match="cannot be computed at share = 2"):
        joint(OneFactor(2.0), 0.01, [2]).precise(QUICK)


@pytest.mark.parametrize("parent", [jt.HuserWadsworth, jt.LocalScales, jt.RPareto, jt.BrownResnick])
@pytest.mark.parametrize("sites", [2, 3])
def test_a_subclass_with_its_own_sample_inherits_no_shortcut(parent, sites):
    class Independent(parent):
        def sample(self, key, rows, coords):
            return jax.random.uniform(key, (rows, len(coords)))

    question = Question(COORDS, np.arange(sites), np.full(sites, 0.2), np.zeros(sites, bool))
    found, _ = JointExceedance(Independent(), question, np.array([sites]), 0).precise(QUICK)
    assert_within_its_error(found, 0.2**sites)


def test_members_of_one_class_keep_their_own_answers():
    exceedance = joint(jt.Ensemble((OneFactor(0.2), OneFactor(0.9)), [0.5, 0.5]), 0.05, [3])
    total, _ = exceedance.precise(QUICK)
    assert_within_its_error(total, (at_least(0.2, 0.05)[2] + at_least(0.9, 0.05)[2]) / 2)
    # A member that meets its own random numbers again gets its precise answer back.
    for (_, member), own in zip(exceedance.components, exceedance.precise(QUICK)[1], strict=True):
        assert exceedance.near(member, True).values == pytest.approx(own.values, rel=1e-9)


def test_an_event_set_has_the_right_frequencies():
    years, rows_per_year, chance = 1000, 100.0, 0.02
    season = SeasonalDependence(OneFactor(), np.array([0]), np.full(3, chance))
    levels = np.full(3, 1 - chance)
    hazard = Hazard(
        [season], COORDS, np.arange(3), levels, np.array([1]), np.array([rows_per_year]), lambda s, _: 1 - s
    )
    u = np.vstack([batch.intensity for _, batch in batches(hazard, years, 0)])
    seen = np.bincount((u >= np.float32(1 - chance)).sum(axis=1), minlength=4)
    expected = years * rows_per_year * one_factor_counts(0.6, chance, 3)
    assert seen[0] == 0 and (np.abs(seen - expected)[1:] < 4 * expected[1:] ** 0.5).all()


def test_backtest_counts():
    record = Record(np.full((50, 3), 0.5), COORDS, TimeBlocks(np.arange(50) % 5, False), 0.95, np.zeros(3), 0, 0)
    events = JointEvents(record)
    rates = np.array([0.05, 0.01])
    found = events.expected(OneFactor(), rates, 2000) @ events.pooling
    for kind, by_level in zip(events.kinds, found.T, strict=True):
        exact = [
            one_factor_counts(0.6, rate, kind.sites)[kind.at_least :].sum() / (kind.sites * rate) for rate in rates
        ]
        np.testing.assert_allclose(by_level, exact, rtol=0.08)
