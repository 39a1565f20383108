"""From the arguments of `risk` to a checked question."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from jaxtail.data.names import per_site, picked_sites
from jaxtail.errors import InputError, option
from jaxtail.prediction.calendar import Calendar
from jaxtail.prediction.exceedance import check_supported
from jaxtail.prediction.risk import SiteLevel, chosen_sites, needed_count
from jaxtail.questions.risk_studies import RiskStudy
from jaxtail.questions.site_levels import asked_levels


class JointEvent(NamedTuple):
    """That `at_least` so many sites are `above` their levels, while all those `below` stay under theirs."""

    above: tuple[SiteLevel, ...]
    below: tuple[SiteLevel, ...]
    kind: str  # of the levels: "level", "return period" or "quantile"
    at_least: int
    calendar: Calendar  # of the sites above, then those below
    of_totals: pd.DataFrame | None  # as in `AskedLevels`

    @property
    def sites(self) -> tuple[SiteLevel, ...]:
        return self.above + self.below

    @property
    def calendar_above(self) -> Calendar:
        return self.calendar.of_sites(range(len(self.above)))

    @property
    def names(self) -> list[str]:
        return [site.name for site in self.sites]

    @property
    def levels(self) -> tuple[Any, ...]:
        """All that defines it but its number of sites."""
        return self.above, self.below, self.kind


def joint_event(
    study: RiskStudy,
    event: str | int = "all",
    columns: Any = None,
    below: Any = None,
    return_period: Any = None,
    level: Any = None,
    quantile: Any = None,
) -> JointEvent:
    """Check one question. It takes the arguments of `risk`."""
    fit = study.fit
    ways = {"return period": return_period, "level": level, "quantile": quantile}
    given = {kind: values for kind, values in ways.items() if values is not None}
    if len(given) != 1:
        surplus = f", not {' and '.join(f'a {kind}' for kind in given)}" if given else ""
        raise InputError(f"Give one of {option('return_period')}, {option('level')} and {option('quantile')}{surplus}.")
    ((kind, values),) = given.items()
    names = chosen_sites(fit, columns, values)
    lower = [] if below is None else picked_sites(below, fit.data.names)
    upper = [name for name in names if name not in lower]
    if not upper:
        raise InputError(f"At least one site must exceed its level, but {option('below')} names them all.")
    if isinstance(below, Mapping):
        names = upper + lower
        values = [*per_site(kind, values, upper), *per_site(kind, below, lower)]
    names = picked_sites(dict.fromkeys(names + lower), fit.data.names)
    at_least = needed_count(event, len(upper))
    if not study.is_lasting:
        check_supported(fit.model, len(names))
    index = {name: number for number, name in enumerate(names)}
    sites, calendar, of_totals = asked_levels(study, names, kind, values)
    return JointEvent(
        above=tuple(sites[index[name]] for name in upper),
        below=tuple(sites[index[name]] for name in lower),
        kind=kind,
        at_least=at_least,
        calendar=calendar.of_sites([index[name] for name in upper + lower]),
        of_totals=of_totals,
    )
