"""The margins that a report rests on, and the data as each of its fits sees them."""

from typing import Any, NamedTuple

from jaxtail.analysis.margins import (
    Formulas,
    asks_for_pooled,
    family_of_rows,
    is_saved,
    margins_asked,
    pooled_if_suited,
    without_covariates,
)
from jaxtail.data.dataset import Dataset
from jaxtail.errors import FitError, InputError, option
from jaxtail.io.readers.read import read_data
from jaxtail.margins.record import MarginFit
from jaxtail.margins.registry import margin_for
from jaxtail.options import FitOptions
from jaxtail.report.drift import Drift, drift_of, modelled, steadied


class Basis(NamedTuple):
    as_read: Dataset  # less any columns that are covariates
    margins: MarginFit | None  # those of the levels and the risks. None leaves each site's own tail to the fits.
    kind: Any  # the `margins` option of the fits
    steady: Dataset  # with any formulas of those margins taken out
    drift: Drift
    class_margins: MarginFit | None  # the same, or else formulas for a season or a trend that they ignore
    for_class: Dataset  # with those taken out
    notes: list[str]


def basis_of(
    dataset: Dataset, threshold: float, kind: Any, formulas: Formulas | None, covariates: Any, seed: int, **known: Any
) -> Basis:
    """`kind` is the user's `margins`, and `known` has the `block` and the `rows_per_year`."""
    margins = margins_asked(FitOptions(margins=kind, formulas=formulas, covariates=covariates))
    wants_pooled = asks_for_pooled(kind)
    if formulas and wants_pooled:
        raise InputError(f"Pooled margins take no {option('formulas')}. Give one or the other.")
    if formulas:
        margins = modelled(dataset, threshold, Drift(), formulas, covariates, **known)
    elif covariates is not None:
        raise InputError(f"{option('covariates')} needs {option('formulas')}.")
    kind = None if wants_pooled or is_saved(kind) else kind
    if margins is not None and not margins.choices:
        dataset = read_data(without_covariates(dataset, margins.margin.covariates))
        steady = steadied(dataset, margins, threshold, seed)
        return Basis(dataset, margins, kind, steady, drift_of(dataset, threshold), margins, steady, [])

    notes: list[str] = []
    if margins is not None:
        margins.margin.gauges.named(dataset.names)  # Refuses sites that saved margins lack.
    elif kind is None:
        family = family_of_rows(dataset, known["rows_per_year"]) if threshold else "gev"
        margins, notes = pooled_if_suited(dataset, family, wants_pooled, **known)
    drift = drift_of(dataset, threshold)
    basis = Basis(dataset, margins, kind, dataset, drift, margins, dataset, notes)
    if not (any(drift) and margin_for(kind, not threshold).is_estimated):
        return basis
    try:
        found = modelled(dataset, threshold, drift, None, None, **known)
    except (InputError, FitError) as error:
        return basis._replace(notes=[*notes, f"The season or trend could not be taken out to judge the class. {error}"])
    return basis._replace(class_margins=found, for_class=steadied(dataset, found, threshold, seed))
