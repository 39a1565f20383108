"""Events that take several rows to happen: spells, and totals. No model of single rows can give their chances."""

from typing import NamedTuple

import numpy as np

from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import Z_95
from jaxtail.estimation.uncertainty.base import Interval
from jaxtail.prediction.calendar import Calendar
from jaxtail.prediction.long_run import LongRun
from jaxtail.prediction.risk_intervals import Answer
from jaxtail.prediction.simulated_episodes import CountedTail, SimulatedEvent, episode_starts, rows_and_storms
from jaxtail.prediction.yearly import OF_MARGINS, growth_over_life, log_width, reach_of_margins, widened

# The relative error, at three standard errors, of an event that is about 100 times too rare to count.
_ALLOWED_ERROR = 1.5


class LastingEvent(NamedTuple):
    """An event in a long run, with what is needed to tell its doubt."""

    simulated: SimulatedEvent
    known: np.ndarray  # (years, rows, sites): excesses whose frequencies do not come from the model of time
    log_correction: float = 0.0  # of the run's frequencies, where the margins know better


def _counted(excesses: np.ndarray, run: LongRun) -> CountedTail:
    if (tail := CountedTail.of(excesses, run)) is None:
        raise InputError(f"Nothing like this event comes in {run.years:,} simulated years, at any level.")
    return tail


def site_frequencies(excesses: np.ndarray, known: float, run: LongRun) -> tuple[float, float, float]:
    """The chances that a row of one site's excesses is over 0 and that it starts a storm, and a log correction.

    For storms that come once a year or less, the margins have that second chance as `known`, and so correct the run's.
    """
    tail = _counted(excesses, run)
    starts = episode_starts(np.flatnonzero(excesses > -tail.shift), max(run.generator.gap, 1), run)
    log_rows = tail.log_chance(run)
    log_storms = log_rows + np.log(len(starts) / tail.rows.sum())
    correction = np.log(known) - log_storms if known * run.grid.rows <= 1 else 0.0
    return float(np.exp(log_rows + correction)), float(np.exp(log_storms + correction)), float(correction)


def lasting_answer(event: LastingEvent, k: int, gap: int, calendar: Calendar) -> Answer:
    """The chance that a row completes the event at k sites. `calendar` is that of the sites that must exceed."""
    run = event.simulated.run
    together = event.simulated.together(k)
    tail = _counted(together, run)
    log_chance = min(tail.log_chance(run) + event.log_correction, 0)

    def log_changes(chances: np.ndarray) -> np.ndarray:
        """Of the event's chance, if the sites' own were these (sets, months, sites)."""
        return tail.elasticity * np.log(calendar.shares @ chances / calendar.mean_chances).mean(axis=1, keepdims=True)

    of_margins = reach_of_margins(log_changes(calendar.drawn))[:, 0]
    _, episodes = rows_and_storms(together[..., None], tail.shift, gap, run)
    _, known = rows_and_storms(event.known, tail.shift, gap, run)
    is_exact = event.known.shape[2] == 1 and event.log_correction != 0
    numerical = 0.0 if is_exact else np.sqrt((1 + tail.steps**2) / episodes.sum())
    deviation = np.hypot(run.doubt((episodes, known), steps=tail.steps), numerical)
    of_time = Z_95 * deviation * np.array([0, -1, 1])
    _, lower, upper = widened(log_chance + of_time, of_margins).clip(max=0)
    sources = ["the record's length and the choice of a model of time", *[OF_MARGINS] * bool(len(calendar.drawn))]
    return Answer(
        log_probability=log_chance,
        error=3 * numerical,
        interval=Interval((lower, upper), sources),
        allowed_error=_ALLOWED_ERROR,
        growth=growth_over_life(np.ones(1), np.exp(log_changes(calendar.later))).item(),
        widths=(log_width(of_margins), log_width(of_time)),
    )
