"""What a saved model holds beyond its parameters: its arrays, its members, and its refits."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.io.stored.arrays import packed, unpacked
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS, restore_model
from jaxtail.models.slopes import Slopes
from jaxtail.space.per_pair import PerPair


def model_record(model: Any, like: Model | None = None) -> dict[str, Any]:
    """Arrays that are the same as those of `like` are left out."""
    record = {"model": model.name, "correlation": model.correlation.name, "params": model.entries}
    shared = {} if like is None else like._constants()
    own = {path: x for path, x in model._constants().items() if not np.array_equal(x, shared.get(path))}  # type: ignore[arg-type]
    if own:
        record["constants"] = {".".join(path): packed(value) for path, value in own.items()}
    if model._slopes is not None:
        record["slope_units"] = dict(zip(model._slopes.names, model._slopes.units, strict=True))
    if members := getattr(model, "members", ()):
        record["components"] = list(map(model_record, members))
    return record


def model_of(record: dict[str, Any], family: type[Model] | None = None, like: Model | None = None) -> Model:
    units = {name: float(unit) for name, unit in dict(record.get("slope_units", {})).items()}
    own = {name: value for name, value in record["params"].items() if name not in units}
    model = restore_model(record["model"], record["correlation"], own, family)
    if units:
        if not all(unit > 0 for unit in units.values()):
            raise ValueError("slope_units must be positive.")
        slopes = {name: np.nan if record["params"][name] is None else record["params"][name] for name in units}
        model = replace(model, _slopes=Slopes.at_zero(units).replace(**slopes))
    constants = {} if like is None else like._constants()
    constants |= {tuple(name.split(".")): unpacked(name, x) for name, x in dict(record.get("constants", {})).items()}
    if ("correlation", "values") in constants:
        model = replace(model, correlation=PerPair(field=model.correlation))  # type: ignore[type-var]
    for path, value in constants.items():
        if path not in model._constants(unset=True):
            raise ValueError(f"the {model.name} model has no array called {'.'.join(path)}.")
        model = model._with(path, value)
    if "components" in record:
        model = replace(model, members=tuple(map(_member_of, record["components"])))  # type: ignore[call-arg, type-var]
    if constants or "components" in record:
        model.check()
    return model


def refit_of(record: dict[str, Any], model: Model) -> Model:
    """Restore a refit of a model, or of one of its members, whose class and arrays it shares."""
    like = component_named(model, record["model"])
    return model_of(record, type(like), like)


def _member_of(record: dict[str, Any]) -> Model:
    if record["model"] not in MODELS:
        raise ValueError(f"its member '{record['model']}' is not built in. In Python, register its class first.")
    return model_of(record)


def component_named(model: Model, name: str) -> Model:
    for _, component in model._components():
        if component.name == name:
            return component
    raise ValueError(f"a refit is of {name}, which is no part of the model.")
