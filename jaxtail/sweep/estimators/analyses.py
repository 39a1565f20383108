"""Whole analyses as a user runs them, one replicate at a time: `fit`, `bootstrap` with `risk`, and `test`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import jax
import numpy as np
from jax import Array
from pydantic import Field

from jaxtail.analysis.margins import covariates_in, margins_asked
from jaxtail.analysis.preparation import prepare
from jaxtail.api.bootstrap import bootstrap
from jaxtail.api.dependence_test import dependence_test
from jaxtail.api.risk import risk
from jaxtail.data.dataset import Dataset
from jaxtail.errors import FitError, InputError
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, Z_95, class_interval, rejections
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.solution import Status
from jaxtail.estimators.base import Estimator
from jaxtail.estimators.registry import ESTIMATORS, estimator_for
from jaxtail.models.base import Model
from jaxtail.options import FitOptions
from jaxtail.sweep.design import World, with_formulas
from jaxtail.sweep.estimators.base import Fitter, margin_in
from jaxtail.sweep.section import LISTED, Positive, Probability
from jaxtail.sweep.stage import Recipe, Stage, State

_THRESHOLD, _MANY = 0.95, 1000
_CLASSES = {"dependence": DEPENDENT, "independence": INDEPENDENT}


class DrawSeed(Stage):
    def __call__(self, key: Array, state: State) -> State:
        return state | {"seed": jax.random.bits(key, dtype=np.uint32)}


class BeforeFit(DrawSeed):
    """It is charged with what the fit compiles for data of its shape."""

    compile_seconds = 10.0


def _holds(ends: tuple[Any, Any], truth: float) -> bool:
    """No interval is a miss."""
    return ends[0] is not None and ends[0] <= truth <= ends[1]


class WholeFit(Fitter):
    """`fit` itself, with its handling of ties and its verdict."""

    likelihood: str | None = None
    per_pair: bool = False
    members: Annotated[list[str], LISTED] | None = None
    threshold: Probability | None = None
    censoring: Literal["partial", "joint"] = "partial"
    margins: str | None = None
    formulas: Annotated[list[str], LISTED] | None = None
    covariates: str | None = None
    seasons: str | None = None
    time_model: str | None = None
    ties: Literal["auto", "average", "conditional", "random"] = "auto"
    cutoff: Positive | None = None
    neighbours: int | None = None
    precision: float = Field(1.0, ge=0.01, le=1000)
    joint: bool = False
    level: float = Field(0.05, gt=0, lt=0.5)

    @property
    def method(self) -> str | None:
        """A section may be named after the estimator that it runs."""
        return self.name if self.name in ESTIMATORS else self.likelihood

    def estimator(self, world: World, model: Model) -> Estimator:
        options = FitOptions(method=self.method, per_pair=self.per_pair, members=self.members, threshold=_THRESHOLD)
        return estimator_for(model, world.design.count, options)

    def outputs(self, world: World, model: Model) -> list[str]:
        model, regressors = with_formulas(model, world.design, self.formulas, self.covariates)
        free, known = self.free(model), world.with_truth(model)
        tests = [f"reject_{parameter}.{term}" for parameter, term in (regressors.terms if regressors else ())]
        covered = [f"{name}_covered" for name in free if f"{name}_true" in known]
        return [*free, *(f"{name}_se" for name in free), *covered, *(f"finds_{name}" for name in _CLASSES), *tests]

    def fits(self) -> int:
        return 1

    def measure(self, world: World, fit: Fit, dataset: Dataset) -> State:
        found: State = {f"finds_{name}": fit.dependence == words for name, words in _CLASSES.items()}
        for test in fit.terms:
            found[f"reject_{test.parameter}.{test.term}"] = test.p is not None and test.p < self.level
        for name, value in fit.params.items():
            se, truth = fit.se[name] or np.nan, world.truth.entries.get(name, np.nan)
            ends = (fit.bootstrap or fit).intervals.get(name)
            if ends is None and fit.profile and name == getattr(fit.model.transition, "name", None):
                ends = class_interval(fit)
            ends = ends or (value - Z_95 * se, value + Z_95 * se)
            found |= {name: value, f"{name}_se": se, f"{name}_covered": _holds(ends, truth)}
        return found

    def _replicate(self, world: World, model: Model, outputs: list[str], state: State) -> State:
        dataset = world.dataset(state)
        options = self.model_dump(include={"threshold", "censoring", "margins", "ties", "cutoff", "precision"})
        options |= self.model_dump(include={"formulas", "covariates", "seasons", "neighbours", "members", "time_model"})
        options |= {"method": self.method, "seed": int(state["seed"]), "per_pair": self.per_pair, "joint": self.joint}
        if self.threshold is None and self.estimator(world, model).has_likelihood:
            options["threshold"] = _THRESHOLD
        try:
            fit = replace(prepare(dataset, model, self.fix, **options), fits=_MANY).run()
            found = {"status": Status[fit.status.upper()]} | (self.measure(world, fit, dataset) if fit.ok else {})
        except FitError:
            found = {"status": Status.NOT_CONVERGED}
        return {name: found.get(name, np.nan) for name in ("status", *outputs)}

    def recipe(self, world: World) -> Recipe:
        model, design = self.template(world), world.design
        margins_asked(FitOptions(margins=self.margins, formulas=self.formulas)) or margin_in(world, self.margins)
        self.estimator(world, model)  # An option that it does not take is refused before any work.
        covariates_in(self.formulas)  # A formula that cannot be read is refused before any work.
        seconds = self.fits() * (0.05 + 2e-4 * design.rows * (1 - (self.threshold or _THRESHOLD)) * design.count**1.7)
        outputs = self.outputs(world, model)
        known = world.with_truth(with_formulas(model, design, self.formulas, self.covariates)[0])
        finish = partial(self._replicate, world, model, outputs)
        return Recipe((world.simulation, BeforeFit()), outputs, seconds, self.fits(), 1, known, finish)


class Bootstrapped(WholeFit):
    """Also the chance that every site passes `quantile`, and whether its interval holds the true model's."""

    bootstrap: int = Field(200, ge=2, le=100_000)
    kind: Literal["stationary", "block", "parametric"] = "stationary"
    quantile: Probability = 0.999

    def outputs(self, world: World, model: Model) -> list[str]:
        return [*super().outputs(world, model), "log_risk", "log_risk_true", "risk_covered", "risk_width"]

    def fits(self) -> int:
        return 1 + self.bootstrap

    def measure(self, world: World, fit: Fit, dataset: Dataset) -> State:
        fit = bootstrap(fit, dataset, kind=self.kind, replicates=self.bootstrap, seed=fit.settings.seed)
        found = risk(fit, quantile=self.quantile).probability
        names = tuple(world.truth.entries)
        nothing = {"profile": (), "rivals": (), "bootstrap": None, "covariance": ((None,) * len(names),) * len(names)}
        truth = risk(replace(fit, model=world.truth, fixed=names, **nothing), quantile=self.quantile).probability.value  # type: ignore[arg-type]
        with np.errstate(divide="ignore"):
            logs = np.log(np.array([found.value, truth, found.lower, found.upper], float))
        return super().measure(world, fit, dataset) | {
            "log_risk": logs[0],
            "log_risk_true": logs[1],
            "risk_covered": _holds((found.lower, found.upper), truth),
            "risk_width": logs[3] - logs[2],
        }


class ClassTested(WholeFit):
    """Also whether `dependence_test` rejects each class."""

    bootstrap: int | None = Field(None, ge=0, le=100_000)

    def outputs(self, world: World, model: Model) -> list[str]:
        if model.transition is None or model.transition.name in self.fix:
            raise InputError("The test needs a model that spans both classes, with the parameter that decides free.")
        return [*super().outputs(world, model), *(f"reject_{name}" for name in _CLASSES)]

    def fits(self) -> int:
        return 12

    def measure(self, world: World, fit: Fit, dataset: Dataset) -> State:
        test = dependence_test(fit, dataset, level=self.level, replicates=self.bootstrap)
        found = {f"reject_{name}": set(rejections(test, null)) == {True} for name, null in _CLASSES.items()}
        return super().measure(world, fit, dataset) | found
