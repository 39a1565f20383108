"""`m_stability`: an M-estimate at other numbers of exceedances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.analysis.saved_fits import analysis_of, usable_fit
from jaxtail.errors import InputError, option, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.survival_counts import FEWEST_JOINT
from jaxtail.runtime.files import PathLike


def m_stability(fit: Fit | PathLike, data: Any, exceedances: Sequence[int] | None = None) -> pd.DataFrame:
    """Show how an M-estimate changes with the number of exceedances that it uses.

    Args:
        fit: A fit by the M-estimator, or the path of a saved one.
        data: The data that `fit` was fitted to.
        exceedances: The numbers of joint exceedances m at which to refit or, if the fit was given k, the values of k.
            By default they run from a half to 2.5 times the fit's own.

    Returns:
        A row for each refit. The columns are `joint_exceedances` (or `k`), `status`, and then each free parameter with
        its standard error, as in `range` and `range_se`. Where a refit fails these are NaN, and `status` says why.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data, model="inverted-brown-resnick", method="m-estimator")
        >>> list(jaxtail.m_stability(fit, data, [20, 40]))
        ['joint_exceedances', 'status', 'range', 'range_se', 'smooth', 'smooth_se']
    """
    fit = usable_fit(fit)
    asked = fit.settings.m_estimator
    if asked is None:
        raise InputError(f"This is not a fit by the M-estimator. Fit with {option('method', 'm-estimator')}.")
    analysis, which = analysis_of(fit, data), "joint_exceedances" if asked.k is None else "k"
    if exceedances is None:
        spread = np.round(getattr(asked, which) * np.arange(2, 11) / 4).clip(FEWEST_JOINT, fit.data.rows)
        exceedances = np.unique(spread.astype(int)).tolist()
    rows: list[dict[str, Any]] = []
    for count in exceedances:
        changed = {which: whole_number("The number of exceedances", count, FEWEST_JOINT, fit.data.rows)}
        try:
            refit = replace(analysis, settings=replace(fit.settings, m_estimator=replace(asked, **changed))).run()  # type: ignore[arg-type]
        except InputError as error:
            rows.append(changed | {"status": str(error)})
        else:
            errors = {f"{name}_se": se for name, se in refit.se.items()}
            rows.append(changed | {"status": refit.status} | (refit.params | errors if refit.ok else {}))
    names = [name + end for name in fit.params if name not in fit.fixed for end in ("", "_se")]
    return pd.DataFrame(rows).reindex(columns=[which, "status", *names]).astype(dict.fromkeys(names, float))
