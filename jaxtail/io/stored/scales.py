"""Each site's record in a saved fit, where the margin is a user's and the record may be of any type."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import jax
import numpy as np

from jaxtail.margins.own_estimates import plain_numbers
from jaxtail.margins.site_scales import WHOLE_RECORD, AnyScale, GevScale, OwnScale, SiteScale


def _entries(record: Any) -> Mapping[Any, Any]:
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    if hasattr(record, "_asdict"):
        return record._asdict()
    if isinstance(record, Mapping):
        return record
    return dict(enumerate(record)) if isinstance(record, list | tuple) else {WHOLE_RECORD: record}


def savable(record: Any) -> AnyScale:
    """A record of a type that only a user's margin knows is saved by its entries, and comes back as an `OwnScale`."""
    if isinstance(record, get_args(AnyScale)):
        return record  # type: ignore[return-value]
    entries = _entries(record).items()
    return OwnScale(
        {str(name): plain_numbers(x) if isinstance(x, np.ndarray | jax.Array) else x for name, x in entries}
    )


def are_own(stored: Any) -> bool:
    """Whether the `scales` of a saved fit, as JSON has them, are `OwnScale` records."""
    return isinstance(stored, Sequence) and any(isinstance(each, Mapping) and "params" in each for each in stored)


def type_of_scales(stored: Any) -> Any:
    return tuple[OwnScale, ...] if are_own(stored) else tuple[SiteScale | GevScale, ...]
