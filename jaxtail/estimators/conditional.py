"""`conditional`: fits of the models for a field given that one site is extreme."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.dependence_class import INDEPENDENT
from jaxtail.estimators.by_events import ByEvents, as_refittable
from jaxtail.estimators.refitting import Refittable, assuming
from jaxtail.estimators.request import FitRequest
from jaxtail.estimators.templates import Template, checked_template
from jaxtail.models.base import Model
from jaxtail.models.registry import family_of
from jaxtail.options import FitOptions, SpaceOptions
from jaxtail.runtime.progress import Report

_FEWEST_FOR_TRIPLES = 4


class ByConditioning(ByEvents):
    """A model with curves in distance is fitted to triples of sites. One with none keeps the record's residuals."""

    name = "conditional"
    title = "conditional likelihood"

    def needs_every_site(self, model: Model) -> bool:
        return model._is_built_from_record

    def template(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> Template:
        family = family_of(model)
        if family._method != self.name:
            raise InputError(f"{option('method', self.name)} is for the conditional models, not for {family.name}.")
        if not family._is_built_from_record:
            if dataset.sites is None or len(dataset.names) < _FEWEST_FOR_TRIPLES:
                raise InputError(
                    f"The {family.name} model needs {_FEWEST_FOR_TRIPLES} or more sites with coordinates. "
                    f"Try {option('model', 'conditional-empirical')}."
                )
            return checked_template(dataset, model, fix, options)
        if fix:
            raise InputError(f"The {family.name} model takes everything from the data, so nothing in it can be held.")
        for name in [*(field.name for field in fields(SpaceOptions)), "range_by"]:
            if getattr(options, name) != getattr(FitOptions, name):
                raise InputError(f"The {family.name} model has no correlation, so it takes no {option(name)}.")
        return Template(family())

    def member_template(self, dataset: Dataset, model: str | Model, options: FitOptions) -> Template:
        """The stack's options of the correlation are for the members that have one."""
        is_plain = isinstance(model, Model) or family_of(model)._is_built_from_record
        return self.template(dataset, model, {}, FitOptions() if is_plain else options)

    def at_sites(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        # Much of SciPy comes with the mathematics.
        from jaxtail.estimation.by_events.residuals import fit_residuals
        from jaxtail.estimation.by_events.triples import fit_triples

        report("Fitting", 0.05)
        if request.model._is_built_from_record:
            return as_refittable(fit_residuals(record, type(request.model)), request.fixed)
        fitted, refit, _ = as_refittable(fit_triples(record, request.model, request.fixed), request.fixed)
        return Refittable(assuming(fitted, INDEPENDENT), refit)
