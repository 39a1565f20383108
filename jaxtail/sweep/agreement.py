"""Whether two pieces of code compute the same results. Versions and source text cannot tell, so replicates do."""

import numpy as np

from jaxtail.errors import InputError
from jaxtail.estimation.solution import Status
from jaxtail.sweep.batch import Batch, Part, compute

_SECONDS, _FEWEST_IF_DISCRETE, _MOST = 2.0, 32, 1024
_SEARCH_SLACK = 0.3
# The references that this process has matched, so that a worker computes each one once.
_matched: set[str] = set()


def witnesses(stored: Part, cells: int) -> np.ndarray:
    """Replicates to compute again: what fits the cell's share of the time, and a good one for each quantity."""
    worked = stored.values["status"] <= Status.EVALUATED
    usable = [np.where(worked & np.isfinite(values), values, np.nan) for values in stored.values.values()]
    shown = [values for values in usable if not np.isnan(values).all()]
    # Whole numbers can agree by chance, so there must be more of them, and their rarest values too.
    is_discrete = not any((values % 1 > 0).any() and np.nanmin(values) < np.nanmax(values) for values in shown)
    picks = [np.nanargmin, np.nanargmax] if is_discrete else [lambda values: np.isnan(values).argmin()]
    count = np.clip(_SECONDS / cells * len(worked) / stored.seconds, _FEWEST_IF_DISCRETE * is_discrete, _MOST)
    spread = np.linspace(0, len(worked) - 1, int(count), dtype=int)
    rows = {*spread, *(pick(values) // worked.shape[1] for values in shown for pick in picks)}
    return np.asarray(stored.replicates)[sorted(rows)]


def _slack_of_search(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> dict[str, np.ndarray | float]:
    """Other random points, or other steps to the same peak, move an estimate by a small part of its standard error.

    The status, a test's verdict and a curve may all turn on such a move, so the estimates speak for them. On a flat
    ridge even rounding changes the errors severalfold, so there the log-likelihood speaks for all.
    """
    slack: dict[str, np.ndarray | float] = {name: np.inf for name in after if not name.endswith("_true")}
    is_flat = (before["status"] == Status.FLAT) & (after["status"] == Status.FLAT)
    for name in (name for name in after if name.endswith("_se") and name in before):
        error = np.where(is_flat, np.inf, np.nan_to_num(np.maximum(before[name], after[name]), nan=np.inf))
        slack |= {name.removesuffix("_se"): _SEARCH_SLACK * error, name: _SEARCH_SLACK * error}
    return slack | {"loglik": 1 + 1e-3 * np.abs(before.get("loglik", 0))}


def difference(old: Part, new: Part, is_searched: bool = False) -> str | None:
    """The first that rounding cannot explain, in the replicates of `new` and the quantities that both have."""
    rows = np.searchsorted(old.replicates, new.replicates)
    before, after = {name: values[rows] for name, values in old.values.items()}, new.values
    shared, widths = [name for name in after if name in before], {v["status"].shape[1] for v in (before, after)}
    if shared == ["status"] or len(widths - {1}) > 1:
        return "the quantities have other names or lengths"
    worked = before["status"] <= Status.EVALUATED
    sizes = {name: np.ma.median(np.ma.masked_invalid(np.ma.abs(before[name]))) or 0.0 for name in shared}
    # Standard errors come from a search, which rounding may stop a step sooner or later.
    share = 1e-3 if any(name.endswith("_se") for name in shared) else 1e-5
    slack = _slack_of_search(before, after) if is_searched else {}
    for name in sorted(shared, key=lambda name: name == "status"):
        a, b = np.broadcast_arrays(before[name], after[name])
        error = np.nan_to_num(before.get(name.removesuffix("_se") + "_se", 0), posinf=0)
        close = np.isclose(b, a, share, share * sizes[name] + 1e-13 * max(sizes.values()) + 0.01 * np.abs(error))
        with np.errstate(invalid="ignore"):
            close |= np.nan_to_num(np.abs(b - a), nan=np.inf) <= slack.get(name, -1)
        for row, item in np.argwhere(~close & ~np.isnan(a) & (worked | (name == "status"))):
            return f"'{name}' of replicate {new.replicates[row]} is {b[row, item]:.8g}, not {a[row, item]:.8g}"
    return None


def compute_if_same(batch: Batch, token: str, reference: Batch, expected: Part) -> Part:
    """On a worker, which must first get from the `reference` batch what the client got."""
    if token not in _matched and (found := difference(expected, compute(reference), reference.cell.recipe.is_searched)):
        raise InputError(
            f"A worker computes other results than this machine: in {reference.cell}, {found}. "
            "Give the workers the same jaxtail, libraries and code of your own."
        )
    _matched.add(token)
    return compute(batch)
