"""Fits as versioned JSON."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import MISSING
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, spelled
from jaxtail.estimation.fit import Fit
from jaxtail.io.stored.models import component_named, model_of, model_record
from jaxtail.io.stored.rules import FIT_RULES, check_rules
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS
from jaxtail.runtime.files import PathLike, write_atomically
from jaxtail.space.registry import CORRELATIONS
from jaxtail.space.sites import Sites

# Entry i turns a record of version i + 1 into one of the next. A new field with a default needs no entry.
MIGRATIONS: list[Callable[[dict[str, Any]], dict[str, Any]]] = []
FORMAT, VERSION = "jaxtail-fit", len(MIGRATIONS) + 1
_PLAIN_FIELDS = [field.name for field in dataclasses.fields(Fit) if field.name not in ("model", "sites", "refits")]
_SITE_FIELDS = get_type_hints(Sites) | {"positions": list[tuple[float, float]]}
del _SITE_FIELDS["covariates"]  # A model that uses them keeps them itself.
# With no default for the distance, since a wrong one would change what a range means.
_StoredSites = dataclasses.make_dataclass("Sites", _SITE_FIELDS.items())


def to_json(value: Any) -> str:
    """Strict JSON of nested dataclasses, mappings, sequences and arrays: a number that is not finite is null."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    if isinstance(value, Fit):
        return plain(_record(value))
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value) if field.repr}
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _record(fit: Fit) -> dict[str, Any]:
    rest = {name: getattr(fit, name) for name in (*_PLAIN_FIELDS, "sites")}
    if fit.refits:
        rest["refits"] = [model_record(refit, component_named(fit.model, refit.name)) for refit in fit.refits]
    return {"format": FORMAT, "version": VERSION, **model_record(fit.model), **rest}


def save_fit(path: PathLike, fit: Fit) -> None:
    """Write a fit as JSON that `load_fit` reads.

    Args:
        path: The file to write. If the write fails, any old file there is left whole.
        fit: The fit, which may be one that failed.
    """
    write_atomically(path, to_json(fit) + "\n")


def read_json(path: PathLike, kind: str) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a saved {kind}, as it is not valid JSON ({error}).") from error


def check_format(record: Any, path: PathLike, name: str, version: int, command: str) -> dict[str, Any]:
    kind = name.removeprefix("jaxtail-")
    if not isinstance(record, dict) or record.get("format") != name:
        maker = spelled("run_sweep" if kind == "sweep" else f"save_{kind}", f"jaxtail {command} --out")
        raise InputError(f"{path}: not a saved {kind}. Make one with `{maker}`.")
    if type(found := record.get("version")) is not int or found < 1:
        raise InputError(f"{path}: the saved {kind} is damaged: version must be a whole number from 1.")
    if found > version:
        cause = f"has format version {found}, and this jaxtail reads up to {version}"
        raise InputError(f"{path}: {cause}. Upgrade jaxtail.")
    return record


def load_fit(path: PathLike, family: type[Model] | None = None) -> Fit:
    """Read a fit that this or an earlier jaxtail saved.

    Args:
        path: A file written by `save_fit` or `jaxtail fit --out`.
        family: For a model of your own that is not registered, its class.

    Returns:
        The fit as it was saved.

    Raises:
        InputError: If the file is damaged or contradicts itself, naming the key and the cause.
    """
    return fit_of_record(read_json(path, "fit"), path, family)


def fit_of_record(record: Any, path: PathLike, family: type[Model] | None) -> Fit:
    record = check_format(record, path, FORMAT, VERSION, "fit")
    try:
        for migrate in MIGRATIONS[record["version"] - 1 :]:
            record = migrate(record)
        return _from_record(record, family)
    except KeyError as error:
        raise InputError(f"{path}: the saved fit is damaged: {error} is missing.") from error
    except (ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{path}: the saved fit is damaged: {error}") from error


def validated(record: Any, kind: Any, **stored_as: Any) -> dict[str, Any]:
    """The fields of a dataclass, of their own types or those given. One with a default may be absent."""
    from pydantic import ValidationError, create_model

    hints, shown = get_type_hints(kind), [field for field in dataclasses.fields(kind) if field.repr]
    fields: Any = {x.name: (hints[x.name], ... if x.default is x.default_factory is MISSING else None) for x in shown}
    fields |= {name: (hint, ...) for name, hint in stored_as.items()}
    try:
        found = create_model("Record", __config__={"allow_inf_nan": False}, **fields).model_validate(record)
    except ValidationError as error:
        first = min(error.errors(), key=lambda each: each["type"] == "missing")  # A union's other arms lack keys.
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}.") from error
    return {name: getattr(found, name) for name in found.model_fields_set}


def _from_record(record: dict[str, Any], family: type[Model] | None) -> Fit:
    own = {"model": str, "correlation": str, "params": dict[str, float | None], "sites": _StoredSites | None}
    fields = validated(record, Fit, **own)
    for name, registry in ("model", MODELS), ("correlation", CORRELATIONS):
        if family is None and fields[name] not in registry:
            raise ValueError(f"its {name} '{fields[name]}' is not built in. In Python, register its class first.")
    model, sites = model_of(record | fields, family), fields["sites"]
    refits = tuple(model_of(each, like=component_named(model, each["model"])) for each in record.get("refits", ()))
    sites = sites and Sites(sites.names, np.reshape(sites.positions, (-1, 2)), sites.distance)
    fit = Fit(
        model=model, sites=sites, refits=refits, **{name: value for name, value in fields.items() if name not in own}
    )
    check_rules(fit, FIT_RULES)
    return fit
