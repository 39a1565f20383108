"""A config, checked from end to end and laid out as cells, before anything is compiled."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxtail.errors import InputError, require_known, whole_number
from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.registry import margin_for
from jaxtail.models.registry import MODELS
from jaxtail.runtime.cache import trace_scope
from jaxtail.runtime.files import PathLike
from jaxtail.sweep.config import MOST_REPLICATES, SECTIONS, Config, read_config
from jaxtail.sweep.design import Design, World, world_of
from jaxtail.sweep.estimators import own
from jaxtail.sweep.estimators.analyses import Bootstrapped, ClassTested, WholeFit
from jaxtail.sweep.estimators.base import EstimatorSection
from jaxtail.sweep.estimators.check import CheckFit
from jaxtail.sweep.estimators.conditional import ConditionalField, DesignLevels
from jaxtail.sweep.estimators.curves import Curves
from jaxtail.sweep.estimators.goodness import Goodness
from jaxtail.sweep.estimators.likelihood import LikelihoodFits
from jaxtail.sweep.estimators.m_estimates import MEstimates
from jaxtail.sweep.estimators.neural import NeuralEstimates
from jaxtail.sweep.estimators.own_estimator import OwnEstimator, recipe_of_estimator
from jaxtail.sweep.estimators.risks import JointRisks, LevelRisks
from jaxtail.sweep.estimators.tail import TailEstimates
from jaxtail.sweep.estimators.verdicts import ClassVerdicts
from jaxtail.sweep.estimators.years import SimulatedStorms
from jaxtail.sweep.grid import expand, flatten, nest
from jaxtail.sweep.spelling import column_for, with_both_names
from jaxtail.sweep.stage import Recipe

# An estimator that has no section here runs as a whole fit, unless it is a likelihood.
_SECTIONS: dict[str, type[EstimatorSection]] = {
    "m-estimator": MEstimates,
    "m-estimator-joint": MEstimates,
    "gof": Goodness,
    "fit": WholeFit,
    "bootstrap": Bootstrapped,
    "test": ClassTested,
    "class": ClassVerdicts,
    "neural": NeuralEstimates,
    "risk": JointRisks,
    "level-risk": LevelRisks,
    "years": SimulatedStorms,
    "check": CheckFit,
    "tail": TailEstimates,
    "curves": Curves,
    "conditional-field": ConditionalField,
    "design-levels": DesignLevels,
}
RESERVED = ("cell", "replicate", "item", "status", "ok", "quantity")
_MOST_IN_ALL = 100_000_000


def _digest(value: Any) -> bytes:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).digest()


@dataclass(frozen=True, eq=False)
class Cell:
    settings: dict[str, Any]  # without defaults, so that a setting added in a later release changes no key
    labels: dict[str, Any]
    recipe: Recipe

    @property
    def id(self) -> str:
        return "c" + _digest(self.settings).hex()[:15]

    @property
    def quantities(self) -> list[str]:
        return [*self.recipe.known, *self.recipe.outputs]

    @property
    def kind(self) -> tuple[str | None, ...]:
        """Cells of one model and method run the same code."""
        return tuple(self.settings.get(section, {}).get("name") for section in ("model", "estimator"))

    def __str__(self) -> str:
        return f"cell {self.id}" + f" {self.labels}" * bool(self.labels)

    def streams(self) -> list[np.ndarray]:
        """What each stage's keys depend on, beside the seed and the replicate. Estimators share their data."""
        parts = ([i, *map(self.settings.get, stage.keyed_on)] for i, stage in enumerate(self.recipe.stages))
        return [np.frombuffer(_digest(part)[:12], "<u4") for part in parts]


@dataclass(frozen=True, eq=False)
class Study:
    config: Config
    replicates: int
    overrides: dict[str, Any]
    function: str | None
    default_margins: str
    cells: tuple[Cell, ...]
    has_own_code: bool = False

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self.cells for name in cell.labels))

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self.cells for name in cell.quantities))


def _as_floats(value: Any) -> Any:
    """So that 1 and 1.0 give one cell."""
    if isinstance(value, dict):
        return {key: _as_floats(item) for key, item in value.items()}
    return list(map(_as_floats, value)) if np.ndim(value) else value if isinstance(value, str) else float(value)


def _usual_method(model: Any) -> str:
    """A name that is unknown is refused later, with the place that gives it."""
    return (isinstance(model, str) and model in MODELS and MODELS[model]._method) or Censored.name


def _built_in(
    tables: dict[str, Any], default_margins: str, own_estimator: OwnEstimator | None
) -> tuple[dict[str, Any], Recipe]:
    for name, table in tables.items():
        require_known("section", name, SECTIONS)
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table.")
    model = tables.get("model", {})
    chosen = tables.get("estimator", {})
    design = Design.parse(tables.get("design", {}), "design")
    settings = {"model": _as_floats(model), "design": design.model_dump(exclude_defaults=True)}
    if own_estimator is not None:
        return settings | {"estimator": chosen}, recipe_of_estimator(own_estimator, world_of(model, design), chosen)
    chosen = {"name": _usual_method(chosen.get("model", model.get("name")))} | chosen
    sections = dict.fromkeys(ESTIMATORS, WholeFit) | dict.fromkeys(LIKELIHOODS, LikelihoodFits) | _SECTIONS
    require_known("estimator", str(chosen["name"]), sections)
    is_whole = sections[chosen["name"]] is LikelihoodFits and not {"formulas", "joint"}.isdisjoint(chosen)
    estimator = (WholeFit if is_whole else sections[chosen["name"]]).parse(chosen, "estimator")
    world = world_of(model, design) if estimator.needs_model or model else World(None, design)  # type: ignore[arg-type]
    if world.columns is not None and type(estimator) not in (WholeFit, LikelihoodFits, ClassTested):
        raise InputError(f"model.formulas is for methods that fit a model, and not for {estimator.name}.")
    if isinstance(estimator, LikelihoodFits) and "margins" not in chosen and estimator.name != OfMaxima.name:
        estimator = estimator.model_copy(update={"margins": default_margins})
    return settings | {"estimator": estimator.model_dump(exclude_defaults=True)}, estimator.recipe(world)


def _cells(
    config: Config,
    overrides: dict[str, Any],
    function: own.Function | None,
    margins: str,
    estimator: OwnEstimator | None,
) -> tuple[Cell, ...]:
    if (estimator or any(getattr(config, name) for name in SECTIONS)) if function else config.settings:
        raise InputError(
            "[settings] is for your own function, which takes no model, design or estimator. For a function of the "
            "design's data, give it as `estimator`, with its settings under [estimator]."
        )
    cells: dict[str, Cell] = {}
    for flat, labels in expand(config, overrides, bool(function)):
        tables = nest(flat)
        settings, recipe = (
            ({"settings": tables}, own.recipe_of(function, tables))
            if function
            else _built_in(tables, margins, estimator)
        )
        cell = Cell(settings, labels, recipe._replace(stages=jax.tree.map(np.asarray, recipe.stages)))
        cells.setdefault(cell.id, cell)
    return tuple(cells.values())


def _check_names(study: Study) -> None:
    labels, quantities = study.labels, study.quantities
    for name in {*labels} & {*quantities} | {*labels, *quantities} & {*RESERVED}:
        raise InputError(f"'{name}' would name two columns of the results. Rename one.")
    for view in (*study.config.plots, *study.config.tables):
        for name in view.values:
            require_known(f"quantity in '{view.name}':", name, quantities)
            if not {"truth", "bias", "absolute_bias", "rmse"}.isdisjoint(view.statistics):
                require_known(f"true value in '{view.name}':", f"{name}_true", quantities)
        for name in view.labels:
            require_known(f"column in '{view.name}':", column_for(name, labels), [*labels, *quantities, "item"])
    for plot in study.config.plots:
        if (plot.kind == "map") != (plot.y is not None):
            raise InputError(f"'{plot.name}': a map needs y, and other plots show their values instead.")
    names = [table.name.casefold() for table in study.config.tables]
    if len({*names, "results", "summary"}) < len(names) + 2:
        raise InputError("each table needs a name of its own, other than results and summary.")


def plan_study(
    source: PathLike | Mapping[str, Any],
    replicates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    function: own.Function | None = None,
    default_margins: str | None = None,
    estimator: OwnEstimator | None = None,
) -> Study:
    if replicates is not None:
        whole_number("The number of replicates", replicates, 1, MOST_REPLICATES)
    margins = margin_for(default_margins, of_maxima=False).name
    where = "config" if isinstance(source, Mapping) else str(source)
    try:
        config, changes = read_config(source), flatten(overrides or {})
        with jax.enable_x64(), trace_scope(function and object()):  # What it calls may have been redefined.
            cells = _cells(config, changes, function, margins, estimator)
        study = Study(
            config,
            replicates or config.replicates,
            changes,
            function and getattr(function, "__name__", "function"),
            margins,
            cells,
            bool(function or estimator),
        )  # type: ignore[arg-type]
        if (count := len(cells) * study.replicates) > _MOST_IN_ALL:
            raise InputError(f"the study has {count:,} replicates in all, and the most is {_MOST_IN_ALL:,}.")
        _check_names(study)
    except InputError as error:
        raise InputError(f"{where}: {with_both_names(str(error).removeprefix(f'{where}: '))}") from None
    return study
