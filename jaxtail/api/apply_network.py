"""`apply_network`: a trained network's estimates for many records at once."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array, lax

from jaxtail.analysis.networks import usable_network
from jaxtail.errors import InputError
from jaxtail.estimation.solution import Status
from jaxtail.estimators.neural import columns_of, estimates_by_name
from jaxtail.neural.network import Network
from jaxtail.neural.suitability import has_about_as_many
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.devices import policy_for
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores

_CHUNK = 25
_MOST_TIED = 0.5


def _of_chunk(network: Network, records: Array, lanes: int | None) -> dict[str, Array]:
    def one(values: Array) -> dict[str, Array]:
        return estimates_by_name(network, values, network.design.coords)

    return lax.map(one, records, batch_size=lanes)


def _is_tied(records: np.ndarray, threshold: float) -> np.ndarray:
    """Whether most of each record's values over the threshold equal another. No simulation was like that."""
    tails = np.sort(-records, axis=1)[:, : max(round((1 - threshold) * records.shape[1]), 2)]
    return np.mean(tails[:, 1:] == tails[:, :-1], axis=(1, 2)) > _MOST_TIED


def _checked(network: Network, records: Any) -> np.ndarray:
    design = network.design
    if design.extent is not None:
        raise InputError("This network was trained on scattered sites, so it needs each record's own. Give it to fit.")
    records = np.asarray(records, float)
    if records.shape[1:] != design.is_missing.shape or not len(records):
        raise InputError(
            "The records must have the shape (records, {}, {}), not {}.".format(*design.is_missing.shape, records.shape)
        )
    if not has_about_as_many(np.sum(~np.isnan(records), axis=1), np.sum(~design.is_missing, axis=0)):
        raise InputError("The records must have about the gaps that the network was trained on.")
    return records


def apply_network(network: Any, records: Any) -> pd.DataFrame:
    """Estimate the parameters of many records with one trained network, at about a millisecond each.

    Args:
        network: A `Network`, a fit that has one, or the file of either.
        records: An array of (records, rows, sites) values in the data's units, with NaN where missing. The sites, rows
            and gaps must be those that the network was trained on, in the same order. Each record's margins are
            estimated afresh. Ties are not broken, so a coarsely rounded or mostly dry record is "unfamiliar".

    Returns:
        A row for each record. Each free parameter NAME has the columns NAME, NAME_se, NAME_lower and NAME_upper, the
        last two for its 95% interval. `status` is as in a fit. Where `ok` is false, the numbers are NaN.

    Examples:
        >>> import jaxtail
        >>> records = [jaxtail.simulate("gaussian", fix={"rho": 0.6}, seed=seed) for seed in range(3)]
        >>> fit = jaxtail.fit(records[0], model="gaussian", method="neural", precision=0.2)  # leave it out in earnest
        >>> list(jaxtail.apply_network(fit.network, [record.values for record in records]))
        ['rho', 'rho_se', 'rho_lower', 'rho_upper', 'status', 'ok']
    """
    network = usable_network(network)
    records = _checked(network, records)
    lanes = policy_for().lanes
    size = lanes or _CHUNK

    def chunk(first: int) -> dict[str, Array]:
        # A short last chunk is filled up, so that it needs no compilation of its own.
        filled = records.take(np.arange(first, first + size), axis=0, mode="clip")
        return run_compiled(_of_chunk, network, filled, lanes=lanes)

    with numerical_settings():
        chunks = list(map_on_cores(chunk, range(0, len(records), size)))
    found = {name: np.concatenate([each[name] for each in chunks])[: len(records)] for name in chunks[0]}
    found["status"][_is_tied(records, float(network.design.threshold))] = Status.UNFAMILIAR
    is_ok = found["status"] <= Status.EVALUATED
    table = pd.DataFrame({name: np.where(is_ok, found[name], np.nan) for name in columns_of(network.prior.free)})
    return table.assign(status=[Status(code).name.lower() for code in found["status"]], ok=is_ok)
