"""Predictions of joint events in held-out blocks of time, set against what came."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from jaxtail.errors import InputError
from jaxtail.estimation.by_events.counts import JointEvents, Tally
from jaxtail.estimation.by_events.record import Record
from jaxtail.models.base import Model
from jaxtail.runtime.display import Displayed

# The exceedances at a typical site that each part needs.
FEWEST_HELD_OUT, FEWEST_FITTED = 10, 20
# Among many sites each event has many exceedances, and so says more.
_EVENTS, _MOST_VALUES = 8000, 2_400_000
# No prediction is taken to be under this many events, so that one surprise cannot decide a score.
LEAST_EXPECTED = 0.05
# A count under this is too noisy to say by what factor it was missed, or how it clusters.
_COUNTABLE = 10


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Displayed):
    """The result of `validate`. `print` shows the main counts and the conclusion.

    Attributes:
        model: The model, in words.
        held_out: How the record was divided, in words.
        counts: A row for each `fold`, `level` and event. An event is `at_least` so many of a group of `sites` passing
            that quantile, and its `kind` is "local", "distant", "regional" or "widespread". `seen` and `expected` are
            means over the kind's `groups`. A right model's `seen` is from `lower` to `upper` 95% of the time.
        score: The mean Poisson deviance of the groups' counts. Lower is better.
        record_score: The same, if each count is predicted by its frequency in the fitted years.
        factor: Nine in ten of the counts of ten or more were predicted to within this factor. None if there are none.
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
        levels: The test of the sites' own return levels, as in `LevelTest.table`: for each return period in `years`,
            the held-out `site_years`, those `seen` and `expected` over their levels, `lower`, `upper` and `score`.
            None if it could not be made, and a note says why.
        level_score: The levels' quantile score over that of a GEV on each site's annual maxima. Under 1 is better.
        level_conclusion: The outcome of that test, in words.
        time: The test of the model of time. For each `fold` and `test`, which is "window", "spell", "total" or
            "spread", it has what was `seen`, and the `expected`, `lower` and `upper` of simulated records like it. None
            if there is no model of time, or if a note says why not.
        time_conclusion: The outcome of that test, in words.
        storms: The `mean` over the sites on each `day` around the peak of the largest few `storm`s. Its `record` is 0
            for the first fold's own years, and the others are simulated.
    """

    model: str
    held_out: str
    counts: pd.DataFrame
    score: float
    record_score: float
    factor: float | None
    conclusion: str = ""
    notes: tuple[str, ...] = ()
    levels: pd.DataFrame | None = None
    level_score: float | None = None
    level_conclusion: str = ""
    time: pd.DataFrame | None = None
    time_conclusion: str = ""
    storms: pd.DataFrame | None = None


class Fold(NamedTuple):
    rows: np.ndarray  # marks those held out
    rates: np.ndarray
    seen: Tally  # (levels, events, blocks)
    blocks: np.ndarray  # the numbers of those blocks in the whole record


class Backtest:
    """The held-out rows are ranked among themselves, so that only the dependence is tested."""

    def __init__(self, record: Record, folds: int) -> None:
        if folds > record.blocks.size:
            raise InputError(f"The record has {record.blocks.size} blocks of time, which is fewer than {folds} folds.")
        self.record, self.events, self.folds = record, JointEvents(record), list[Fold]()
        for rows in record.blocks.folds(folds) == np.arange(folds)[:, None]:
            held, fitted = (record.seen[part].sum(axis=0).mean() * record.rates[0] for part in (rows, ~rows))
            if held < FEWEST_HELD_OUT or fitted < FEWEST_FITTED:
                raise InputError(
                    f"The record is too short to validate. A fold leaves {fitted:.0f} exceedances a site to fit and "
                    f"{held:.0f} to test, where {FEWEST_FITTED} and {FEWEST_HELD_OUT} are needed."
                )
            part = record.part(rows, 0)
            seen = self.events.in_record(part.exceedances(), len(part.rates), part.blocks.size)
            self.folds.append(Fold(rows, part.rates, seen, np.unique(record.blocks.of_rows[rows])))

    def predicted(self, model: Model, fold: Fold) -> np.ndarray:
        """(levels, events): the hits for each exceedance."""
        return self.events.expected(model, fold.rates, min(_EVENTS, _MOST_VALUES // len(self.record.u.T)))

    def by_the_record(self, fold: Fold) -> np.ndarray:
        part = self.record.part(~fold.rows, 0)
        found = self.events.in_record(part.exceedances(), len(fold.rates))
        return found.hits / np.maximum(found.exceedances, 1e-9)

    @property
    def event_weights(self) -> np.ndarray:
        """Each kind counts equally, however many groups it has."""
        return self.events.pooling.mean(axis=1)

    def score(self, predictions: Sequence[np.ndarray]) -> float:
        deviances = []
        for fold, ratios in zip(self.folds, predictions, strict=True):
            seen, exceedances = (part.sum(axis=-1) for part in fold.seen)
            expected = np.maximum(ratios * exceedances, LEAST_EXPECTED)
            deviances += list(2 * (xlogy(seen, seen / expected) - seen + expected) @ self.event_weights)
        return float(np.mean(deviances))

    def _counts(self, number: int, ratios: np.ndarray) -> pd.DataFrame:
        from scipy import stats  # Slow to import, and printing any result loads this module.

        fold, pooling = self.folds[number], self.events.pooling
        (hits, exceedances), blocks = fold.seen, len(fold.blocks)
        seen, expected = hits.sum(axis=-1) @ pooling, (ratios * exceedances.sum(axis=-1)) @ pooling
        # Events come in spells, which the scatter between blocks shows. The ranks fix the total of the exceedances.
        shares = exceedances / np.maximum(exceedances.sum(axis=-1, keepdims=True), 1e-9)
        scatter = np.sum(np.einsum("leb,ek->lkb", hits - hits.sum(axis=-1, keepdims=True) * shares, pooling) ** 2, -1)
        clustering = pd.DataFrame(scatter * blocks / max(blocks - 1, 1) / np.where(seen >= _COUNTABLE, seen, np.nan))
        # The prediction has noise of its own, from the rows that were fitted.
        spread = clustering.ffill().fillna(1).clip(lower=1).to_numpy() / np.mean(~fold.rows)
        law = stats.nbinom(np.maximum(expected, LEAST_EXPECTED) / (spread - 1), 1 / spread)
        kinds = pd.DataFrame(self.events.kinds).rename(columns={"name": "kind"})
        table = pd.DataFrame({"fold": number + 1, "level": 1 - fold.rates}).merge(kinds, how="cross")
        columns = {"seen": seen, "expected": expected, "lower": law.ppf(0.025), "upper": law.ppf(0.975)}
        return table.assign(**{name: values.ravel() for name, values in columns.items()})

    def validation(self, title: str, model_for: Callable[[int], Model]) -> Validation:
        """`model_for` gives the model that was fitted without the fold of that number."""
        predictions = [self.predicted(model_for(number), fold) for number, fold in enumerate(self.folds)]
        counts = pd.concat([self._counts(*each) for each in enumerate(predictions)], ignore_index=True)
        counted = counts[np.maximum(counts.seen, counts.expected) >= _COUNTABLE]
        errors = np.abs(np.log(counted.expected.clip(lower=LEAST_EXPECTED) / counted.seen.clip(lower=0.5)))
        factor = float(np.exp(errors.quantile(0.9))) if len(errors) else None
        blocks = self.record.blocks
        held_out = f"{blocks.size} {'years' if blocks.are_years else 'blocks of rows'}, in {len(self.folds)} folds"
        by_record = self.score([self.by_the_record(fold) for fold in self.folds])
        return Validation(title, held_out, counts, self.score(predictions), by_record, factor)
