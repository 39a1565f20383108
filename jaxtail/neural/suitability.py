"""Whether a network can be trained for a request, and whether a trained one answers it."""

from typing import Any

import jax
import numpy as np
import scipy

from jaxtail.errors import InputError, option
from jaxtail.models.base import Model
from jaxtail.models.parts import require_simulation
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.network import Network
from jaxtail.neural.prior import UniformPrior

_MOST_SITES = 300
_MOST_VALUES = 2_000_000
# Counts of rows may differ by this share, which moves an interval's width by half as much.
_SLACK = 0.1


def require_trainable(model: Model | type[Model], rows: int, sites: int) -> None:
    require_simulation(model, "so no network can be trained on it")
    if model._is_built_from_record or model.correlation._own_places() is not None:
        raise InputError(f"This {model.name} model is built from a record, so no network can be trained on it.")
    if sites > _MOST_SITES or rows * sites > _MOST_VALUES:
        raise InputError(
            f"A network takes up to {_MOST_SITES} sites and {_MOST_VALUES:,} values, not {sites:,} sites by {rows:,} "
            f"rows. Pick some ({option('columns')})."
        )


def has_about_as_many(given: Any, trained: Any) -> bool:
    return bool(np.all(np.abs(given - trained) <= _SLACK * trained))


def _are_equal(first: Any, second: Any) -> bool:
    (ours, our_form), (theirs, their_form) = jax.tree.flatten(first), jax.tree.flatten(second)
    return our_form == their_form and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]


def _has_same_sites(trained: TrainingDesign, design: TrainingDesign) -> bool:
    if trained.coords is None or design.coords is None:
        return trained.coords is design.coords
    if trained.extent is not None:  # It has seen many layouts, and an odd one will look strange to it.
        return design.extent is None or np.array_equal(trained.extent, design.extent)
    ours, theirs = (each.coords - each.coords[0] for each in (trained, design))
    slack = 0.01 * scipy.spatial.distance.pdist(trained.coords).min()
    return design.extent is None and ours.shape == theirs.shape and np.allclose(ours, theirs, 0, slack)


def _difference(network: Network, prior: UniformPrior, design: TrainingDesign) -> str | None:
    """What the network was trained for, where that is not what is asked."""
    trained = network.design
    own = network.prior
    zeros = np.zeros(len(own.free))
    if own.free != prior.free or not _are_equal(own.model_with(zeros), prior.model_with(zeros)):
        return f"{own.describe()}, not {prior.describe()}"
    if not np.isclose(trained.threshold, design.threshold):
        return f"the threshold {float(trained.threshold):g}, not {float(design.threshold):g}"
    if not _are_equal(trained.margin, design.margin):
        return f"{trained.margin.name} margins, not these"
    rows, sites = trained.is_missing.shape
    if sites != design.is_missing.shape[1] or not has_about_as_many(len(design.is_missing), rows):
        return "{:,} rows at {} sites, not {:,} at {}".format(rows, sites, *design.is_missing.shape)
    if not _has_same_sites(trained, design):
        return "sites in other places, or in another order"
    if not has_about_as_many(*(np.sum(~each.is_missing, axis=0) for each in (design, trained))):
        return "a record with other gaps"
    return None


def require_suited(network: Network, prior: UniformPrior, design: TrainingDesign) -> None:
    if difference := _difference(network, prior, design):
        raise InputError(
            f"This network was trained for {difference}. Ask for the same, or leave out {option('network')} to train "
            f"another with {option('method', 'neural')}."
        )
