"""From what a fit stores of each site, back to a margin that answers questions."""

from collections.abc import Sequence

import numpy as np

from jaxtail.errors import InputError
from jaxtail.margins.base import Margin
from jaxtail.margins.own_margins import KnownMargin, Records, SiteDistributions, SiteRecords, SiteTransforms
from jaxtail.margins.places import Gauges
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_scales import WHOLE_RECORD, AnyScale, GevScale, OwnScale, SiteScale, fields_of
from jaxtail.margins.steady import SiteGevs, SiteGpds, SteadyMargin


def _records(scales: Sequence[AnyScale]) -> Records:
    """As the margin's `store` gave them, or as near to that as a saved fit allows."""
    return Records([x[WHOLE_RECORD] if isinstance(x, OwnScale) and WHOLE_RECORD in x.params else x for x in scales])


def steady_margin(
    kind: Margin, scales: Sequence[AnyScale], gauges: Gauges, of_maxima: bool, errors: SiteErrors | None = None
) -> SteadyMargin:
    """The fitted margin, given the `scales` that this kind of margin stored for the gauges."""
    if not kind.is_estimated:
        return KnownMargin(gauges, kind, _records(scales))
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
        return SiteRecords(gauges, kind, _records(scales))
    if not isinstance(scales[0], GevScale | SiteScale):
        raise InputError(f"The {kind.name} margin stores records of its own, so it must define survival and level.")
    if isinstance(scales[0], GevScale):
        return SiteGevs(gauges, kind, errors=errors, **fields_of(scales, "location", "scale", "shape"))
    fields = fields_of(scales, "level", "rate", "scale", "shape", "body")
    return SiteGpds(gauges, kind, errors=errors, threshold=fields.pop("level"), **fields)
