"""From a config's grids to the settings of each cell, under dotted names."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from jaxtail.errors import InputError
from jaxtail.sweep.config import SECTIONS, Config
from jaxtail.sweep.section import MOST_CELLS, as_list, is_steps
from jaxtail.sweep.spelling import merged, stored_name


class Choice(NamedTuple):
    settings: dict[str, Any]
    labels: dict[str, Any]


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict) and not is_steps(value)
        flat |= flatten(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in flat.items():
        *path, last = name.split(".")
        inner = table
        for key in path:
            if not isinstance(inner := inner.setdefault(key, {}), dict):
                raise InputError(f"{name}: {key} is a value, not a table.")
        inner[last] = value
    return table


def _axis(name: str, values: Any) -> list[Choice]:
    """One setting's values; or tables of settings that change together, each with a `label` if wanted."""
    if not (listed := as_list(values)):
        raise InputError(f"grid.{name}: give at least one value.")

    def choice(value: Any) -> Choice:
        if not isinstance(value, dict):
            return Choice({name: value}, {})
        settings = flatten(value)
        label = {name: settings.pop("label")} if "label" in settings else {}
        return Choice(settings, label)

    return list(map(choice, listed))


def _combinations(grids: Sequence[Mapping[str, Any]]) -> Iterator[Choice]:
    """Every combination within each grid, and the grids one after another."""
    all_axes = [[_axis(name, values) for name, values in flatten(grid).items()] for grid in grids]
    if (count := sum(math.prod(map(len, axes)) for axes in all_axes)) > MOST_CELLS:
        raise InputError(f"the grid has {count:,} cells, and the most is {MOST_CELLS:,}.")
    for choices in (choices for axes in all_axes for choices in product(*axes)):
        joined = Choice({}, {})
        for settings, labels in choices:
            for name in settings.keys() & joined.settings.keys():
                raise InputError(f"two axes of one grid both set {name}.")
            joined.settings.update(settings)
            joined.labels.update(labels)
        yield joined


def expand(config: Config, overrides: Mapping[str, Any], is_own: bool) -> Iterator[Choice]:
    """All the settings of each cell. Its labels gain the settings that the grids vary, spelled as they are there."""
    base = flatten(config.settings if is_own else config.model_dump(include={*SECTIONS}))
    choices = list(_combinations(config.grid))
    varied = dict.fromkeys(name for choice in choices for name in choice.settings)
    for settings, labels in choices:
        flat = {**base, **settings, **overrides} if is_own else merged(base, settings, overrides)
        values = {name: flat.get(name if is_own else stored_name(name, flat.get("estimator.name"))) for name in varied}
        yield Choice(flat, labels | {name: value for name, value in values.items() if np.isscalar(value)})
