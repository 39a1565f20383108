"""The record of fitted margins, and what they say at any place and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, require_known
from jaxtail.margins.regression.bases import State
from jaxtail.margins.regression.design import DesignMatrix, Places, design_of
from jaxtail.margins.regression.formula import SITE, variables_of
from jaxtail.margins.regression.laws import Body, Laws
from jaxtail.margins.regression.times import DAY, YEAR, Covariate, time_variables
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites, aspect_of, unwrapped

_NEIGHBOURS = 6


class Moments(NamedTuple):
    """Times, as the formulas see them."""

    variables: Mapping[str, np.ndarray]
    months: np.ndarray  # from 0


def site_variables(sites: Sites | None, beside: Sites | None = None) -> dict[str, np.ndarray]:
    if sites is None:
        return {}
    axes = ("x", "y", "lon", "lat") if sites.distance == "chord" else ("x", "y")
    return dict(sites.covariates) | dict(zip(axes, [*unwrapped(sites, beside).T] * 2, strict=False))


def nearness(gauges: Sites, places: Sites) -> np.ndarray:
    """(places, gauges): shares that fall with the squared distance, and reach 0 beyond the nearest few."""
    distances = scipy.spatial.distance.cdist(gauges.embed(places.positions), gauges.coords)
    distances += 1e-12 * np.ptp(gauges.coords) + 1e-100
    reach = np.sort(distances, axis=1)[:, [_NEIGHBOURS]] if len(gauges.names) > _NEIGHBOURS else np.inf
    weights = np.maximum(1 / distances - 1 / (1.001 * reach), 0) ** 2
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginFit(Displayed):
    """The result of `fit_margins`: each site's extremes, as they change in space and time. `print` shows the table.

    Attributes:
        family: "gev" for maxima, or "gpd" for the values above a threshold.
        formulas: Each parameter's terms, with the defaults filled in. A GPD's `rate` is the log odds of exceeding.
        status: "converged" or "not_converged".
        message: What to try, if it failed.
        coef: The coefficients, by names such as "location.Intercept" and "location.x".
        se: Their standard errors.
        se_method: How those were found, in words.
        hessian_se: The standard errors if all the values were independent.
        loglik: The log-likelihood of the maxima or of the excesses, as if they were independent.
        clic: A score for ranking formulas on the same maxima, or above the same thresholds. Lower is better.
        effective_parameters: The number of the GEV's or GPD's coefficients, less what the penalties take away.
        fitted_values: The number of maxima or excesses.
        threshold: The quantile that the thresholds follow, if they do.
        level: Or the one threshold, in the data's units.
        block: The block over which maxima were taken from the data given, if any.
        notes: What was assumed, and any cautions.
        source: Where the data came from, such as a file's name.
        description: The data, in a few words.
        names: The sites that were fitted.
        sites: Their coordinates, or None.
        rows_per_year: The time scale, or None.
        _arrays: What is needed to compute with it. This is no part of the API.
    """

    family: str
    formulas: dict[str, str]
    status: str
    message: str
    coef: dict[str, float]
    se: dict[str, float | None]
    se_method: str
    hessian_se: dict[str, float | None]
    loglik: float
    clic: float | None
    effective_parameters: float | None
    fitted_values: int
    threshold: float | None
    level: float | None
    block: str | None
    notes: tuple[str, ...]
    source: str
    description: str
    names: tuple[str, ...]
    sites: Sites | None
    rows_per_year: float | None
    _arrays: dict[str, np.ndarray] = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether the numbers can be used."""
        return self.status == "converged"

    def _group(self, kind: str) -> dict[str, np.ndarray]:
        return {key.partition("/")[2]: x for key, x in self._arrays.items() if key.partition("/")[0] == kind}

    @cached_property
    def _variables(self) -> set[str]:
        return variables_of(self.formulas)

    @property
    def _covariates(self) -> dict[str, Covariate]:
        packed = self._group("covariate").items()
        return {name: Covariate(*table[:, 0], *table[:, 1:]) for name, table in packed}  # type: ignore[call-arg]

    @property
    def _time_variables(self) -> set[str]:
        return self._variables & {YEAR, DAY, *self._covariates}

    @property
    def _coefficients(self) -> np.ndarray:
        return np.array(list(self.coef.values()))

    def _gauges(self, names: Sequence[str]) -> Places:
        for name in names:
            require_known("site of the margins", name, self.names)
        rows = pd.Index(self.names).get_indexer(pd.Index(names))
        variables = {name: values[rows] for name, values in self._group("site").items()}
        return Places(variables, np.eye(len(self.names))[rows], self.names)

    def _new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        """With notes. Columns that the places lack are refused, unless they `may_interpolate` from the gauges."""
        if self.sites is None:
            raise InputError("The margins were fitted with no coordinates, so they cannot reach other places.")
        given, own, weights = site_variables(sites, self.sites), self._group("site"), nearness(self.sites, sites)
        lacking = [name for name in own if name not in given or np.isnan(given[name]).any()]
        if lacking and not may_interpolate:
            raise InputError(f"The formulas use {abridged(lacking)}, so every new place needs that in its table.")
        variables = {name: weights @ values if name in lacking else given[name] for name, values in own.items()}
        notes = [f"{abridged(lacking)} is interpolated from the gauges. Give a table of places for better."] * bool(
            lacking
        )
        notes += ["The terms that belong to each site are interpolated by distance."] * (SITE in self._variables)
        for name in (name for name, x in own.items() if np.abs(variables[name] - x.mean()).max() > 1.5 * np.ptp(x)):
            notes.append(f"Some places have a {name} far outside the gauges', so their levels are guesses.")
        return Places(variables, weights, self.names, aspect_of(self.sites)), notes

    def _design(self, moments: Moments, places: Places) -> DesignMatrix:
        states: dict[str, State] = {}
        for key, array in self._group("basis").items():
            text, _, part = key.rpartition("/")
            states.setdefault(text, {})[part] = array
        return design_of(self.formulas, moments.variables, len(moments.months), places, states)

    def _laws(self, moments: Moments, places: Places, maps: np.ndarray | None = None) -> Laws:
        """At the estimates, or at these (..., places, layers) maps."""
        design, body, least = self._design(moments, places), None, -np.inf
        if self.family == "gpd":
            floor = float(self._arrays.get("floor", np.nan))
            body = Body(places.gauges @ self._arrays["body"], floor)
            least = self.level if self.level is not None else -np.inf if np.isnan(floor) else floor
        maps = design.maps(self._coefficients) if maps is None else maps
        return Laws.of(design.predictors(maps), body, moments.months, least)

    def _moments_of(self, data: Dataset) -> Moments:
        is_dated = isinstance(data.times, pd.DatetimeIndex)
        months = data.times.month.to_numpy() - 1 if is_dated else np.zeros(len(data.values), int)  # type: ignore[union-attr]
        return Moments(time_variables(data, self._variables, self._covariates), months)

    def _standardised(self, data: Dataset) -> Dataset:
        """The data with their seasons and trends taken out: on unit exponential margins, or Gumbel ones for maxima."""
        laws = self._laws(self._moments_of(data), self._gauges(data.names))
        survival = laws.survival(np.where(np.isnan(data.values), laws.location, data.values)).clip(1e-15, 1 - 1e-15)
        if laws.body is None:
            values = -np.log(-np.log1p(-survival))
        else:  # Dry days stay tied.
            values = np.where(data.values <= laws.body.floor, 0, -np.log(survival))
        return replace(data, values=np.where(np.isnan(data.values), np.nan, values))

    def _drawn_maps(self, moments: Moments, places: Places, count: int, seed: int) -> np.ndarray:
        """(count, places, layers): what the maps could be, given the sampling error and the sites' own departures."""
        rng, design = np.random.default_rng([seed, 16]), self._design(moments, places)
        root, scatter, freedom = (self._arrays[name] for name in ("root", "scatter", "freedom"))
        half = -(-count // 2)
        # Few blocks leave the covariance itself in doubt.
        errors = (
            rng.standard_normal((half, len(root))) @ root * np.sqrt((freedom + 1) / rng.chisquare(freedom, (half, 1)))
        )
        changes = design.maps(errors) + rng.standard_normal((half, len(places.gauges), len(scatter))) @ scatter
        return design.maps(self._coefficients) + np.concatenate([changes, -changes])[:count]
