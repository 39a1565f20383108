"""Fits as versioned JSON."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from jaxtail.errors import InputError
from jaxtail.estimation.fit import Fit
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import SpaceOptions
from jaxtail.runtime.files import PathLike, write_atomically
from jaxtail.space.sites import Sites

FORMAT, VERSION = "jaxtail-fit", 1
_PLAIN_FIELDS = [field.name for field in dataclasses.fields(Fit) if field.name not in ("model", "sites")]


def to_json(value: Any) -> str:
    """Strict JSON of nested dataclasses, mappings, sequences and arrays: a number that is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Fit):
        return _plain(_record(value))
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _record(fit: Fit) -> dict[str, Any]:
    model = {"model": fit.model.name, "correlation": fit.model.correlation.name, "params": fit.params}
    rest = {name: getattr(fit, name) for name in (*_PLAIN_FIELDS, "sites")}
    return {"format": FORMAT, "version": VERSION, **model, **rest}


def save_fit(path: PathLike, fit: Fit) -> None:
    """Write a fit as JSON that `load_fit` reads. A failed write leaves any old file whole."""
    write_atomically(path, to_json(fit) + "\n")


def read_json(path: PathLike, kind: str) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a saved {kind}, as it is not valid JSON ({error}).") from error


def check_format(record: Any, path: PathLike, name: str, version: int, command: str) -> dict[str, Any]:
    if not isinstance(record, dict) or record.get("format") != name:
        raise InputError(
            f"{path}: not a saved {name.removeprefix('jaxtail-')}. Make one with `jaxtail {command} --out`."
        )
    if record.get("version") != version:
        raise InputError(
            f"{path}: has format version {record.get('version')}, and this jaxtail reads up to {version}. "
            "Upgrade jaxtail."
        )
    return record


def load_fit(path: PathLike, family: type[Model] | None = None) -> Fit:
    """Read a fit saved by `save_fit` or `jaxtail fit --out`. For a model of your own, give its class."""
    return fit_of_record(read_json(path, "fit"), path, family)


def fit_of_record(record: Any, path: PathLike, family: type[Model] | None) -> Fit:
    record = check_format(record, path, FORMAT, VERSION, "fit")
    try:
        return _from_record(record, family)
    except KeyError as error:
        raise InputError(f"{path}: the saved fit is damaged: {error} is missing.") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: the saved fit is damaged: {error}") from error


def validated(record: dict[str, Any], name: str, kind: Any) -> Any:
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_python(record[name])
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, (name, *first['loc'])))}: {first['msg']}.") from error


def _from_record(record: dict[str, Any], family: type[Model] | None) -> Fit:
    kinds = get_type_hints(Fit)
    fields = {name: validated(record, name, kinds[name]) for name in _PLAIN_FIELDS}
    params = validated(record, "params", dict[str, float | None])
    known = {name: value for name, value in params.items() if value is not None}
    if family is None and record["model"] not in MODELS:
        raise ValueError(f"its model '{record['model']}' is not built in. If it is yours, pass its class to load_fit.")
    model = build_model(
        family or record["model"], SpaceOptions(correlation=record["correlation"], anisotropic="ratio" in params), known
    )
    model = model.replace(**{name: math.nan for name in model.params if params[name] is None})
    sites = None
    if (stored := record["sites"]) is not None:
        names = validated(stored, "names", tuple[str, ...])
        positions = np.reshape(validated(stored, "positions", list[tuple[float, float]]), (len(names), 2))
        sites = Sites(names, positions, validated(stored, "distance", get_type_hints(Sites)["distance"]))
    return Fit(model=model, sites=sites, **fields)
