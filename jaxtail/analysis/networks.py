"""A trained network, given as itself, as a fit that has one, or as the file of either."""

import os
from typing import Any

from jaxtail.errors import InputError, option
from jaxtail.estimation.fit import Fit
from jaxtail.io.stored.networks import load_network
from jaxtail.models.base import Model
from jaxtail.neural.network import Network


def usable_network(given: Any, model: str | Model | None = None) -> Network:
    """A model object gives its class, which need not be registered."""
    if isinstance(given, str | os.PathLike):
        return load_network(given, type(model) if isinstance(model, Model) else None)
    network = given.network if isinstance(given, Fit) else given
    if not isinstance(network, Network):
        raise InputError(f"Expected a trained network, or a fit by {option('method', 'neural')}, or the path of one.")
    return network
