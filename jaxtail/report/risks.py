"""The table of joint risks."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.api.risk import risk
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, command
from jaxtail.estimation.fit import Fit
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.threads import map_on_cores

_YEARS, _ROWS = (1, 10, 100, 1000), (100, 1000, 10_000)


def joint_risks(fits: Sequence[Fit], dataset: Dataset, per_year: float | None) -> pd.DataFrame:
    """A row for each model, level and number of the sites of `dataset`. Periods are in `unit`, years or rows.

    `seen` counts such rows in the data, and `expected` is the model's count. Both are of complete rows.
    """
    sites, rate, scale = len(dataset.names), 1 - float(np.mean(fits[0].settings.threshold)), per_year or 1
    periods = [x for x in (_YEARS if per_year else _ROWS) if x * scale * rate > 1][:3]
    if not periods:
        raise InputError(f"The threshold is above every level of the table. Use {command('risk')}.")
    u = ranks_of(dataset.values)
    u = u[~np.isnan(u).any(axis=1)]

    def row(task: tuple[Fit, int, int]) -> dict[str, Any]:
        fit, period, count = task
        quantile = 1 - 1 / (period * scale)
        found = risk(fit, count, columns=dataset.names, quantile=quantile, rows_per_year=scale, seed=fit.settings.seed)
        joint, is_in_record = found.return_period_years, period * scale <= len(u) / 2
        assert joint is not None
        return {
            "model": fit.model.name,
            "site_return_period": period,
            "at_least": count,
            "return_period": joint.value,
            "lower": joint.lower,
            "upper": joint.upper,
            "unit": "years" if per_year else "rows",
            "seen": np.sum((u > quantile).sum(axis=1) >= count) if is_in_record else np.nan,
            "expected": len(u) * found.probability.value if is_in_record else np.nan,
            "ok": found.ok,
            "interval_method": found.interval_method,
        }

    tasks = list(product(fits, periods, sorted({1, (sites + 1) // 2, sites})))
    return pd.DataFrame(map_on_cores(row, tasks)).astype({"lower": float, "upper": float})
