"""A fit's weather generator as JSON."""

import dataclasses
from typing import Any, get_type_hints

import numpy as np

from jaxtail.data.year_grid import DAYS
from jaxtail.io.stored.arrays import packed, unpacked
from jaxtail.numerics.trees import Pytree
from jaxtail.temporal.generator import DECADE, WeatherGenerator
from jaxtail.temporal.registry import TIME_MODELS

_MOST_COUNTED = 1_000_000


def _record(part: Any, *left_out: str) -> Any:
    if not isinstance(part, Pytree):
        return part if isinstance(part, int | float) else packed(part)
    return {name: _record(value) for name, value in vars(part).items() if name not in left_out}


def _restored(kind: Any, record: Any, place: str, **known: Any) -> Any:
    if not (isinstance(kind, type) and issubclass(kind, Pytree)):
        return int(record) if kind is int else unpacked(place, record)
    kinds = get_type_hints(kind)
    names = (field.name for field in dataclasses.fields(kind) if field.name not in known)  # type: ignore[arg-type]
    return kind(**known, **{name: _restored(kinds[name], record[name], f"{place}.{name}") for name in names})


def generator_record(generator: WeatherGenerator) -> dict[str, Any]:
    pairs = zip(generator.members, generator.turns, strict=True)
    members = [{"model": member.name, "turns": turns, **_record(member)} for member, turns in pairs]
    return {"members": members, **_record(generator, "members", "turns")}


def generator_of_record(record: Any, place: str) -> WeatherGenerator:
    members = tuple(_restored(TIME_MODELS[each["model"]], each, f"{place}.members") for each in record["members"])
    turns = tuple(int(each["turns"]) for each in record["members"])
    return _restored(WeatherGenerator, record, place, members=members, turns=turns)


def can_draw(generator: WeatherGenerator, sites: int) -> bool:
    """Its arrays must agree in many ways, and one short draw tests them all."""
    counts = *generator.turns, generator.gap + 1, generator.record_years
    has_sizes = sum(generator.turns) == DECADE and 0 < min(counts) <= max(counts) < _MOST_COUNTED
    has_grid = (
        1 / _MOST_COUNTED < generator.step < DAYS and 1 <= np.min(generator.days) <= np.max(generator.days) <= DAYS + 1
    )
    shapes = np.shape(generator.record_levels), np.shape(generator.cycle.median)
    if not (has_sizes and has_grid and shapes == ((2, sites), (np.size(generator.days), sites))):
        return False
    try:
        with np.errstate(invalid="raise"):
            scores = generator.sample(np.random.default_rng(0), DECADE).scores
    except (ValueError, IndexError, ArithmeticError):
        return False
    return scores.shape == (DECADE, generator.grid.rows, sites) and bool(np.isfinite(scores).all())
