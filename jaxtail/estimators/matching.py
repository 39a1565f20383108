"""`matching`: the parameters at which a model's simulated joint events come as often as the record's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, command, option
from jaxtail.estimation.by_events.record import Record
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT
from jaxtail.estimators.by_events import ByEvents, as_refittable
from jaxtail.estimators.fitted import Fitted
from jaxtail.estimators.refitting import Refittable, assuming
from jaxtail.estimators.request import FitRequest
from jaxtail.estimators.templates import Template, checked_template, unchecked_template
from jaxtail.models.base import Model
from jaxtail.models.parts import require_simulation
from jaxtail.models.registry import family_of
from jaxtail.options import FitOptions
from jaxtail.runtime.progress import Report
from jaxtail.space.per_pair import PerPair, places_for
from jaxtail.space.sites import coords_of

if TYPE_CHECKING:
    from jaxtail.estimation.by_events.grids import ParameterGrid

_FEWEST_FOR_NUGGET = 5
# A model fails to match if this share of the pairs are weaker than it allows, or its deviance is this many times noise.
_UNMATCHED_PAIRS = 0.1
_MISFIT = 3.0


def _grid_for(model: str | Model) -> "ParameterGrid | None":
    from jaxtail.estimation.by_events.grids import grid_for  # Much of SciPy comes with the mathematics.

    return grid_for(family_of(model))


class Matching(ByEvents):
    """Any model that can simulate is matched by simulated moments.

    One whose pairs' χ is tabulated is matched on a grid, which is quicker and allows each pair its own correlation.
    """

    name = "matching"
    title = "matching the counts of joint events"
    options = frozenset({"per_pair"})

    def check(self, model: Model, dataset: Dataset) -> None:
        require_simulation(model, "so it cannot be matched")
        if model._is_built_from_record:
            raise InputError(f"The {model.name} model is fitted by {option('method', model._method)}, not by matching.")
        super().check(model, dataset)

    def template(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> Template:
        if isinstance(model, Model) and model.correlation._own_places() is not None and not model._is_built_from_record:
            model = replace(model, correlation=model.correlation.field)  # type: ignore[attr-defined, type-var]
            options = replace(options, per_pair=True)
        if dataset.sites is None and len(dataset.names) != 2 and _grid_for(model) is None:
            raise InputError(
                f"The {family_of(model).name} model needs the sites' coordinates ({option('sites')}), unless it is "
                f"fitted to two columns ({option('columns')})."
            )
        if not options.per_pair:
            return checked_template(dataset, model, fix, options)
        if _grid_for(model) is None:
            raise InputError(
                f"Only hw-local, hw and gaussian take {option('per_pair')}, not {family_of(model).name}, as it needs "
                "a table of a pair's dependence."
            )
        count = len(dataset.names)
        # Without a nugget, noise that every pair has would be taken for the pairs' own.
        if dataset.sites is not None and isinstance(model, str) and count >= _FEWEST_FOR_NUGGET:
            options = replace(options, nugget=True)
        template = unchecked_template(dataset, model, fix, options)
        correlation = PerPair(places_for(coords_of(dataset), count), template.model.correlation)
        return template._replace(model=replace(template.model, correlation=correlation))  # type: ignore[type-var]

    def member_template(self, dataset: Dataset, model: str | Model, options: FitOptions) -> Template:
        """Each pair has a correlation of its own wherever it can, since real networks are uneven."""
        own = options if isinstance(model, str) else FitOptions()
        template = self.template(dataset, model, {}, replace(own, per_pair=_grid_for(model) is not None))
        self.check(template.model, dataset)
        return template

    def at_sites(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        report("Fitting", 0.05)
        grid = _grid_for(request.model)
        fitted, refit, _ = _by_moments(request, record) if grid is None else _on_grid(request, record, grid)
        return Refittable(_with_assumed_class(fitted), refit)


def _on_grid(request: FitRequest, record: Record, grid: "ParameterGrid") -> Refittable:
    from jaxtail.estimation.by_events.grid_matching import GridMatching

    correlation = request.model.correlation
    held = {name: value for name, value in correlation.entries.items() if name in request.fixed}
    key = id(grid), jax.tree.structure(correlation), tuple(held.items())
    if key not in record.shared_work:
        record.shared_work[key] = GridMatching(record, grid, correlation, request.fixed)
    matching = record.shared_work[key]
    fitted, refit, _ = as_refittable(matching.estimate(request.model, request.fixed), request.fixed)
    notes = []
    if matching.pairs.is_per_pair:
        notes.append(
            f"The pairs keep {matching.kept_share(fitted.model):.0%} of their departures from the common model. "
            "The data put the rest down to noise."
        )
    unmatched = matching.unmatched_share(fitted.model)
    if unmatched > _UNMATCHED_PAIRS:
        notes.append(
            f"The model cannot match the data: {unmatched:.0%} of the pairs are less dependent than it can make them. "
            "Its correlations and their errors mean little, and its joint risks are too high."
        )
    return Refittable(replace(fitted, notes=tuple(notes)), refit)


def _by_moments(request: FitRequest, record: Record) -> Refittable:
    from jaxtail.estimation.by_events.simulated_moments import match_moments

    matched = match_moments(record, request.model, request.fixed)
    fitted, refit, _ = as_refittable(matched.found, request.fixed | set(matched.unused))
    if not fitted.ok:
        advice = "Try other starting values, or hold a parameter fixed."
        return Refittable(replace(fitted, message=f"{fitted.message} {advice}"), refit)
    notes = []
    if matched.unused:
        notes.append(f"The simulations do not depend on {' or '.join(matched.unused)}, which the fit holds fixed.")
    if matched.misfit > _MISFIT:
        notes.append(
            "The model cannot match the data: its counts of joint events are much further from the record's than "
            f"chance explains. Its intervals do not allow for that. To see where it fails, run {command('validate')}."
        )
    messages = []
    if matched.on_boundary:
        messages.append(f"The estimate of {' and '.join(matched.on_boundary)} is at the edge of its range.")
    if matched.undetermined:
        messages.append(f"The counts of joint events do not determine {' and '.join(matched.undetermined)}.")
    fitted = replace(
        fitted,
        status="boundary" if matched.on_boundary else "flat" if matched.undetermined else "converged",
        message=" ".join(messages),
        on_boundary=matched.on_boundary,
        undetermined=matched.undetermined,
        notes=tuple(notes),
    )
    return Refittable(fitted, refit)


def _with_assumed_class(fitted: Fitted) -> Fitted:
    """Say so if no value of any parameter changes the dependence class."""
    model = fitted.model
    own = [name for name in model.entries if name not in model.correlation.entries]
    ends = [model.replace(**{name: end}) for name in own for end in model.domains[name].search]
    try:
        classes = {bool(each.is_asymptotically_dependent()) for each in (model, *ends)}
    except NotImplementedError:
        return fitted
    if len(classes) > 1 or model.transition is not None:
        return fitted
    return assuming(fitted, DEPENDENT if classes.pop() else INDEPENDENT)
