"""Every model-free estimate for every pair of sites, in bounded memory."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES, EtaEstimates, eta_from_minima
from jaxtail.diagnostics.exceedances import pair_measures, spearman
from jaxtail.diagnostics.heffernan_tawn import conditional_chi, fit_heffernan_tawn, laplace_of
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.distance import all_pairs

CHUNK = 40


def _etas(minima: Array, cuts: Array, rows: Array, period: Array) -> EtaEstimates:
    return lax.map(lambda pair: eta_from_minima(pair[0], pair[1], pair[2], period), (minima, cuts, rows))


def _counted(u: Array, level: Array) -> dict[str, Array]:
    return {"spearman": spearman(u), **pair_measures(u, level)}


def _given_one(x: Array, y: Array, period: Array) -> tuple[Array, Array, Array]:
    fit = fit_heffernan_tawn(laplace_of(x), laplace_of(y))
    return fit.alpha, fit.beta, conditional_chi(fit, period)


def tail_size(rows: int, threshold: float) -> int:
    """Twice the exceedances, to show whether the threshold lies in a big tie."""
    return min(rows, 2 * int(rows * (1 - threshold) + 1e-9) + 2)


def etas_of(minima: Sequence[np.ndarray], threshold: float, period: float, size: int) -> pd.DataFrame:
    """For up to `CHUNK` series of min(U, V), which are 0 where a site is missing."""
    tops, cuts, rows = np.zeros((CHUNK, size)), np.zeros(CHUNK), np.ones(CHUNK)
    for i, series in enumerate(minima):
        tops[i], rows[i] = np.sort(np.partition(series, -size)[-size:]), np.count_nonzero(series)
        cuts[i] = tops[i, -1 - int(rows[i] * (1 - threshold) + 1e-9)]
    found = jax.device_get(run_compiled(_etas, tops, cuts, rows, np.float64(period)))
    return pd.DataFrame(found._asdict())[: len(minima)]


def geometry(dataset: Dataset, pairs: np.ndarray) -> dict[str, Any]:
    first, second = np.array(dataset.names, object)[pairs.T]
    columns = {"site1": first, "site2": second}
    if dataset.sites is not None:
        offsets = dataset.sites.coords[pairs[:, 1]] - dataset.sites.coords[pairs[:, 0]]
        columns["distance"] = np.linalg.norm(offsets, axis=1)
        columns["direction"] = np.degrees(np.arctan2(offsets[:, 0], offsets[:, 1])) % 180
    return columns


def pair_table(dataset: Dataset, threshold: float, period: float) -> pd.DataFrame:
    u = ranks_of(dataset.values)
    rows, sites = u.shape
    by_site, pairs, size = np.ascontiguousarray(np.nan_to_num(u).T), all_pairs(sites), tail_size(rows, threshold)
    counted = {name: np.asarray(x)[*pairs.T] for name, x in run_compiled(_counted, u, np.float64(threshold)).items()}

    def chunk(start: int) -> pd.DataFrame:
        minima = [np.minimum(by_site[i], by_site[j]) for i, j in pairs[start : start + CHUNK]]
        return etas_of(minima, threshold, period, size)

    def given(site: int) -> Any:
        top = np.argpartition(by_site[site], -size)[-size:]
        x = np.where(by_site[site, top] > threshold, by_site[site, top], np.nan)
        # Exceedances that are cut off here lie in a tie so big that they say nothing.
        x = x if np.sum(by_site[site] > threshold) <= size else np.nan * x
        return jax.device_get(run_compiled(_given_one, x, u[top], np.float64(period)))

    etas = pd.concat(map_on_cores(chunk, range(0, len(pairs), CHUNK)), ignore_index=True)
    alpha, beta, chi = np.moveaxis(np.array(list(map_on_cores(given, range(sites)))), 1, 0)
    forward, back = (pairs[:, 0], pairs[:, 1]), (pairs[:, 1], pairs[:, 0])
    conditional = {
        "alpha_2_given_1": alpha[forward],
        "beta_2_given_1": beta[forward],
        "alpha_1_given_2": alpha[back],
        "beta_1_given_2": beta[back],
        "chi_ht": (chi[forward] + chi[back]) / 2,
    }
    wanted = counted["rows"] * (1 - threshold) >= FEWEST_EXCEEDANCES - 1e-9
    status = np.where(etas.eta1.notna(), "ok", np.where(wanted, "threshold in a tie", "too few exceedances"))
    first = {"status": status} | {name: counted.pop(name) for name in ("rows", "joint", "spearman")}
    ordered = {
        name + end: counted[name + end] for name in ("chi_u", "chi", "chi_bar") for end in ("", "_lower", "_upper")
    }
    table = pd.DataFrame(geometry(dataset, pairs) | first | ordered | dict(etas.items()) | conditional)
    return table.astype({"rows": int, "joint": int, "exceedances": int})
