"""The optional parts of a model. Each unlocks more estimators and questions, which ask for it here."""

from functools import cache
from typing import Any, NamedTuple

from jaxtail.errors import InputError


class OptionalParts(NamedTuple):
    """Whether a model has each part. `Model.abilities` describes them."""

    simulation: bool
    pair_law: bool
    gaussian_field: bool
    intensity: bool
    maxima_density: bool
    extremal_coefficients: bool
    max_stable_law: bool
    survival_tail: bool
    tail_at_level: bool
    series: bool


@cache
def _parts(abilities: frozenset[str]) -> OptionalParts:
    return OptionalParts(
        simulation=not abilities.isdisjoint({"distribution", "events"}),
        pair_law="distribution" in abilities,
        gaussian_field="field" in abilities,
        intensity="intensity" in abilities,
        maxima_density="maxima" in abilities,
        extremal_coefficients="coefficients" in abilities,
        max_stable_law="max-stable" in abilities,
        survival_tail="survival-tail" in abilities,
        tail_at_level="tail-at-level" in abilities,
        series="series" in abilities,
    )


def supplies(model: Any) -> OptionalParts:
    """Return the parts that a model, or a class of them, declares."""
    return _parts(frozenset(model.abilities))


def require_simulation(model: Any, consequence: str) -> None:
    if not supplies(model).simulation:
        raise InputError(f"The {model.name} model describes only a tail, {consequence}.")
