"""Each site's own tail."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from jaxtail.api.margin_levels import margin_levels
from jaxtail.api.return_levels import return_levels
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged
from jaxtail.margins.marginals import GevMarginals, GpdMarginals
from jaxtail.margins.record import MarginFit
from jaxtail.margins.site_fits import fit_site_tails, gev_scales
from jaxtail.margins.site_scales import BODY_PROBABILITIES, fields_of, tails_over_bodies
from jaxtail.presentation.margins import irregular_notes
from jaxtail.report.findings import Margins

_LEVEL, _YEARS = 0.01, 100.0


def _own_tails(values: np.ndarray, threshold: float) -> GevMarginals | GpdMarginals:
    """Each site's GPD above the `threshold` quantile or, if that is 0, its GEV."""
    if not threshold:
        return GevMarginals(**fields_of(gev_scales(values, ()), "location", "scale", "shape"))
    levels, _, found = fit_site_tails(values, threshold)
    scale, shape = np.transpose(found.params)
    # Only excesses are judged, so the rate and the body play no part.
    return tails_over_bodies(levels, scale, shape, 1 - threshold, np.tile(levels[:, None], len(BODY_PROBABILITIES)))


def assess_margins(
    dataset: Dataset, threshold: float, per_year: float | None, margins: MarginFit | None = None
) -> Margins:
    """Those given, or else a GPD above the `threshold` quantile or, if that is 0, a GEV."""
    if margins is None:
        tails = _own_tails(dataset.values, threshold)
    else:
        tails = margins.margin.marginals(margins.margin.frame(dataset))
    thresholds = np.atleast_2d(tails.threshold).mean(axis=0)
    shapes = np.atleast_2d(tails.shape).mean(axis=0)
    by_site = zip(
        dataset.names, dataset.values.T, thresholds, shapes, tails.given_extreme(dataset.values).T, strict=True
    )
    rows = []
    residuals = []
    for name, column, level, shape, chances in by_site:
        survival = np.sort(chances[~np.isnan(chances)])[::-1].clip(1e-12, 1)
        row = {"site": name, "missing": np.isnan(column).mean(), "record": np.nanmax(column), "threshold": level}
        rows.append(row | {"shape": np.nan, "p": np.nan})
        if len(survival):
            rows[-1] |= {"shape": shape, "p": stats.kstest(survival, "uniform").pvalue}
            expected = -np.log1p(-np.arange(1, len(survival) + 1) / (len(survival) + 1))
            residuals.append(pd.DataFrame({"site": name, "model": expected, "data": -np.log(survival)}))
    table = pd.DataFrame(rows)
    if per_year is not None:
        with suppress(InputError):  # A record too short for levels is named below, or else has none to show.
            if margins is None:
                levels = return_levels(dataset, _YEARS, threshold=threshold or None, rows_per_year=per_year)
            else:
                levels = margin_levels(replace(margins, rows_per_year=per_year), _YEARS).table
            table = table.merge(levels.drop(columns=["x", "y", "lon", "lat"], errors="ignore"), on="site")
    faults = {
        "No tail could be fitted at": table["shape"].isna(),
        "The fitted tail misses the data at": table.p < _LEVEL,
    }
    cautions = [f"{fault} {abridged(table.site[at].tolist(), 6)}." for fault, at in faults.items() if at.any()]
    if "irregular" in table:
        cautions += irregular_notes(table.site[table.irregular])
    if int(dataset.reading.get("thin", 1)) > 1:
        cautions.append("The rows were thinned, and return periods count only those kept. Real events come more often.")
    points = pd.concat(residuals) if residuals else pd.DataFrame(columns=["site", "model", "data"])
    return Margins(table, points, tuple(cautions))
