"""`auto`: a mixture of members, each fitted by its own estimator and weighted by how it predicts held-out years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, command, option
from jaxtail.estimation.by_events.record import FEW_RESAMPLES, MOST_FITTED, Record
from jaxtail.estimation.fit import Member
from jaxtail.estimators.base import ESTIMATORS, Estimator, silently
from jaxtail.estimators.by_events import ByEvents
from jaxtail.estimators.fitted import Fitted
from jaxtail.estimators.refitting import NUMERICAL_FAILURES, Refittable
from jaxtail.estimators.request import FitRequest
from jaxtail.estimators.templates import Template, check_design
from jaxtail.models.base import Model
from jaxtail.models.ensemble import Ensemble
from jaxtail.models.registry import family_of
from jaxtail.options import FitOptions
from jaxtail.runtime.progress import Report
from jaxtail.space.per_pair import OwnSites, places_for
from jaxtail.space.sites import coords_of

if TYPE_CHECKING:
    from jaxtail.validation.backtest import Backtest

T = TypeVar("T")
_FOLDS = 2
# The usual members, with the shares that their weights are drawn towards. The first holds the next two, and had the
# best far tail in simulations.
USUAL_MEMBERS = {"hw-local": 0.7, "hw": 0.04, "gaussian": 0.02, "conditional-empirical": 0.24}
_OTHER_SHARE = 0.25


class _Choice(NamedTuple):
    """A member as it was asked for: a model or its name, and the name of its estimator."""

    model: str | Model
    method: str

    @classmethod
    def of(cls, member: Any) -> "_Choice":
        if not isinstance(member, str | Model):
            raise InputError(f"Each of {option('members')} must be a model or its name, not {member!r}.")
        model, method = member, ""
        if isinstance(member, str):
            model, _, method = map(str.strip, member.partition(":"))
        # The counts of joint events predict unseen years better than likelihoods do.
        return cls(model, method or family_of(model)._method or "matching")

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else self.model.name

    @property
    def estimator(self) -> Estimator:
        return ESTIMATORS[self.method]()


def _choices(options: FitOptions) -> list[_Choice]:
    given = options.members.split(",") if isinstance(options.members, str) else options.members
    choices = [_Choice.of(member) for member in (USUAL_MEMBERS if given is None else given) if member != ""]
    names = [choice.name for choice in choices]
    if not names or len(set(names)) < len(names) or any(choice.method == Stack.name for choice in choices):
        raise InputError(
            f"{option('members')} must be one or more different models other than auto, "
            f"not {', '.join(names) or 'none'}."
        )
    return choices


class Stack(ByEvents):
    name = "auto"
    title = "members weighted by their predictions of held-out events"
    options = frozenset({"per_pair", "members"})
    pools_margins = True
    models_time = True

    def request(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> FitRequest:
        request = super().request(dataset, model, fix, options)
        if options.members is None:
            return request
        members = tuple(f"{choice.name}:{choice.method}" for choice in _choices(options))
        return replace(request, settings=replace(request.settings, members=members))

    def template(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> Template:
        """Return an `Ensemble` of the members' own templates."""
        if family_of(model)._method != self.name:
            raise InputError(
                f"{option('method', self.name)} is for {option('model', 'auto')} and its {option('members')}."
            )
        if fix or getattr(model, "members", None):
            raise InputError(
                "The auto model takes everything from the data, so nothing in it can be set or held. "
                f"To choose its models, give {option('members')}."
            )
        templates = [choice.estimator.member_template(dataset, choice.model, options) for choice in _choices(options)]
        members = tuple(template.model for template in templates)
        sites = OwnSites(places_for(coords_of(dataset), len(dataset.names)))
        ensemble = Ensemble(members, np.full(len(members), 1 / len(members)), correlation=sites)
        range_by = next((template.range_by for template in templates if template.range_by), ())
        notes = dict.fromkeys(note for template in templates for note in template.notes)
        return Template(ensemble, range_by=range_by, notes=tuple(notes))

    def refittable(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        fitted, refit, _ = super().refittable(request, record, report)
        if not fitted.ok:
            return Refittable(fitted, refit)
        sites = OwnSites(places_for(record.coords, record.u.shape[1]))
        return Refittable(replace(fitted, model=replace(fitted.model, correlation=sites)), refit)  # type: ignore[type-var]

    def tied_to(self, model: Any, part: Record) -> Model:
        tie = super().tied_to
        return replace(model, members=tuple(tie(member, part) for member in model.members))

    def at_sites(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        # Much of SciPy comes with the mathematics.
        from jaxtail.validation.backtest import Backtest
        from jaxtail.validation.stacking import stacking_weights

        candidates = _Candidates(request, record)
        report("Fitting the members", 0.05)
        found = candidates.each(lambda name: candidates.fit(name, record))
        notes = []
        predictions: list[dict[str, np.ndarray]] = []
        try:
            backtest = Backtest(record, _FOLDS)
        except InputError as error:
            notes.append(f"The members have equal weights and no scores. {error}")
        else:
            for number in range(_FOLDS):
                report("Testing the members on held-out years", 0.3 + 0.2 * number)
                predictions.append(candidates.predictions(backtest, number))
        kept = candidates.working
        weights = dict.fromkeys(kept, 1 / max(len(kept), 1))
        deviances = {}
        if kept and predictions:
            by_member = [[fold[name] for fold in predictions] for name in kept]
            prior = [USUAL_MEMBERS.get(name, _OTHER_SHARE) for name in kept]
            weights = dict(zip(kept, stacking_weights(backtest, by_member, prior).tolist(), strict=True))
            deviances = dict(zip(kept, map(backtest.score, by_member), strict=True))
        failures = candidates.failures
        members = tuple(
            Member(name, weights.get(name, 0.0), deviances.get(name), failures.get(name, ""))
            for name in candidates.names
        )
        left_out = [f"{name} is left out. {failures[name]}" for name in candidates.names if name in failures]
        fitted = Fitted(model=Ensemble(), members=members, notes=(*left_out, *notes))
        if not kept:
            failed = replace(fitted, status="not_converged", message="Every member failed: see the notes.")
            return Refittable(failed, lambda number: failed.model)
        shares = np.array(list(weights.values()))
        ensemble = Ensemble(tuple(found[name].fitted.model for name in kept), shares)

        def refit(number: int) -> Model:
            """Each resample goes to one member, in proportion to the weights."""
            member = np.searchsorted(np.cumsum(shares)[:-1], (number + 0.5) / record.resamples)
            return found[kept[member]].refit(number)

        return Refittable(replace(fitted, model=ensemble, conclusion=_conclusion(members)), refit)


class _Candidates:
    """The members of one stack. One that fails, on the whole record or on a fold, is left out from then on."""

    def __init__(self, request: FitRequest, record: Record) -> None:
        methods = dict(member.rpartition(":")[::2] for member in request.settings.members)
        self.failures: dict[str, str] = {}
        self._members: dict[str, tuple[Estimator, FitRequest]] = {}
        is_at_every_site = record.u.shape[1] == len(request.dataset.names)
        for _, model in request.model._components():
            estimator = ESTIMATORS[methods.get(model.name) or _Choice.of(model).method]()
            self._members[model.name] = estimator, replace(request, model=model, fixed=_held(request.dataset, model))
            if not is_at_every_site and estimator.needs_every_site(model):
                self.failures[model.name] = (
                    f"It knows only the sites that it was fitted to, and takes up to {MOST_FITTED}."
                )

    @property
    def names(self) -> list[str]:
        return list(self._members)

    @property
    def working(self) -> list[str]:
        return [name for name in self._members if name not in self.failures]

    def fit(self, name: str, record: Record) -> Refittable:
        estimator, request = self._members[name]
        found = estimator.refittable(request, record, silently)
        if not found.fitted.ok:
            raise InputError(found.fitted.message or "It did not reach valid estimates.")
        return found

    def each(self, work: Callable[[str], T], where: str = "") -> dict[str, T]:
        """Do the work for each member that has not failed, by its name."""
        found = {}
        for name in self.working:
            try:
                found[name] = work(name)
            except NUMERICAL_FAILURES as error:
                self.failures[name] = where + (str(error) or "Its correlation matrix is not valid.")
        return found

    def predictions(self, backtest: "Backtest", number: int) -> dict[str, np.ndarray]:
        """Return what each member predicts for a fold, when it is fitted without that fold."""
        fold = backtest.folds[number]
        part = replace(backtest.record.part(~fold.rows, FEW_RESAMPLES), is_rough=True)

        def predicted(name: str) -> np.ndarray:
            return backtest.predicted(self.fit(name, part).fitted.model, fold)

        return self.each(predicted, "Without the held-out rows: ")


def _held(dataset: Dataset, member: Model) -> frozenset[str]:
    """Return the parameters of a member's correlation that so few sites cannot determine."""
    if not member.correlation.params or member.correlation._own_places() is not None:
        return frozenset()
    return frozenset(check_design(dataset, member, set())[0])


def _conclusion(members: Sequence[Member]) -> str:
    scored = [member for member in members if member.score is not None]
    if not scored:
        return "The members could not be tested on held-out years, so each has the same weight."
    heaviest = max(scored, key=lambda member: member.weight)
    best = min(scored, key=lambda member: member.score or 0)
    alone = "It also scores best alone" if heaviest is best else f"Alone, {best.model} scores best"
    return (
        f"{heaviest.model} has the most weight ({heaviest.weight:.0%}). {alone}, where lower is better. The weights "
        "are those of the mixture that best predicts joint extremes in held-out years, with the rarest counting most. "
        "Scores are noisy, so the weights are drawn towards shares that did well in simulations. "
        f"To test the mixture itself, run {command('validate')}."
    )
