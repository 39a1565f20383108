"""Fitting margins again, in the same way, to part of their data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.margins import default_margins
from jaxtail.data.dataset import Dataset
from jaxtail.data.time_blocks import blocks_of_margins, days_of_year
from jaxtail.errors import InputError
from jaxtail.estimation.fit import margin_of
from jaxtail.margins.fitted import FittedMargin
from jaxtail.margins.places import Gauges
from jaxtail.margins.record import MarginFit
from jaxtail.margins.regression.design import SiteVariables
from jaxtail.margins.regression.estimate import estimate_margins
from jaxtail.margins.regression.margin import FittedFormulas
from jaxtail.margins.restoring import steady_margin
from jaxtail.margins.storms import storms_of
from jaxtail.runtime.settings import one_blas_thread
from jaxtail.space.sites import aspect_of

Refit = Callable[[Dataset], FittedMargin]


def _by_formulas(margins: MarginFit, part: Dataset, gap: int | None) -> MarginFit:
    gauges = margins.margin.gauges
    fixed = FittedFormulas(margins.formulas, {}, margins.level, margins._arrays)
    aspect = 1.0 if gauges.sites is None else aspect_of(gauges.sites)
    places = SiteVariables(gauges.named(part.names).covariates, np.eye(len(part.names)), part.names, aspect)
    known = {name: getattr(margins, name) for name in ("family", "threshold", "level", "block", "rows_per_year")}
    with one_blas_thread():
        return estimate_margins(
            part, margins.formulas, places, fixed.covariates, fixed.variables, gap, notes=(), **known
        )


def _like(margins: MarginFit, part: Dataset) -> FittedMargin:
    """The gap is kept, since it says what is meant by a storm."""
    storms = margins.margin.gauges.storms
    gap = None if storms is None else storms.gap
    again = default_margins(part, margins.family, gap=gap) if margins.choices else _by_formulas(margins, part, gap)
    if not again.ok:
        raise InputError(again.message)
    return again.margin


def _own_tails(analysis: Analysis, part: Dataset) -> FittedMargin:
    of_maxima = analysis.settings.is_for_maxima
    has_storms = not of_maxima and isinstance(part.times, pd.DatetimeIndex)
    gauges = Gauges(
        part.names, part.sites, {}, days_of_year(part.times), storms_of(part).lengths if has_storms else None
    )
    scales = replace(analysis, dataset=part).transformed().scales
    margin = partial(steady_margin, margin_of(analysis.settings), scales, gauges, of_maxima)
    return margin(margin().errors_in(part, blocks_of_margins(part, of_maxima)))


def refit_of(source: Analysis | MarginFit) -> Refit:
    """Fits margins to other data in the same way: pooled, by formulas, or with each site's own tail."""
    if isinstance(source, MarginFit):
        return partial(_like, source)
    return partial(_own_tails, source) if source.margin_fit is None else refit_of(source.margin_fit)
