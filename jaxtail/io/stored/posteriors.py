"""Posteriors as versioned NetCDF, in the groups that ArviZ reads."""

import dataclasses
import io
import json
from contextlib import suppress
from typing import Any, get_type_hints

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError
from jaxtail.io.stored.fits import check_format, fit_of_record, to_json, validated
from jaxtail.models.base import Model
from jaxtail.runtime.files import PathLike, write_atomically

FORMAT, VERSION = "jaxtail-posterior", 1
_GROUPS = {"posterior": "draws", "sample_stats": "sample_stats"}


def is_netcdf(path: PathLike) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.seekable() and file.read(4) == b"\x89HDF"
    return False


def save_posterior(path: PathLike, posterior: Posterior) -> None:
    """Write the draws as NetCDF that `load_posterior` and `arviz.from_netcdf` read."""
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
    """Read what `save_posterior` or `jaxtail sample --out` wrote. For a model of your own, give its class."""
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            check_format(dict(file.attrs), path, FORMAT, VERSION, "sample")
            record = json.loads(file.attrs["summary"])
            fields: dict[str, Any] = {
                field: {
                    name: np.asarray(variable[...], variable.attrs.get("dtype"))
                    for name, variable in file[group].variables.items()
                    if variable.ndim == 2
                }
                for group, field in _GROUPS.items()
            }
        kinds, names = get_type_hints(Posterior), [x.name for x in dataclasses.fields(Posterior) if x.repr]
        plain = {name: validated(record, name, kinds[name]) for name in names if name != "fit"}
        return Posterior(fit=fit_of_record(record["fit"], path, family), **plain, **fields)
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        cause = "no such file" if isinstance(error, FileNotFoundError) else error
        raise InputError(f"{path}: cannot be read as a saved posterior: {cause}.") from error
