"""The names of sites, and arguments that are given site by site."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.errors import InputError, abridged, probability, require_known
from jaxtail.options import PerSite

# A spreadsheet runs text that begins with = + - or @, and our reader takes # for a comment.
_NEEDS_GUARD = re.compile(r"'*\s*[=+\-@#]")


def clean_name(label: object) -> str:
    """A column or site label as text, such that labels which look the same compare equal."""
    return unicodedata.normalize("NFC", str(label)).replace("\xa0", " ").replace("\u200b", "").strip()


def guard(text: str) -> str:
    """Put an apostrophe before text that would otherwise not be taken as text."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text) else text


def first_repeat(labels: Any) -> tuple[int, int] | None:
    """The positions of the first label, or row of labels, that occurs twice."""
    frame = pd.DataFrame(labels)
    repeats = frame.duplicated().to_numpy()
    if not repeats.any():
        return None
    second = int(repeats.argmax())
    return int(frame.iloc[: second + 1].duplicated(keep=False).to_numpy().argmax()), second


def picked_sites(picked: Any, known: Sequence[str]) -> list[str]:
    """Names from a sequence or from text with commas; by default all."""
    picked = known if picked is None else picked.split(",") if isinstance(picked, str) else picked
    if not isinstance(picked, Iterable):
        raise InputError(f"Give the sites as a list of names, or as text with commas, not {picked!r}.")
    names = [clean_name(name) for name in picked]
    for name in names:
        require_known("site", name, known)
    if repeat := first_repeat(names):
        raise InputError(f"Site '{names[repeat[0]]}' is picked twice.")
    if not names:
        raise InputError("Pick at least one site.")
    return names


def per_site(kind: str, values: Any, names: Sequence[str]) -> np.ndarray:
    """One number a site, from one for all, one each in order, or a mapping by name."""
    if hasattr(values, "keys"):
        by_name = {clean_name(name): value for name, value in values.items()}
        for name in by_name:
            require_known("site", name, names)
        if missing := [name for name in names if name not in by_name]:
            raise InputError(f"No {kind} is given for {abridged(missing)}.")
        values = [by_name[name] for name in names]
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The {kind} must be a number, not {values!r}.") from None
    if array.shape not in ((), (1,), (len(names),)):
        raise InputError(f"Give one {kind}, or one for each of the {len(names)} sites, not {array.size}.")
    if not np.isfinite(array).all():
        raise InputError(f"The {kind} must be a finite number, not {array[~np.isfinite(array)][0]:g}.")
    return np.broadcast_to(array, len(names))


def site_weights(weights: PerSite | None, names: Sequence[str]) -> np.ndarray:
    """By default those of a mean. A site that a mapping leaves out has none."""
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if hasattr(weights, "keys"):
        weights = {**dict.fromkeys(names, 0.0), **weights}  # type: ignore[dict-item]
    return per_site("weight", weights, names)


def site_thresholds(threshold: PerSite, names: Sequence[str]) -> np.ndarray:
    return np.array([probability(level) for level in per_site("threshold", threshold, names)])
