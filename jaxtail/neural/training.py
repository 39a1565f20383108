"""Training a neural Bayes estimator (Sainsbury-Dale, Zammit-Mangion and Huser 2024) on simulated records."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.errors import InputError, option
from jaxtail.models.parts import supplies
from jaxtail.neural.descent import descended
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.familiarity import Familiarity
from jaxtail.neural.layers import Dense, Perceptron, new_perceptron, outputs_of
from jaxtail.neural.mixture import NormalMixture, outputs_for, scores_of
from jaxtail.neural.network import Network
from jaxtail.neural.prior import UniformPrior
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.devices import policy_for
from jaxtail.runtime.progress import Report
from jaxtail.runtime.threads import map_on_cores

# The usual number of simulations is about a minute's worth of values on two cores, within these bounds.
_VALUES = 500_000_000
_USUAL = (5000, 50_000)
_SLOWNESS = 2.5  # of a model that has no Gaussian field
_ALLOWED = (2000, 1_000_000)
_CHUNK = 250
_HELD_OUT = 0.06
_FEWEST_HELD_OUT = 500
_LEAST_VARIANCE = 0.3
_WIDTH = 96
_PERCEPTRONS = 4
_EPOCHS = 25
_SPARE_CODES = 3
_SHARE_SIMULATING = 0.8
_TAIL = 0.025
# A posterior's coverage is right on average, but varies by a few points from one truth to another. This leaves room.
_LARGEST_TAIL = 0.015
_PARTS_OF_RANGE = 5


def simulations_for(prior: UniformPrior, design: TrainingDesign, precision: float) -> int:
    cost = design.is_missing.size * (1 if supplies(prior.model).gaussian_field else _SLOWNESS)
    return int(np.clip(round(np.clip(_VALUES / cost, *_USUAL) * precision**2, -3), *_ALLOWED))


def simulated_examples(
    seed: Array, numbers: Array, prior: UniformPrior, design: TrainingDesign, lanes: int | None
) -> tuple[Array, Array]:
    """For each record of these numbers, its parameters' places in the prior, and its summaries. NaN if it failed."""

    def one(number: Array) -> tuple[Array, Array]:
        place_key, data_key = jax.random.split(jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), 5), number))
        places = jax.random.uniform(place_key, (len(prior.free),), minval=1e-6, maxval=1 - 1e-6)
        model = prior.model_with(prior.values(places))
        u, coords = design.simulated(data_key, model)
        return places, jnp.where(jnp.isnan(u).all(), jnp.nan, design.summaries(model, u, coords))

    return lax.map(one, numbers, batch_size=lanes)


def _examples(prior: UniformPrior, design: TrainingDesign, count: int, seed: int, report: Report) -> list[np.ndarray]:
    lanes = policy_for().lanes

    def chunk(first: int) -> tuple[Array, Array]:
        numbers = np.arange(first, first + _CHUNK, dtype=np.uint32)
        return run_compiled(simulated_examples, np.int64(seed), numbers, prior, design, lanes=lanes)

    chunks = []
    for found in map_on_cores(chunk, range(0, count, _CHUNK)):
        chunks.append(found)
        report("Simulating records to train on", _SHARE_SIMULATING * len(chunks) * _CHUNK / count)
    places, summaries = (np.concatenate(part)[:count] for part in zip(*chunks, strict=True))
    worked = np.isfinite(summaries).all(axis=1)
    if worked.sum() < 2 * _FEWEST_HELD_OUT:
        raise InputError(
            f"The {prior.model.name} model could be simulated at only {worked.sum():,} of {count:,} values of its "
            f"parameters. Train a network with narrower {option('limits')}."
        )
    return [places[worked], summaries[worked]]


def _loss(perceptron: Perceptron, examples: tuple[Array, Array, Array]) -> Array:
    inputs, scores, is_circular = examples
    return -NormalMixture.of(outputs_of(perceptron, inputs), scores.shape[-1]).log_density(scores, is_circular).mean()


def _shares_below(network: Network, summaries: Array, places: Array) -> Array:
    """For each record, the share of its posterior that is under the truth."""

    def one(example: tuple[Array, Array]) -> Array:
        draws = network.places(example[0])
        return jnp.mean(draws < network.beside(example[1], draws.mean(axis=0)), axis=0)

    return lax.map(one, (summaries, places))


def _calibrated(network: Network, summaries: np.ndarray, places: np.ndarray) -> Network:
    """Widen the intervals until they hold the truth 95 times in 100, and not only on average over the prior.

    They must do so in each fifth of each parameter's range, but for misses at the prior's own edge.
    """
    below = np.asarray(run_compiled(_shares_below, network, summaries, places))
    beyond = np.where(np.abs(places - 0.5) < 0.5 - _TAIL, np.minimum(below, 1 - below), 0.5)
    parts = (places.T * _PARTS_OF_RANGE).astype(int)
    tails = [np.quantile(beyond[own == part], 2 * _TAIL, axis=0) for own in parts for part in np.unique(own)]
    return replace(network, tails=np.minimum(np.min(tails, axis=0), _LARGEST_TAIL).astype(float))


def trained_network(
    prior: UniformPrior, design: TrainingDesign, simulations: int, seed: int, report: Report
) -> Network:
    places, summaries = _examples(prior, design, simulations, seed, report)
    cut = max(round(_HELD_OUT * len(places)), _FEWEST_HELD_OUT)
    whitening = Dense.whitening(summaries[cut:], _LEAST_VARIANCE)
    inputs = whitening(summaries)
    scores = scores_of(places[cut:], prior.is_circular)
    examples = inputs[cut:], scores, np.broadcast_to(prior.is_circular, scores.shape)
    size = len(prior.free)

    def trained_part(number: int) -> Any:
        rng = np.random.default_rng([seed, 30, number])
        if number == 0:
            return Familiarity.trained(rng, inputs[cut:], inputs[:cut], size + _SPARE_CODES, _EPOCHS)
        start = new_perceptron(rng, inputs.shape[1], _WIDTH, _WIDTH, _WIDTH, outputs_for(size))
        return descended(rng, start, _loss, examples, _EPOCHS)

    report("Training the network", _SHARE_SIMULATING)
    familiarity, *perceptrons = map_on_cores(trained_part, range(1 + _PERCEPTRONS))
    network = Network(prior, design, simulations, whitening, tuple(perceptrons), familiarity, np.full(size, _TAIL))
    return _calibrated(network, summaries[:cut], places[:cut])
