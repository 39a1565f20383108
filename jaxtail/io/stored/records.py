"""What the formats in JSON share: reading a record, and checking its kind, version and types."""

import dataclasses
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from jaxtail.errors import InputError, spelled
from jaxtail.runtime.files import PathLike
from jaxtail.space.sites import Sites

_SITE_FIELDS = get_type_hints(Sites) | {"positions": list[tuple[float, float]]}
del _SITE_FIELDS["covariates"]  # A model that uses them keeps them itself.
# With no default for the distance, since a wrong one would change what a range means.
StoredSites = dataclasses.make_dataclass("Sites", _SITE_FIELDS.items())


def sites_of(stored: Any) -> Sites | None:
    return stored and Sites(stored.names, np.reshape(stored.positions, (-1, 2)), stored.distance)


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


@contextmanager
def naming_damage(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path}: the saved {kind} is damaged: {error} is missing.") from error
    except (ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{path}: the saved {kind} is damaged: {error}") from error
