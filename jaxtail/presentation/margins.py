"""Cautions about the sites' own tails."""

from collections.abc import Iterable

from jaxtail.errors import abridged
from jaxtail.margins.site_scales import LEAST_REGULAR_SHAPE

IRREGULAR_LABEL = f"unreliable: shape < {LEAST_REGULAR_SHAPE}"


def irregular_notes(sites: Iterable[str]) -> list[str]:
    if not (names := list(dict.fromkeys(sites))):
        return []
    return [
        f"The tail's shape is under {LEAST_REGULAR_SHAPE} at {abridged(names, 6)}. So short a tail breaks the theory "
        "behind standard errors and intervals, so do not rely on those of its parameters and levels."
    ]
