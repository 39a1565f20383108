"""`tail_dependence`: empirical tail dependence against the level."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.diagnostics.pair_counts import pair_measures, wilson, with_interval
from jaxtail.errors import InputError
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import numerical_settings


def _at_levels(u: Array, levels: Array) -> dict[str, Array]:
    def measures(level: Array) -> dict[str, Array]:
        if u.shape[1] == 2:
            return {name: values[0, 1] for name, values in pair_measures(u, level).items()}
        complete = ~jnp.isnan(u).any(axis=1, keepdims=True)
        high = (u > level) & complete
        joint = high.all(axis=1).sum()
        return {
            "rows": complete.sum(),
            "joint": joint,
            **with_interval("chi_u", wilson(joint, high.sum() / u.shape[1])),
        }

    return jax.lax.map(measures, levels)


def tail_dependence(
    data: Any, levels: Sequence[float] | None = None, *, columns: Sequence[str] | str | None = None
) -> pd.DataFrame:
    """Empirical χ_u of all the columns together at each level and, for two columns, χ(u) and χ̄(u).

    Each has a 95% interval for independent rows. By default the levels run from 0.5 until 10 rows are left.
    """
    u = ranks_of(read_data(data, columns=columns).values)
    at = 1 - np.geomspace(0.5, min(10 / len(u), 0.4), 30) if levels is None else np.atleast_1d(levels).astype(float)
    for level in at[~((at > 0) & (at < 1))]:
        raise InputError(f"A level must be a probability in (0, 1), not {level:g}.")
    with numerical_settings():
        return pd.DataFrame({"u": at} | jax.device_get(run_compiled(_at_levels, u, at)))
