"""Trained networks as versioned JSON. A version fixes the summaries too, since the weights are for those."""

from typing import Any

import jax
import numpy as np

from jaxtail.io.stored.arrays import packed, unpacked
from jaxtail.io.stored.models import model_of, model_record
from jaxtail.io.stored.records import check_format, naming_damage, read_json
from jaxtail.margins.registry import MARGINS, changed_parameters
from jaxtail.models.base import Model
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.familiarity import Familiarity
from jaxtail.neural.layers import Dense, Perceptron
from jaxtail.neural.network import Network
from jaxtail.neural.prior import UniformPrior
from jaxtail.runtime.files import PathLike

FORMAT = "jaxtail-network"
VERSION = 1
_ARRAYS_OF_DESIGN = ("is_missing", "follows", "coords", "extent", "threshold")


def _layers_record(perceptron: Perceptron) -> list[Any]:
    return [list(map(packed, layer)) for layer in perceptron]


def _layers_of(name: str, record: Any) -> Perceptron:
    return tuple(Dense(unpacked(name, weights), unpacked(name, biases)) for weights, biases in record)


def training_record(prior: UniformPrior, design: TrainingDesign, simulations: int) -> dict[str, Any]:
    """What a network is trained on."""
    arrays = {name: getattr(design, name) for name in _ARRAYS_OF_DESIGN}
    return {
        **model_record(prior.model),
        "limits": prior.named_limits,
        "is_cut": packed(prior.is_cut),
        "simulations": simulations,
        "margins": design.margin.name,
        "margin_params": changed_parameters(design.margin),
        **{name: None if array is None else packed(array) for name, array in arrays.items()},
    }


def network_record(network: Network) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        **training_record(network.prior, network.design, network.simulations),
        "whitening": _layers_record((network.whitening,)),
        "perceptrons": list(map(_layers_record, network.perceptrons)),
        "encoder": _layers_record(network.familiarity.encoder),
        "decoder": _layers_record(network.familiarity.decoder),
        "usual_error": float(network.familiarity.usual_error),
        "tails": packed(network.tails),
    }


def _prior_of(record: dict[str, Any], family: type[Model] | None) -> UniformPrior:
    model = jax.tree.map(np.float64, model_of(record, family))
    free = tuple(name for name in model.entries if name in record["limits"])
    limits = np.array([record["limits"][name] for name in free], float)
    is_cut = unpacked("is_cut", record["is_cut"])
    if not (limits.shape == is_cut.shape == (len(record["limits"]), 2) and (limits[:, 0] < limits[:, 1]).all()):
        raise ValueError("limits must be two rising numbers for each free parameter.")
    return UniformPrior(model, free, limits, is_cut)


def _design_of(record: dict[str, Any]) -> TrainingDesign:
    arrays = {
        name: None if record[name] is None else np.asarray(unpacked(name, record[name])) for name in _ARRAYS_OF_DESIGN
    }
    design = TrainingDesign(**arrays, margin=MARGINS[record["margins"]]().replace(**record["margin_params"]))
    if not 0 < design.threshold < 1:
        raise ValueError("threshold must be a probability.")
    return design


def network_of_record(record: Any, place: PathLike, family: type[Model] | None) -> Network:
    record = check_format(record, place, FORMAT, VERSION, "fit --method neural")
    with naming_damage(place, "network"), jax.enable_x64():
        encoder, decoder, (whitening,) = (
            _layers_of(name, record[name]) for name in ("encoder", "decoder", "whitening")
        )
        network = Network(
            prior=_prior_of(record, family),
            design=_design_of(record),
            simulations=int(record["simulations"]),
            whitening=whitening,
            perceptrons=tuple(_layers_of("perceptrons", each) for each in record["perceptrons"]),
            familiarity=Familiarity(encoder, decoder, np.float32(record["usual_error"])),
            tails=unpacked("tails", record["tails"]),
        )
        if not (network.familiarity.usual_error > 0 and (np.abs(network.tails - 0.25) <= 0.25).all()):
            raise ValueError("usual_error must be positive, and tails from 0 to 0.5.")
        # Its arrays must agree in many ways, and one trace tests them all.
        jax.eval_shape(Network.estimate, network, np.zeros(network.design.is_missing.shape), network.design.coords)
    return network


def load_network(path: PathLike, family: type[Model] | None = None) -> Network:
    """Read a trained network that this or an earlier jaxtail saved.

    Args:
        path: A file written by `save_network`, or a saved fit that a network made.
        family: For a model of your own that is not registered, its class.

    Returns:
        The network, for the `network` option of `fit` or for `apply_network`.

    Raises:
        InputError: If the file holds no network, or a damaged one.
    """
    record = read_json(path, "network")
    is_in_fit = isinstance(record, dict) and "network" in record
    return network_of_record(record["network"] if is_in_fit else record, path, family)
