"""From a fit and a request for events to what they are drawn from."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from jaxtail.errors import InputError, abridged, option, time_scale
from jaxtail.estimation.by_events.counts import spread_out
from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.margins.site_scales import interpolated_levels
from jaxtail.models.base import Model
from jaxtail.models.ensemble import Ensemble
from jaxtail.prediction.catalogue import Hazard, SeasonalDependence
from jaxtail.questions.places import other_places
from jaxtail.questions.risks import year_asked
from jaxtail.space.sites import Sites, coords_of

_MOST_PLACES, _MOST_ANCHORS = 5000, 200


def _reaching(model: Model, coords: np.ndarray, notes: list[str]) -> Model:
    """The model, less any members that know only the gauges."""
    parts = model._components()
    kept = [(w, x) for w, x in parts if w > 0 and x.correlation.needs_sites and x.correlation._reaches_new_sites]
    if not kept:
        raise InputError(f"This {model.name} fit knows only its own sites, so it has no events at other places.")
    for _, part in kept:
        part.correlation._check_reaches(coords)
    if left := [x.name for w, x in parts if w > 0 and all(x is not other for _, other in kept)]:
        notes.append(f"{abridged(left)} knows only the gauges, so the other members share its weight.")
    weights = np.array([weight for weight, _ in kept])
    return Ensemble(tuple(part for _, part in kept), weights / weights.sum()) if left else model


def _steady_units(fit: Fit, places: Sites | None) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """For margins that do not change with time."""
    margin = margin_of(fit.settings)
    lacking = [name for name, own in zip(fit.data.names, fit.scales, strict=True) if own.scale is None]
    if lacking and margin.is_estimated:
        raise InputError(f"There is no fitted tail at {abridged(lacking)}, so no levels there. Leave those sites out.")
    if not margin.is_estimated:
        return lambda survival, _: np.asarray(margin.level(fit.scales[0], survival))
    if places is None or fit.sites is None:
        return lambda survival, _: np.column_stack(list(map(margin.level, fit.scales, survival.T)))
    distances = cdist(fit.sites.embed(places.positions), fit.sites.coords)
    return lambda survival, _: interpolated_levels(fit.scales, distances, 1 - survival.clip(1e-15, 1 - 1e-15))


def _period(fit: Fit, period: Any, per_year: float) -> float | None:
    if period is None and fit.settings.is_for_maxima:
        return None
    shortest = 1 / (per_year * (1 - float(np.max(fit.settings.threshold))))
    if period is not None and not (isinstance(period, numbers.Real) and shortest * (1 - 1e-9) <= float(period) < 1e9):
        raise InputError(f"The return period must be at least the threshold's, {shortest:.3g} years, not {period!r}.")
    return float(max(1, shortest) if period is None else period)


def hazard_of(
    fit: Fit,
    sites: Any,
    grid: int | None,
    return_period: float | None,
    year: int | None,
    climate: Mapping[str, float] | None,
    rows_per_year: float | None,
) -> tuple[Hazard, dict[str, Any]]:
    """With the fields of an `EventSet` that follow from the request."""
    if fit.model.abilities.isdisjoint({"distribution", "events"}):
        raise InputError(f"The {fit.model.name} model describes only a tail, so it cannot be simulated.")
    per_year = time_scale(fit.data.rows_per_year, rows_per_year) or (1.0 if fit.settings.is_for_maxima else None)
    if per_year is None:
        raise InputError(f"Years of events need a time scale, and the data had none. Give {option('rows_per_year')}.")
    period, when, margins = _period(fit, return_period, per_year), year_asked(fit, year, climate, 1), fit.margin_fit
    places, shape, coords, notes = None, None, coords_of(fit), list(when.notes if when else ())
    models = [(season.months, season.fit.model) for season in fit.seasons] or [(tuple(range(1, 13)), fit.model)]
    if sites is not None or grid is not None:
        places, shape = other_places(fit.sites, sites, grid)
        if not 2 <= len(places.names) <= _MOST_PLACES:
            raise InputError(f"Events take from 2 to {_MOST_PLACES:,} places, not {len(places.names):,}.")
        coords = fit.sites.embed(places.positions)  # type: ignore[union-attr]
        models = [(months, _reaching(model, coords, notes)) for months, model in models]
    count = len(names := fit.data.names if places is None else places.names)
    if margins is None or when is None:
        in_units, chances = _steady_units(fit, places), np.full((1, count), 1 / (per_year * period) if period else 1.0)
        days, shares = fit._days_of_year()
        levels, months, chances = (
            in_units(chances, days)[0],
            np.zeros(len(days), int),
            chances.repeat(len(days), axis=0),
        )
        notes += ["A new place's margin is interpolated from the gauges' by distance alone."] * (places is not None)
    else:
        at, of_places = (
            (margins._gauges(names), []) if places is None else margins._new_places(places, grid is not None)
        )
        laws, days, shares, months = margins._laws(when.moments, at), when.days, when.shares, when.moments.months
        levels, notes = laws.yearly_level(shares * per_year, 1 / (period or 2)), notes + of_places
        chances = laws.survival(levels).clip(1e-12, 0.9) if period else np.ones_like(laws.scale)

        def in_units(survival: np.ndarray, day: np.ndarray) -> np.ndarray:
            return laws.at_times(day).level(survival)

    anchors = np.arange(count)
    if count > _MOST_ANCHORS and coords is not None and period:
        anchors = np.sort(spread_out(cdist(coords, coords), 0, _MOST_ANCHORS))
        notes.append(f"{_MOST_ANCHORS} places define an event, so a small storm between them can be missed.")
    by_days = [(model, np.flatnonzero(np.isin(months + 1, own))) for own, model in models]
    seasons = [SeasonalDependence(model, own, chances[own].max(axis=0)) for model, own in by_days if len(own)]
    notes += ["An event is one row, so a storm that lasts several is several events."] * bool(period)
    hazard = Hazard(
        seasons, coords, anchors, levels if period else np.full(count, -np.inf), days, shares * per_year, in_units
    )
    located = fit.sites if places is None else replace(places, covariates={})
    known = {"return_period": period, "year": when and when.year, "climate": when.climate if when else {}}
    return hazard, known | {"names": names, "sites": located, "grid": shape, "notes": tuple(dict.fromkeys(notes))}
