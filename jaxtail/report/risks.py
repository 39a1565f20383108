"""The table of joint risks."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.api.risk_curve import risk_curve
from jaxtail.api.risks import risks
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, command
from jaxtail.estimation.fit import Fit
from jaxtail.margins.ranks import ranks_of
from jaxtail.models.joint_risk.chance import MOST_COMPILED
from jaxtail.prediction.risk import Risk, Risks
from jaxtail.runtime.threads import map_on_cores

_YEARS, _ROWS = (1, 10, 100, 1000), (100, 1000, 10_000)


def _periods(fit: Fit, per_year: float | None) -> list[int]:
    rate = 1 - float(np.mean(fit.settings.threshold))
    if not (periods := [x for x in (_YEARS if per_year else _ROWS) if x * (per_year or 1) * rate > 1][:3]):
        raise InputError(f"The threshold is above every level of the table. Use {command('risk')}.")
    return periods


def leading_period(periods: Sequence[int], in_years: bool) -> int:
    return 100 if in_years and 100 in periods else max(periods)


def leading_curve(fit: Fit, per_year: float | None) -> Risks:
    period = leading_period(_periods(fit, per_year), per_year is not None)
    return risk_curve(fit, quantile=1 - 1 / (period * (per_year or 1)), rows_per_year=per_year, seed=fit.settings.seed)


def joint_risks(
    fits: Sequence[Fit], dataset: Dataset, per_year: float | None, curve: Risks | None = None
) -> pd.DataFrame:
    """A row for each model, level and number of the sites of `dataset`. Periods are in `unit`, years or rows.

    `seen` counts such rows in the data, and `expected` is the model's count. Both are of complete rows. The first fit's
    answers are taken from its `curve` where that has them, so that the two agree.
    """
    sites, scale, u = len(dataset.names), per_year or 1, ranks_of(dataset.values)
    middle = (sites + 1) // 2
    if curve is not None and sites > MOST_COMPILED:  # No storm may be as large as half of such a region.
        middle = max((x.at_least for x in curve.answers if x.ok and 1 < x.at_least <= middle), default=middle)
    counts, u, periods = sorted({1, middle, sites}), u[~np.isnan(u).any(axis=1)], _periods(fits[0], per_year)

    def row(fit: Fit, period: int, found: Risk) -> dict[str, Any]:
        joint, is_in_record = found.return_period_years or found.return_period_rows, period * scale <= len(u) / 2
        seen = np.sum((u > 1 - 1 / (period * scale)).sum(axis=1) >= found.at_least)
        return {
            "model": fit.model.name,
            "site_return_period": period,
            "at_least": found.at_least,
            "return_period": joint.value,
            "lower": joint.lower,
            "upper": joint.upper,
            "episodes": found.episodes.return_period_years.value if found.episodes else np.nan,
            "unit": "years" if per_year else "rows",
            "seen": seen if is_in_record else np.nan,
            "expected": len(u) * found.probability.value if is_in_record else np.nan,
            "ok": found.ok,
            "interval_method": found.interval_method,
        }

    def rows(task: tuple[Fit, int]) -> list[dict[str, Any]]:
        fit, period = task
        if curve is not None and fit is fits[0] and period == leading_period(periods, per_year is not None):
            return [row(fit, period, answer) for answer in curve.answers if answer.at_least in counts]
        asked = [{"event": count, "columns": dataset.names, "quantile": 1 - 1 / (period * scale)} for count in counts]
        return [row(fit, period, x) for x in risks(fit, asked, rows_per_year=per_year, seed=fit.settings.seed).answers]

    found = [each for some in map_on_cores(rows, list(product(fits, periods))) for each in some]
    return pd.DataFrame(found).astype({"lower": float, "upper": float})
