"""What every route to a joint probability gives, and how those of a mixture's members combine."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.importance import Effort

# The routes that are compiled for each number of sites take too long at more than this.
MOST_COMPILED = 200


class LogChance(NamedTuple):
    log_value: Any
    relative_se: Any
    # If no simulated row qualified, the log of the chance that one such row would have given.
    log_unseen: Any = -np.inf


# From a key, the sites' levels u, the number k, the coordinates and the effort.
Route = Callable[[Array, Array, Array, Array | None, Effort], LogChance]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def mixture_chance(weights: Any, members: Sequence[LogChance]) -> LogChance:
    """Σ wᵢ pᵢ, with the standard error √Σ (wᵢ seᵢ)². A member that saw no event has the error of one unseen."""
    xp = namespace(weights, members)
    log_terms = []
    log_errors = []
    for weight, member in zip(weights, members, strict=True):
        is_unseen = member.log_value == -np.inf
        log_error = xp.where(is_unseen, member.log_unseen, member.log_value + xp.log(member.relative_se))
        log_terms.append(xp.log(weight) + member.log_value)
        log_errors.append(xp.log(weight) + log_error)
    log_value = xp.logaddexp.reduce(xp.stack(log_terms), axis=0)
    log_error = xp.logaddexp.reduce(2 * xp.stack(log_errors), axis=0) / 2
    return LogChance(log_value, xp.where(log_error == -np.inf, 0, xp.exp(log_error - log_value)), log_error)
