"""The commands' names for settings. Cells keep the first release's names, on which ids and random keys depend."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from jaxtail.errors import InputError

_STORED_AS = {
    "model.model": "model.name",
    "design.n_sites": "design.sites",
    "estimator.method": "estimator.name",
    "estimator.replicates": "estimator.bootstrap",
    "estimator.estimator": "estimator.pickands",
    "estimator.extrapolate_to": "estimator.x",
    "estimator.return_period": "estimator.years",
}


def stored_name(name: str, method: Any = "tail") -> str:
    """Only the method `tail` stores its threshold under another name."""
    name = name.replace("-", "_").replace("model.fix.", "model.")
    return name + "s" if (name, method) == ("estimator.threshold", "tail") else _STORED_AS.get(name, name)


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Under their stored names. A later layer replaces an earlier one's setting, however either spells it."""
    methods = [value for layer in layers for name, value in layer.items() if stored_name(name) == "estimator.name"]
    settings = {}
    for layer in layers:
        written: dict[str, str] = {}
        for name, value in layer.items():
            if (first := written.setdefault(stored := stored_name(name, methods and methods[-1]), name)) != name:
                raise InputError(f"{first} and {name} are the same setting. Give one of them.")
            settings[stored] = value
    return settings


def column_for(name: str, columns: Collection[str]) -> str:
    """Columns are spelled as in the grid, and a plot or table may spell them otherwise."""
    same = (column for column in columns if "." in name and stored_name(column) == stored_name(name))
    return name if name in columns else next(same, name)


def with_both_names(message: str) -> str:
    both = {stored: f"{name} (or {stored})" for name, stored in _STORED_AS.items()}
    return re.sub(r"^\w+\.\w+(?=[:.])", lambda place: both.get(place[0], place[0]), message)


def in_summary(name: str) -> str:
    """A setting's column in the summary, where the statistics have first call on their names."""
    is_taken = re.fullmatch(r"(mean|sd|median|bias|rmse)(_se)?|truth|failed|replicates|q(2.5|25|75|97.5)", name)
    return f"settings.{name}" if is_taken else name
