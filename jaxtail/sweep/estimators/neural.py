"""Estimates by a network, which is trained once for all the cells that share a design."""

import hashlib
from dataclasses import field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from jax import Array
from pydantic import Field

from jaxtail.errors import speaking_of_flags
from jaxtail.estimators.neural import columns_of, estimates_by_name
from jaxtail.io.stored.fits import save_network, to_json
from jaxtail.io.stored.networks import load_network, training_record
from jaxtail.margins.registry import Ranked
from jaxtail.neural.design import TrainingDesign
from jaxtail.neural.network import Network
from jaxtail.neural.prior import UniformPrior
from jaxtail.neural.suitability import require_suited, require_trainable
from jaxtail.neural.training import simulations_for, trained_network
from jaxtail.numerics.trees import STATIC
from jaxtail.runtime.files import make_folder
from jaxtail.runtime.progress import Report
from jaxtail.sweep.design import Pair, World
from jaxtail.sweep.estimators.base import Fitter, margin_in
from jaxtail.sweep.stage import Recipe, Stage, State

_FOLDER = "networks"


class ApplyNetwork(Stage):
    network: Network | None  # None until it is trained
    truth: dict[str, Any]
    has_units: bool = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        assert self.network is not None
        values = state["u"] if self.has_units else self.network.design.margin._stand_in(state["u"], 0.0, False)
        found = estimates_by_name(self.network, values, state["coords"])
        for name, value in self.truth.items():
            found[f"{name}_covered"] = (found[f"{name}_lower"] <= value) & (value <= found[f"{name}_upper"])
        return found


def _with_network(
    prior: UniformPrior, design: TrainingDesign, simulations: int, stages: tuple[Any, ...], folder: Path, report: Report
) -> tuple[Stage, ...]:
    """It is kept in the study's folder, under a name that says what it was trained on."""
    digest = hashlib.sha256(to_json(training_record(prior, design, simulations)).encode()).hexdigest()
    path = make_folder(folder / _FOLDER) / f"{digest[:16]}.json"
    if not path.exists():
        save_network(path, trained_network(prior, design, simulations, 0, report))
    return *stages[:-1], replace(stages[-1], network=load_network(path, type(prior.model)))


class NeuralEstimates(Fitter):
    threshold: float = Field(0.95, ge=0.5, lt=1)
    margins: str = Ranked.name
    precision: float = Field(1.0, ge=0.01, le=1000)
    limits: dict[str, Annotated[list[float], Pair]] = Field(default={})
    network: str | None = None

    def _design(self, world: World, needs_sites: bool) -> TrainingDesign:
        design = world.design
        is_scattered = needs_sites and design.coords() is None
        # One layout stands for the scattered ones, to give the prior its typical distance.
        coords = design.model_copy(update={"layout": "fixed"}).coords() if is_scattered else design.coords()
        return TrainingDesign(
            is_missing=design.gaps(),
            follows=np.arange(design.rows) > 0,
            coords=coords if needs_sites else None,
            extent=np.array(design.extent) if is_scattered else None,
            threshold=np.float64(self.threshold),
            margin=margin_in(world, self.margins),
        )

    def recipe(self, world: World) -> Recipe:
        model = self.template(world)
        design = self._design(world, model.correlation.needs_sites)
        network = None if self.network is None else load_network(self.network, type(model))
        with speaking_of_flags(False):  # A config's keys are spelled as arguments are.
            require_trainable(model, *design.is_missing.shape)
            prior = UniformPrior.of(model, self.free(model), design.coords, self.limits)
            if network is not None:
                require_suited(network, prior, design)
        known = world.with_truth(model)
        truth = {name: known[f"{name}_true"] for name in prior.free if f"{name}_true" in known}
        stages = world.simulation, ApplyNetwork(network, truth, world.design.has_units)
        outputs = [*columns_of(prior.free), *(f"{name}_covered" for name in truth)]
        recipe = Recipe(stages, outputs, 1e-3 + 3e-7 * design.is_missing.size, known=known)
        if network is not None:
            return recipe
        return recipe._replace(
            train=partial(_with_network, prior, design, simulations_for(prior, design, self.precision))
        )
