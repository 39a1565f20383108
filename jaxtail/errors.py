"""The errors that jaxtail raises on purpose."""

from collections.abc import Collection
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not in `known`, suggesting the nearest one."""
    if name in known:
        return
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    raise InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {abridged(known)}.")


def abridged(names: Collection[str], most: int = 15) -> str:
    """Names joined by commas, cut short when there are many."""
    shown = ", ".join(list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
