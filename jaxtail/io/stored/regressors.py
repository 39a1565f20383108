"""What a saved fit holds of its formulas for the dependence."""

from typing import Any

from jaxtail.estimation.regressors import Regressors
from jaxtail.io.stored.arrays import packed, unpacked
from jaxtail.margins.regression.times import Covariate
from jaxtail.models.base import Model


def regressors_record(regressors: Regressors) -> dict[str, Any]:
    return {
        "formulas": regressors.formulas,
        "variables": {name: packed(values) for name, values in regressors.variables.items()},
        "months": packed(regressors.months),
        "yearly": {name: list(map(packed, table)) for name, table in regressors.yearly.items()},
    }


def regressors_of_record(record: dict[str, Any] | None, model: Model) -> Regressors | None:
    regressors = None
    if record is not None:
        regressors = Regressors(
            formulas=dict(record["formulas"]),
            variables={name: unpacked(name, values) for name, values in record["variables"].items()},
            months=unpacked("months", record["months"]).astype(int) % 12,
            yearly={name: Covariate(*(unpacked(name, x) for x in parts)) for name, parts in record["yearly"].items()},
        )
    if tuple(regressors.units if regressors else ()) != (model._slopes.names if model._slopes else ()):
        raise ValueError("the slopes among params must be those of its regressors.")
    return regressors
