"""Formulas as arrays. Every column is something of the site times something of the time, so no table of both is built.

The columns with one function of time make a *layer*. A layer's coefficients give a map: one number for each site.
"""

from collections.abc import Mapping
from dataclasses import field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxtail.errors import InputError, abridged
from jaxtail.margins.regression.bases import Columns, State, columns_of, state_for
from jaxtail.margins.regression.formula import SITE, Factor, Term, computed, terms_of
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import STATIC, Pytree

_MOST_COEFFICIENTS = 6000


class SiteVariables(NamedTuple):
    """Some places, as the formulas see them."""

    variables: Mapping[str, np.ndarray]
    gauges: np.ndarray  # (places, gauges): how much of each gauge's own terms a place gets
    names: tuple[str, ...]  # of the gauges
    aspect: float = 1.0


class Layer(Pytree):
    """The columns of one parameter that share a function of time."""

    parameter: str = field(metadata=STATIC)
    in_time: Any  # (times,)
    in_space: Any  # (places, coefficients)
    names: tuple[str, ...] = field(metadata=STATIC)
    smooths: tuple[str, ...] = field(metadata=STATIC)  # the term whose penalty each coefficient bears, or ""


class DesignMatrix(NamedTuple):
    """The layers of all the parameters. `maps` and `predictors` run under JAX as well as NumPy."""

    layers: list[Layer]

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([len(layer.names) for layer in self.layers])
        return [slice(end - len(layer.names), end) for end, layer in zip(ends, self.layers, strict=True)]

    @property
    def names(self) -> list[str]:
        return [f"{layer.parameter}.{name}" for layer in self.layers for name in layer.names]

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(layer.parameter for layer in self.layers))

    @property
    def in_time(self) -> Any:
        """(times, layers)."""
        columns = [layer.in_time for layer in self.layers]
        return namespace(*columns).column_stack(columns)

    @property
    def owners(self) -> np.ndarray:
        """(layers, parameters), marking whose each layer is."""
        return 1.0 * (np.array([layer.parameter for layer in self.layers])[:, None] == self.parameters)

    def only(self, *parameters: str) -> "DesignMatrix":
        return DesignMatrix([layer for layer in self.layers if layer.parameter in parameters])

    def maps(self, coefficients: Any) -> Any:
        """(..., places, layers) for (..., coefficients)."""
        parts = zip(self.layers, self.spans, strict=True)
        maps = [coefficients[..., span] @ layer.in_space.T for layer, span in parts]
        return namespace(*maps).stack(maps, axis=-1)

    def maps_by_name(self, coefficients: Mapping[str, Any]) -> Any:
        """The same, given each parameter's coefficients."""
        parts = [coefficients[name] for name in self.parameters]
        return self.maps(namespace(*parts).concatenate(parts, axis=-1))

    def gathered(self, by_map: np.ndarray) -> np.ndarray:
        """The transpose of `maps`."""
        return np.concatenate([by_map[..., i] @ layer.in_space for i, layer in enumerate(self.layers)], axis=-1)

    def curvature(self, by_map: np.ndarray) -> np.ndarray:
        """(coefficients, coefficients), from each place's (layers, layers) matrix."""
        spans = self.spans
        total = np.zeros((spans[-1].stop,) * 2)
        for i, j in zip(*np.triu_indices(len(spans)), strict=True):
            total[spans[i], spans[j]] = (self.layers[i].in_space.T * by_map[:, i, j]) @ self.layers[j].in_space
            total[spans[j], spans[i]] = total[spans[i], spans[j]].T
        return total

    def predictors(self, maps: Any) -> dict[str, Any]:
        """Each parameter's linear predictor, (..., times, places)."""
        in_time = self.in_time
        by_layer = maps.swapaxes(-1, -2)
        return {name: in_time * own @ by_layer for name, own in zip(self.parameters, self.owners.T, strict=True)}


def _crossed(first: Columns, second: Columns) -> Columns:
    values = (first.values[:, :, None] * second.values[:, None]).reshape(len(first.values), -1)
    names = [":".join(filter(None, (one, other))) for one in first.names for other in second.names]
    return Columns(values, names, (first.penalised[:, None] | second.penalised).ravel())


def _columns(
    factor: Factor, variables: Mapping[str, np.ndarray], places: SiteVariables, states: dict[str, State]
) -> Columns:
    if factor.text == SITE:
        return Columns(places.gauges, [f"{SITE}[{name}]" for name in places.names], np.zeros(len(places.names), bool))
    points = np.column_stack([computed(argument, variables) for argument in factor.arguments])
    if not np.isfinite(points).all():
        raise InputError(f"'{factor.text}' is not a finite number everywhere. Look for a log or a root of a negative.")
    if factor.text not in states:
        names = [getattr(argument, "id", "") for argument in factor.arguments]
        aspects = {("x", "y"): places.aspect, ("lon", "lat"): places.aspect}
        aspects |= {pair[::-1]: 1 / aspect for pair, aspect in aspects.items()}
        states[factor.text] = state_for(factor, points, aspects.get(tuple(names)))  # type: ignore[arg-type]
    return columns_of(factor, points, states[factor.text])


def _is_of_sites(factor: Factor, times: Mapping[str, np.ndarray]) -> bool:
    of_time = factor.variables & times.keys()
    if not factor.variables or (of_time and factor.variables - of_time):
        raise InputError(
            f"'{factor.text}' must use the sites' columns or the time, not both. Cross them, as in x:year."
        )
    if of_time and factor.basis == "s":
        raise InputError(
            f"'{factor.text}': s is for the sites' columns. For a curve in time use cr(year, 3) or cc(doy)."
        )
    return not of_time


def design_of(
    formulas: Mapping[str, str],
    times: Mapping[str, np.ndarray],
    count: int,
    places: SiteVariables,
    states: dict[str, State],
) -> DesignMatrix:
    """At `count` times, which have these variables. `states` gains what a basis that is new to it needs to keep."""
    layers: dict[tuple[str, str], Layer] = {}

    def product(term: Term, of_sites: bool) -> Columns:
        variables, size = (places.variables, len(places.gauges)) if of_sites else (times, count)
        parts = [_columns(x, variables, places, states) for x in term if _is_of_sites(x, times) == of_sites]
        if np.prod([len(part.names) for part in parts]) > _MOST_COEFFICIENTS:
            raise InputError(f"The term {':'.join(x.text for x in term)} has too many coefficients.")
        return reduce(_crossed, parts, Columns(np.ones((size, 1)), [""], np.zeros(1, bool)))

    for parameter, term in ((name, term) for name, text in formulas.items() for term in terms_of(text)):
        in_space, in_time = product(term, True), product(term, False)
        smooths = np.where(in_space.penalised, f"{parameter}.{':'.join(x.text for x in term)}", "").tolist()
        for column, label in zip(in_time.values.T, in_time.names, strict=True):
            names = [":".join(filter(None, (own, label))) or "Intercept" for own in in_space.names]
            old = layers.get((parameter, label), Layer(parameter, column, in_space.values[:, :0], (), ()))
            joined = np.hstack([old.in_space, in_space.values])
            layers[parameter, label] = Layer(parameter, column, joined, (*old.names, *names), (*old.smooths, *smooths))
        if (size := sum(len(layer.names) for layer in layers.values())) > _MOST_COEFFICIENTS:
            raise InputError(
                f"The formulas have over {size - 1:,} coefficients, and the limit is {_MOST_COEFFICIENTS:,}. Share "
                f"some terms among the sites, or use s(x, y) in place of {SITE}."
            )
    return DesignMatrix(list(layers.values()))


def check_determined(design: DesignMatrix, gram: np.ndarray) -> None:
    """Refuse a column that follows from the others. `gram` holds their products over the data."""
    from scipy.linalg.lapack import dpotrf

    kept = np.array([not smooth for layer in design.layers for smooth in layer.smooths])
    names, gram = np.array(design.names)[kept], gram[np.ix_(kept, kept)]
    for name in names[np.diag(gram) == 0][:1]:
        raise InputError(f"Nothing determines {name}: it is 0, or has no data, wherever there is a value to fit.")
    gram = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    root, failed = dpotrf(gram, lower=True)
    weak = np.flatnonzero(np.diag(root)[: failed - 1 if failed else None] < 3e-6)
    if len(weak) or failed:
        first = weak[0] if len(weak) else failed - 1
        shares = np.abs(np.linalg.solve(gram[:first, :first], gram[first, :first]))
        others = abridged(names[:first][shares > 1e-4 * shares.max()].tolist(), 4)
        raise InputError(f"The terms are collinear: {names[first]} follows from {others}. Leave one out.")
