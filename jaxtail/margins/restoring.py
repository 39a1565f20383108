"""From what a fit stores of each site, back to a margin that answers questions."""

from collections.abc import Sequence

import numpy as np

from jaxtail.margins.base import Margin
from jaxtail.margins.own_margins import KnownMargin, Records, SiteDistributions, SiteRecords, SiteTransforms
from jaxtail.margins.places import Gauges
from jaxtail.margins.site_scales import AnyScale, GevScale, OwnScale, fields_of
from jaxtail.margins.steady import SiteGevs, SiteGpds, SteadyMargin


def steady_margin(kind: Margin, scales: Sequence[AnyScale], gauges: Gauges, of_maxima: bool) -> SteadyMargin:
    """The fitted margin, given the `scales` that this kind of margin stored for the gauges."""
    if not kind.is_estimated:
        return KnownMargin(gauges, kind, Records(scales))
    own = [scale for scale in scales if isinstance(scale, OwnScale)]
    if own and kind._defines("log_survival"):
        values = {name: np.array([scale.params[name] for scale in own], float) for name in kind._slots()}
        return SiteDistributions(gauges, kind._with_values(values))
    reads_records = kind._defines("survival") or kind._defines("level")
    if own and not (reads_records and kind._defines("store")):
        axes = kind._site_axes(len(own), of_maxima)
        estimates = axes.restored(own)
        if not reads_records:
            return SiteTransforms(gauges, kind, estimates, axes)
        return SiteRecords(gauges, kind, Records([axes.at_sites(estimates, site) for site in range(len(own))]))
    if reads_records:
        return SiteRecords(gauges, kind, Records(scales))
    if isinstance(scales[0], GevScale):
        return SiteGevs(gauges, kind, **fields_of(scales, "location", "scale", "shape"))
    fields = fields_of(scales, "level", "rate", "scale", "shape", "body")
    return SiteGpds(gauges, kind, threshold=fields.pop("level"), **fields)
