"""`simulate`: a data set from a model."""

import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.analysis.saved_fits import usable_fit
from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, checked_seed, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.estimators.templates import choose_model, with_covariates
from jaxtail.io.readers.sites import read_sites
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.options import SpaceOptions, taking
from jaxtail.presentation.text import name_values
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.sites import Sites

_MOST_SITES, _MOST_VALUES = 10_000, 200_000_000


def _draw(seed: Array, model: Model, coords: Array | None, rows: int) -> Array:
    return sample(jax.random.key(seed), model, rows, coords)


def _names(count: int) -> tuple[str, ...]:
    return tuple(f"s{number:0{len(str(count))}d}" for number in range(1, count + 1))


@taking(SpaceOptions)
def simulate(
    model: str | Model | Fit = "hw",
    sites: Any = None,
    *,
    rows: int = 1000,
    fix: Mapping[str, float] | None = None,
    distance: Any = None,
    seed: int = 0,
    **options: Any,
) -> Dataset:
    """Simulate a data set of independent rows from a model.

    Args:
        model: A name such as "hw" or "gaussian", or a model object, which gives the family and its correlation.
            A `Fit` gives its model and, by default, its sites.
        sites: The coordinates, as a file, DataFrame or array, or a number of sites to scatter over the unit square. By
            default there are 10, or none for two variables with a single `rho`.
        rows: The number of rows.
        fix: The values of parameters. The rest keep their defaults, or the model object's values.
        distance: "chord" or "planar", where the sites' headers should not decide.
        seed: The same seed gives the same answer.
        **options: Those of `SpaceOptions`.

    Returns:
        A `Dataset` that `fit` accepts. Its `values` are (rows, sites) on the uniform scale, and its `notes` list every
        parameter.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> data.values.shape, data.names
        ((1000, 6), ('s1', 's2', 's3', 's4', 's5', 's6'))
    """
    seed, fix = checked_seed(seed), dict(fix or {})
    places, names = None, None
    if isinstance(model, Fit):
        if sites is None:
            sites, names = model.sites, model.data.names
        model = usable_fit(model).model
    template = choose_model(model, SpaceOptions.of(options), fix, "rho" not in fix)
    if (own := template.correlation._own_places()) is not None and sites is None and own.shape[1] > 1:
        raise InputError("This model was fitted to particular sites. Give them, or simulate from the fit itself.")
    if sites is None and template.correlation.needs_sites:
        sites = 10
    if isinstance(sites, numbers.Number):
        count = whole_number("The number of sites", sites, 2, _MOST_SITES)
        places = Sites(_names(count), np.random.default_rng(seed).random((count, 2)))
    elif sites is not None:
        places = read_sites(sites, distance)
    coords = None if places is None else places.coords
    count = template.correlation.size(coords)  # type: ignore[arg-type]
    template.correlation._check_reaches(coords)
    if places is not None and isinstance(model, str) and len(template.params.get("range_slopes", ())) == 2:
        template, _ = with_covariates(template, places)  # As `fit` would standardise them.
    whole_number("The number of sites", count, 2, _MOST_SITES)
    rows = whole_number("The number of rows", rows, 1, _MOST_VALUES // count)

    with numerical_settings():
        values = np.asarray(run_compiled(_draw, np.int64(seed), jax.tree.map(np.float64, template), coords, rows=rows))
    if np.isnan(values).any():
        raise InputError("The correlation matrix is singular at these sites. Try a smaller smooth or range.")
    note = f"Simulated from {template.name} with {name_values(template.entries)}."
    return Dataset(
        values, (names or _names(count)) if places is None else places.names, None, places, "simulated data", (note,)
    )
