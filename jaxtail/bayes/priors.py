"""Priors: the defaults, the user's own, and their density on the real line."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from jaxtail.bayes.bounds import Bounds
from jaxtail.errors import InputError, require_known
from jaxtail.models.base import Model
from jaxtail.numerics.trees import STATIC, Pytree

# The families that can be written as text, with their arguments in order.
FAMILIES = {
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Normal": ("loc", "scale"),
    "Pareto": ("scale", "alpha"),
    "Uniform": ("low", "high"),
    "Weibull": ("scale", "concentration"),
}


class Named(Pytree):
    """One of `FAMILIES`. numpyro orders its leaves anew in each process, so its own cannot be cached on disk."""

    arguments: tuple[Any, ...]
    family: str = field(metadata=STATIC)

    def log_prob(self, value: Array) -> Array:
        return getattr(dist, self.family)(*self.arguments, validate_args=False).log_prob(value)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{float(value):.4g}' for value in self.arguments)})"


def is_atom(model: Model, name: str) -> bool:
    """Whether a whole class is the one value at the parameter's lower end. Prior mass below that counts as it."""
    transition = model.transition
    return transition is not None and transition.name == name and transition.divide == model.domains[name].lower


def default_prior(model: Model, name: str, free: Sequence[str], length: float) -> str:
    """`model` holds the estimates, of which only the angle matters: it says where to cut the circle."""
    domain, transition = model.domains[name], model.transition
    if domain.prior:
        return domain.prior
    if transition is not None and name == transition.name:
        if is_atom(model, name) or math.isinf(domain.lower):
            return f"Normal({transition.divide}, {2 if is_atom(model, name) else 0.5})"
        return f"Uniform({domain.lower}, {2 * transition.divide - domain.lower})"
    if name == "angle":
        return f"Uniform({model.params[name] - math.pi / 2}, {model.params[name] + math.pi / 2})"
    if name == "ratio" and {"range", "angle"} <= set(free):
        return "Pareto(1, 1.5)"  # A ratio under 1 is the same field as its inverse, turned.
    if math.isfinite(domain.upper):
        return f"Uniform({domain.lower}, {domain.upper})"
    if math.isinf(domain.lower):
        return f"Cauchy(0, {length**domain.length_power})"
    if domain.length_power:
        return f"LogNormal({domain.length_power * math.log(length)}, {2 * domain.length_power})"
    return f"LogNormal({math.log(getattr(type(model), name, None) or 1)}, 1)"


def _parse(name: str, text: str) -> Any:
    if (call := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)) is None:
        raise InputError(f"The prior of {name} must be written like Beta(2, 2), not '{text}'.")
    require_known("prior family", call[1], FAMILIES)
    try:
        arguments = dict(zip(FAMILIES[call[1]], map(float, call[2].split(",")), strict=True))
        return getattr(dist, call[1])(**arguments, validate_args=True)
    except ValueError:
        raise InputError(f"The prior of {name}, {text}, needs valid {' and '.join(FAMILIES[call[1]])}.") from None


def _checked(model: Model, name: str, prior: Any) -> tuple[Any, float, float]:
    """The prior, and the ends of the part of its support that is in the parameter's domain."""
    prior = _parse(name, prior) if isinstance(prior, str) else prior
    if not isinstance(prior, dist.Distribution) or prior.shape() or prior.is_discrete:
        raise InputError(f"The prior of {name} must be a numpyro distribution of one continuous value.")
    domain, support = model.domains[name], prior.support
    lower = max(float(getattr(support, "lower_bound", -math.inf)), -math.inf if is_atom(model, name) else domain.lower)
    upper = min(float(getattr(support, "upper_bound", math.inf)), domain.upper)
    if not max(lower, domain.lower) < upper:
        raise InputError(f"The prior of {name} has no mass in its domain {domain}.")
    if (family := type(prior).__name__) in FAMILIES and type(prior) is getattr(dist, family):
        prior = Named(tuple(np.float64(getattr(prior, argument)) for argument in FAMILIES[family]), family)
    return prior, lower, upper


class Priors(Pytree):
    """Independent priors of the free parameters, over z on the real line."""

    laws: tuple[Any, ...]
    bounds: Bounds
    floors: Any
    names: tuple[str, ...] = field(metadata=STATIC)

    @classmethod
    def of(cls, model: Model, free: Sequence[str], length: float, chosen: Mapping[str, Any]) -> Self:
        for name in chosen:
            require_known("free parameter", name, dict.fromkeys([*free, *(entry.partition("[")[0] for entry in free)]))
        chosen = {name: chosen[key] for name in free for key in (name.partition("[")[0], name) if key in chosen}
        priors = {name: default_prior(model, name, free, length) for name in free} | dict(chosen)
        laws, lower, upper = zip(*(_checked(model, name, priors[name]) for name in free), strict=True)
        units = [length ** model.domains[name].length_power for name in free]
        floors = [model.domains[name].lower if is_atom(model, name) else -math.inf for name in free]
        bounds = Bounds(*(np.array(part, float) for part in (lower, upper, units)))
        return cls(laws, bounds, np.array(floors, float), tuple(free))

    def values(self, z: Array) -> Array:
        return jnp.maximum(self.bounds.inside(z), self.floors)

    def log_density(self, z: Array) -> Array:
        values, slopes = jax.jvp(self.bounds.inside, (z,), (jnp.ones_like(z),))
        return jnp.log(slopes).sum() + sum(law.log_prob(value) for law, value in zip(self.laws, values, strict=True))

    def describe(self) -> dict[str, str]:
        texts = (str(law) if isinstance(law, Named) else type(law).__name__ for law in self.laws)
        return dict(zip(self.names, texts, strict=True))
