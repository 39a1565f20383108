"""Fitted margins as versioned JSON."""

import dataclasses
from typing import Any

import numpy as np

from jaxtail.io.stored.arrays import packed, unpacked
from jaxtail.io.stored.records import StoredSites, check_format, naming_damage, read_json, sites_of, validated
from jaxtail.io.stored.rules import are_whole
from jaxtail.margins.record import MarginFit
from jaxtail.margins.regression.formula import PARAMETERS
from jaxtail.runtime.files import PathLike

FORMAT, VERSION = "jaxtail-margins", 1


def margins_record(margins: MarginFit) -> dict[str, Any]:
    shown = {field.name: getattr(margins, field.name) for field in dataclasses.fields(margins) if field.repr}
    return {"format": FORMAT, "version": VERSION, **shown, "arrays": {k: packed(x) for k, x in margins._arrays.items()}}


def _check(margins: MarginFit) -> None:
    """By computing with them once."""
    if margins.status not in ("converged", "not_converged") or margins.family not in PARAMETERS:
        raise ValueError("its status or its family is unknown.")
    if margins.sites is not None and {len(margins.sites.names), len(margins.sites.positions)} != {len(margins.names)}:
        raise ValueError("sites must place each of names.")
    arrays = margins._arrays
    if (margins.family == "gpd") != ("body" in arrays):
        raise ValueError("arrays.body must be there for a GPD, and only then.")
    if not (arrays["days"].ndim == len(arrays["days"]) == 2 and arrays["days"].min() > 0):
        raise ValueError("arrays.days must be positive.")
    if not are_whole(arrays, len(margins.names)):
        raise ValueError("arrays must have whole errors and lengths of storms for each site.")
    margin = margins.margin
    frame = margin.checked_frame(list(margins.coef))
    (drawn,) = margin.sampled(0, 1)
    drawn.marginals(frame).level(np.array(0.5))


def margins_of_record(record: Any, path: PathLike) -> MarginFit:
    record = check_format(record, path, FORMAT, VERSION, "margins")
    with naming_damage(path, "margins file"):
        fields = validated(record, MarginFit, sites=StoredSites | None)
        arrays = {name: np.asarray(unpacked(name, each)) for name, each in dict(record["arrays"]).items()}
        fields["sites"] = sites_of(fields["sites"])
        _check(margins := MarginFit(**fields, _arrays=arrays))
    return margins


def load_margins(path: PathLike) -> MarginFit:
    """Read saved margins.

    Args:
        path: A file written by `save_margins` or `jaxtail margins --out`.

    Returns:
        The margins as they were saved.

    Raises:
        InputError: If the file is damaged or contradicts itself.
    """
    return margins_of_record(read_json(path, "margins file"), path)
