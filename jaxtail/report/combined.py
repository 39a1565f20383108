"""The part of a report that `auto` gives: its fit to all the sites, its backtest, and where the field is uneven."""

from typing import Any

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.preparation import prepare
from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.unevenness import Unevenness, unevenness
from jaxtail.errors import FitError
from jaxtail.estimation.fit import Fit
from jaxtail.margins.record import MarginFit
from jaxtail.questions.backtests import backtest_of, validated, with_tested_time
from jaxtail.validation.backtest import Validation

_FEWEST_FOR_MAP = 6


def request_for(
    dataset: Dataset, threshold: float | None, margins: MarginFit | None, settings: dict[str, Any]
) -> Analysis:
    """The request that `fit` would make. `threshold` is the user's own, if there is one."""
    own = {"threshold": threshold, "margins": margins or settings["margins"]}
    return prepare(dataset, "auto", None, **settings | own)


def fitted(analysis: Analysis) -> Fit:
    if not (fit := analysis.run()).ok:
        raise FitError(fit)
    return fit


def backtested(analysis: Analysis, fit: Fit) -> Validation:
    return with_tested_time(validated(analysis, backtest_of(analysis, 2), lambda *_: None), analysis, 2, fit)


def mapped(analysis: Analysis) -> Unevenness | None:
    if (sites := analysis.dataset.sites) is None or len(sites.names) < _FEWEST_FOR_MAP:
        return None
    return unevenness(analysis.record(analysis.ranks()), sites)
