"""`tail_dependence`: empirical tail dependence against the level."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.diagnostics.exceedances import pair_measures, wilson, with_interval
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
    """Show how often all the columns are extreme together as the level rises, with no model.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        levels: The levels u, on the uniform scale. By default they run from 0.5 until 10 rows are left.
        columns: The columns to use.

    Returns:
        A row for each level. The columns are `u`, `rows` (those with no site missing), `joint` (those in which every
        site exceeds u) and `chi_u`. For two sites there are also `chi` and `chi_bar`, which are χ(u) and χ̄(u). Each
        measure has a 95% interval for independent rows, as in `chi_u_lower` and `chi_u_upper`. `chi_bar` is NaN where
        `joint` is 0.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> table = jaxtail.tail_dependence(data, [0.9, 0.95], columns=["s1", "s2"])
        >>> table[["u", "chi_u", "chi", "chi_bar"]].shape
        (2, 4)
    """
    u = ranks_of(read_data(data, columns=columns).values)
    at = 1 - np.geomspace(0.5, min(10 / len(u), 0.4), 30) if levels is None else np.atleast_1d(levels).astype(float)
    for level in at[~((at > 0) & (at < 1))]:
        raise InputError(f"A level must be a probability in (0, 1), not {level:g}.")
    with numerical_settings():
        return pd.DataFrame({"u": at} | jax.device_get(run_compiled(_at_levels, u, at)))
