"""`neural`: a network that is trained on simulations of the user's own design reads the parameters off the record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.seasons import season_starts
from jaxtail.errors import InputError, command, option
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.fit import Fit, margin_of
from jaxtail.estimation.solution import Status
from jaxtail.estimators.base import Estimator
from jaxtail.estimators.fitted import Fitted
from jaxtail.estimators.refitting import Refittable
from jaxtail.estimators.request import FitRequest, UniformData
from jaxtail.estimators.templates import Template
from jaxtail.likelihoods.registry import fits_maxima
from jaxtail.margins.transform import through_margin
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.models.registry import family_of
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.network import Network, NeuralEstimate
from jaxtail.neural.prior import UniformPrior
from jaxtail.neural.suitability import has_about_as_many, require_suited, require_trainable
from jaxtail.neural.training import simulations_for, trained_network
from jaxtail.options import FitOptions
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.progress import Report
from jaxtail.space.sites import coords_of

# Of block maxima, a network sees the upper half.
_FOR_MAXIMA = 0.5


def status_of(found: NeuralEstimate) -> Array:
    """A `Status`, under JAX."""
    signs = {
        Status.UNFAMILIAR: found.is_unfamiliar,
        Status.PRIOR_EDGE: found.at_prior_edge.any(),
        Status.BOUNDARY: found.on_boundary.any(),
        Status.FLAT: found.undetermined.any(),
    }
    return jnp.select(list(signs.values()), list(map(int, signs)), int(Status.CONVERGED))


def columns_of(free: Sequence[str]) -> list[str]:
    return [name + suffix for name in free for suffix in ("", "_se", "_lower", "_upper")]


def estimates_by_name(network: Network, values: Array, coords: Array | None) -> dict[str, Array]:
    """A record's `status` and its `columns_of` the free parameters, from values in the data's units. Under JAX."""
    design = network.design
    found = network.estimate(through_margin(design.margin, values, design.threshold, has_units=True), coords)
    figures = jnp.stack([found.values, found.draws.std(axis=0), found.lower, found.upper], axis=1).ravel()
    return dict(zip(columns_of(network.prior.free), figures, strict=True)) | {"status": status_of(found)}


def _estimated(network: Network, u: Array, coords: Array | None, is_screened: bool) -> tuple[NeuralEstimate, Array]:
    found = network.estimate(u, coords)
    found = found._replace(strangeness=found.strangeness * is_screened)
    return found, status_of(found)


def _asked_prior(request: FitRequest, limits: Mapping[str, Any]) -> UniformPrior:
    free = [name for name in request.model.entries if name not in request.fixed]
    return UniformPrior.of(request.model, free, coords_of(request.dataset), limits)


def _design_of(request: FitRequest, values: np.ndarray) -> TrainingDesign:
    """For the request's data, or for some of its rows, which are then taken to follow each other."""
    dataset = request.dataset
    is_whole = len(values) == len(dataset.values)
    return TrainingDesign(
        is_missing=np.isnan(values),
        follows=~season_starts(dataset, None) if is_whole else np.arange(len(values)) > 0,
        coords=coords_of(dataset),
        extent=None,
        threshold=np.mean(request.settings.threshold),
        margin=margin_of(request.settings),
    )


def _message(status: Status, network: Network, marked: Mapping[str, tuple[str, ...]]) -> str:
    def spans(names: tuple[str, ...]) -> str:
        return " and ".join("{} ({:.3g} to {:.3g})".format(name, *network.limits[name]) for name in names)

    if status == Status.UNFAMILIAR:
        return (
            "These data are unlike any that the network was trained on, so these numbers are not estimates. Either the "
            f"{network.prior.model.name} model cannot make such data, or its parameters lie far outside the network's "
            f"{option('limits')}. Try a higher threshold, {option('nugget')}, or another model."
        )
    if status == Status.PRIOR_EDGE:
        return (
            f"The estimate is at the edge of what the network was trained on, for {spans(marked['at_prior_edge'])}. "
            f"The truth may lie beyond, so these numbers are not estimates. Fit this model with wider "
            f"{option('limits')}, or hold that parameter fixed."
        )
    sentences = []
    if marked["on_boundary"]:
        sentences.append(f"The estimate of {' and '.join(marked['on_boundary'])} is at the edge of its range.")
    if marked["undetermined"]:
        sentences.append(
            f"The data do not determine {spans(marked['undetermined'])}: the interval reaches an end of what the "
            "network was trained on, or takes in most of it."
        )
    return " ".join(sentences)


def _in_all_entries(request: FitRequest, covariance: np.ndarray) -> np.ndarray:
    """With NaN for the parameters that are held."""
    whole = np.full((len(request.free),) * 2, np.nan)
    whole[np.ix_(request.free, request.free)] = covariance
    return whole


class Neural(Estimator):
    """Draws from the network's posterior stand in for refits, so risks get their intervals as other fits' do."""

    name = "neural"
    title = "a network trained on simulated records"
    options = frozenset({"network", "limits"})

    def template(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> Template:
        require_trainable(family_of(model) if isinstance(model, str) else model, *dataset.values.shape)
        return super().template(dataset, model, fix, options)

    def request(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> FitRequest:
        network = options.network
        if network is None:
            if fits_maxima(family_of(model), options.threshold):
                options = replace(options, threshold=_FOR_MAXIMA)
            request = super().request(dataset, model, fix, options)
            chosen = options.limits or {}
            limits = {name: ends for name, ends in _asked_prior(request, chosen).named_limits.items() if name in chosen}
            return replace(request, settings=replace(request.settings, limits=limits))
        if options.limits:
            raise InputError(f"A trained {option('network')} has limits of its own. Leave out {option('limits')}.")
        threshold = float(network.design.threshold) if options.threshold is None else options.threshold
        options = replace(options, threshold=threshold, margins=options.margins or network.design.margin)
        request = super().request(dataset, model, fix, options)
        require_suited(network, _asked_prior(request, {}), _design_of(request, dataset.values))
        return replace(request, network=network)

    def describe(self, fit: Fit) -> str:
        assert fit.network is not None
        return super().describe(fit).replace("simulated", f"{fit.network.simulations:,} simulated")

    def fit(self, request: FitRequest, data: UniformData, report: Report, warm: bool = False) -> Fitted:
        return self.refittable(request, request.record(data.sample.u), report).fitted

    def _network(self, request: FitRequest, record: Record, report: Report) -> Network:
        """The request's own, unless the record is only a part of the data, as in a backtest."""
        network = request.network
        if network is not None and has_about_as_many(len(record.u), len(network.design.is_missing)):
            return network
        prior = _asked_prior(request, request.settings.limits) if network is None else network.prior
        design = _design_of(request, record.u)
        simulations = simulations_for(prior, design, request.settings.precision)
        return trained_network(prior, design, simulations, request.settings.seed, report)

    def refittable(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        network = self._network(request, record, report)
        # A resample repeats some rows and lacks others, so it is always a little stranger than a record.
        is_screened = np.bool_(not request.is_replicate)
        found, code = jax.device_get(run_compiled(_estimated, network, record.u, record.coords, is_screened))
        prior = network.prior
        status = Status(int(code))
        marks = ("at_prior_edge", "on_boundary", "undetermined")
        marked = {mark: tuple(np.array(prior.free)[getattr(found, mark)].tolist()) for mark in marks}
        fitted = Fitted(
            model=prior.model_with(found.values),
            status=status.name.lower(),
            message=_message(status, network, marked),
            fixed=request.fixed,
            network=network,
        )

        def draw(number: int) -> Model:
            return prior.model_with(found.draws[number % len(found.draws)])

        if not fitted.ok:
            return Refittable(fitted, draw)
        fitted = replace(
            fitted,
            covariance=_in_all_entries(request, np.cov(found.draws.T)),
            se_method="the network's posterior, allowing for serial dependence and the margins",
            intervals=dict(zip(prior.free, zip(found.lower.tolist(), found.upper.tolist(), strict=True), strict=True)),
            refits=tuple(map(draw, range(record.resamples))),
            on_boundary=marked["on_boundary"],
            undetermined=marked["undetermined"],
            notes=_notes(prior.model, found),
        )
        return Refittable(fitted, draw)


def _notes(model: Model, found: NeuralEstimate) -> tuple[str, ...]:
    notes = []
    if found.strangeness > 1:
        notes.append(
            "The model fits these data poorly: under 1 in 200 of its own records look as strange to the network. "
            f"The intervals do not allow for that. To see where it fails, run {command('check')}."
        )
    if supplies(model).series:
        notes.append(f"Risks use only the law of one row. For simulated years and storms, add {option('time_model')}.")
    return tuple(notes)
