"""Posteriors as versioned NetCDF, in the groups that ArviZ reads."""

import io
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError
from jaxtail.io.stored.fits import fit_of_record, plain, to_json
from jaxtail.io.stored.records import check_format, validated
from jaxtail.io.stored.rules import POSTERIOR_RULES, check_rules
from jaxtail.models.base import Model
from jaxtail.runtime.files import PathLike, write_atomically

# Entry i turns a summary of version i + 1 into one of the next. The fit within it has its own version.
MIGRATIONS: list[Callable[[dict[str, Any]], dict[str, Any]]] = []
FORMAT, VERSION = "jaxtail-posterior", len(MIGRATIONS) + 1
_GROUPS = {"posterior": "draws", "sample_stats": "sample_stats"}


def is_netcdf(path: PathLike) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.seekable() and file.read(4) == b"\x89HDF"
    return False


def save_posterior(path: PathLike, posterior: Posterior) -> None:
    """Write a posterior as NetCDF that `load_posterior` and `arviz.from_netcdf` read.

    Args:
        path: The file to write. If the write fails, any old file there is left whole.
        posterior: The result of `sample_posterior`.
    """
    import h5netcdf

    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, summary=to_json(posterior))
        for group_name, field in _GROUPS.items():
            group, arrays = file.create_group(group_name), getattr(posterior, field)
            group.dimensions = sizes = dict(zip(("chain", "draw"), next(iter(arrays.values())).shape, strict=True))
            for name, size in sizes.items():
                group.create_variable(name, (name,), data=np.arange(size))
            for name, values in arrays.items():
                is_bool = values.dtype == bool  # NetCDF has no such type, and xarray reads this attribute.
                variable = group.create_variable(name, tuple(sizes), data=values.astype("i1") if is_bool else values)
                variable.attrs.update({"dtype": "bool"} if is_bool else {})
    write_atomically(path, content.getvalue())


def load_posterior(path: PathLike, family: type[Model] | None = None) -> Posterior:
    """Read a posterior that this or an earlier jaxtail saved.

    Args:
        path: A file written by `save_posterior` or `jaxtail sample --out`.
        family: For a model of your own, its class.

    Returns:
        The posterior as it was saved, with all its draws.

    Raises:
        InputError: If the file is damaged or contradicts itself, naming the key and the cause.
    """
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            version = check_format(plain(dict(file.attrs)), path, FORMAT, VERSION, "sample")["version"]
            record = json.loads(file.attrs["summary"])
            arrays: Any = {field: _arrays(file[group]) for group, field in _GROUPS.items()}
        for migrate in MIGRATIONS[version - 1 :]:
            record = migrate(record)
        fields = validated(record, Posterior, fit=dict)
        posterior = Posterior(fit=fit_of_record(fields.pop("fit"), path, family), **fields, **arrays)
        check_rules(posterior, POSTERIOR_RULES)
    except InputError:
        raise
    except Exception as error:  # HDF5 raises errors of every type for a damaged file.
        cause = "no such file" if isinstance(error, FileNotFoundError) else str(error).rstrip(".")
        raise InputError(f"{path}: cannot be read as a saved posterior: {cause}.") from error
    return posterior


def _arrays(group: Any) -> dict[str, np.ndarray]:
    return {name: np.asarray(x[...], x.attrs.get("dtype")) for name, x in group.variables.items() if x.ndim == 2}
