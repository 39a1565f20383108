"""Which formulas are for the dependence, and their columns, with every check made first."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxtail.analysis.margins import Formulas, covariate_table
from jaxtail.data.dataset import Dataset, years_of
from jaxtail.errors import InputError, option, require_known
from jaxtail.estimation.regressors import Regressors
from jaxtail.margins.regression.formula import PARAMETERS, SITE, formula_texts, terms_of, variables_of
from jaxtail.margins.regression.times import DAY, YEAR, covariate_from, time_variables
from jaxtail.models.base import Model
from jaxtail.models.slopes import link_of

_OF_MARGINS = {name for names in PARAMETERS.values() for name in names}


def split_formulas(formulas: Formulas | None, model: Model) -> tuple[dict[str, str], list[str]]:
    """The right sides for the model's parameters, and the other formulas whole. A name may start with its link."""
    spellings = {
        prefix + name: name
        for name, value in model.params.items()
        for prefix in ("", f"{link_of(model.domains[name])}_")
        if not np.ndim(value) and prefix + name not in _OF_MARGINS
    }
    of_dependence: dict[str, str] = {}
    others = []
    for text in formula_texts(formulas or ()):
        left, _, right = (part.strip() for part in text.partition("~"))
        if left not in spellings or not right:
            others.append(text)
        elif spellings[left] in of_dependence:
            raise InputError(f"There are two formulas for {spellings[left]}.")
        elif SITE in variables_of({left: right}):
            raise InputError(f"{left} is shared by all the sites. For a range that varies, use {option('range_by')}.")
        elif () not in (terms := terms_of(right)):
            raise InputError(f"The formula for {left} must keep its constant. To hold that, use {option('fix')}.")
        elif len(terms) > 1:
            of_dependence[spellings[left]] = right
    return of_dependence, others


def covariates_of(formulas: Mapping[str, str]) -> set[str]:
    return variables_of(formulas) - {YEAR, DAY}


def regressors_for(dataset: Dataset, formulas: dict[str, str], covariates: Any) -> Regressors:
    """A covariate is a column of the data, or else of the table of `covariates`."""
    wanted = covariates_of(formulas)
    sources = dict.fromkeys(dataset.names, dataset)
    if elsewhere := wanted - sources.keys():
        table = covariate_table(dataset, covariates, elsewhere, None)
        _require_covariates(elsewhere, table.names if table else ())
        sources |= dict.fromkeys(elsewhere, table)  # type: ignore[arg-type]
    tables = {name: covariate_from(sources[name], name, dataset) for name in sorted(wanted)}
    # The year is kept whether or not it is used, since questions are about the record's last by default.
    used = variables_of(formulas) | ({YEAR} if years_of(dataset.times) is not None else set())
    return Regressors.of(formulas, dataset, time_variables(dataset, used, tables), tables)


def _require_covariates(wanted: set[str], known: Collection[str]) -> None:
    for name in sorted(wanted):
        try:
            require_known("covariate", name, [YEAR, DAY, *known])
        except InputError as error:
            raise InputError(
                f"{error} Formulas for the dependence take the columns of a table of times ({option('covariates')}). "
                f"To let it vary from place to place, use {option('range_by')}."
            ) from None
