"""The generating model, the design of sites and rows, and the stage that simulates them."""

from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from jaxtail.errors import InputError, require_known
from jaxtail.models.base import Model
from jaxtail.models.copula import sample
from jaxtail.models.registry import build_model
from jaxtail.models.survival_tail import on_pareto_scale
from jaxtail.numerics.trees import STATIC
from jaxtail.options import SpaceOptions
from jaxtail.space.correlation import Bivariate
from jaxtail.sweep.section import Positive, Section
from jaxtail.sweep.stage import Stage, State

_MOST_VALUES = 200_000_000
Pair = Field(min_length=2, max_length=2)


class Design(Section):
    rows: int = Field(1000, ge=10)
    sites: int = Field(2, ge=2, le=2000)
    layout: Literal["random", "fixed", "line"] = "random"
    extent: Annotated[list[Positive], Pair] = Field(default=[1.0, 1.0])
    site_set: int = Field(0, ge=0)
    spacing: Positive = 1.0
    positions: Annotated[list[Annotated[list[float], Pair]], Field(min_length=2)] | None = None
    noise: Positive | None = None

    @property
    def count(self) -> int:
        return len(self.positions) if self.positions else self.sites

    def coords(self) -> np.ndarray | None:
        """None where each replicate draws its own."""
        if self.positions:
            return np.array(self.positions)
        if self.layout == "line":
            return np.arange(self.sites)[:, None] * np.array([self.spacing, 0.0])
        if self.layout == "fixed":
            return np.random.default_rng(self.site_set).random((self.sites, 2)) * self.extent
        return None


class Simulate(Stage):
    """Gives `u`, which is uniform unless there is noise, and `coords`."""

    keyed_on = ("model", "design")
    model: Model
    coords: Any
    extent: Any
    noise: Any
    rows: int = field(metadata=STATIC)
    sites: int = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        site_key, data_key, noise_key = jax.random.split(key, 3)
        coords = jax.random.uniform(site_key, (self.sites, 2)) * self.extent if self.coords is None else self.coords
        model, coords = self.model, coords if self.model.correlation.needs_sites else None
        u = jnp.clip(sample(data_key, model, self.rows, coords), 1e-16, 1 - 1e-16)
        if self.noise is not None:
            u = on_pareto_scale(model, u) + jax.random.pareto(noise_key, self.noise, u.shape)
        return {"u": u, "coords": coords}


class World(NamedTuple):
    """What a cell's data come from."""

    truth: Model
    design: Design

    @property
    def simulation(self) -> Simulate:
        design = self.design
        return Simulate(self.truth, design.coords(), np.array(design.extent), design.noise, design.rows, design.count)

    def with_truth(self, model: Model) -> dict[str, float]:
        """The true values of the model's parameters, if it is the family that made the data."""
        same = (model.name, model.correlation.name) == (self.truth.name, self.truth.correlation.name)
        return {f"{name}_true": value for name, value in self.truth.entries.items() if same and name in model.entries}


def world_of(table: Mapping[str, Any], design: Design) -> World:
    values = dict(table)
    name, correlation = values.pop("name", None), values.pop("correlation", "powexp")
    if not isinstance(name, str) or not isinstance(correlation, str):
        for key in values if name is None else ():
            if isinstance(values[key], str):
                require_known("key of model", key, ["name", "correlation"])
        raise InputError('model.name and model.correlation must be text, such as name = "hw".')
    truth = build_model(name, SpaceOptions(correlation=Bivariate.name if "rho" in values else correlation), values)
    if "distribution" not in truth.abilities:
        raise InputError(f"model: {name} describes only a tail, so it cannot be simulated.")
    if not truth.correlation.needs_sites and design.count != 2:
        raise InputError(f"design: this {name} model is for two variables, not {design.count} sites.")
    if design.positions and len(np.unique(design.positions, axis=0)) < design.count:
        raise InputError("design.positions: two sites are at the same place.")
    if design.rows * design.count > _MOST_VALUES:
        raise InputError(f"design: {design.rows:,} rows at {design.count:,} sites are over {_MOST_VALUES:,} values.")
    return World(truth, design)
