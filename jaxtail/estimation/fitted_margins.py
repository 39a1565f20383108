"""The margin of a fit."""

import numpy as np

from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.margins.fitted import FittedMargin
from jaxtail.margins.places import Gauges
from jaxtail.margins.restoring import steady_margin
from jaxtail.margins.steady import SteadyMargin


def steady_margin_of(fit: Fit) -> SteadyMargin:
    """The margin of the data as the dependence was fitted to them, with any seasons and trends taken out."""
    gauges = Gauges(fit.data.names, fit.sites, {}, np.array(fit._days_of_year()))
    return steady_margin(margin_of(fit.settings), fit.scales, gauges, fit.settings.is_for_maxima)


def fitted_margin(fit: Fit) -> FittedMargin:
    return steady_margin_of(fit) if fit.margin_fit is None else fit.margin_fit.margin
