"""`compare`: several models on the same data and likelihood."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.analysis.analysis import Analysis
from jaxtail.analysis.preparation import prepare
from jaxtail.api.cross_validate import cross_validate
from jaxtail.data.dataset import Dataset
from jaxtail.errors import FitError, InputError, option, require_known
from jaxtail.estimation.fit import is_composite
from jaxtail.estimators.registry import estimator_for
from jaxtail.io.readers.read import read_data
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import Features, FitOptions, SpaceOptions
from jaxtail.presentation.validation import explained_ranking
from jaxtail.questions.backtests import backtest_of, validated
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.correlation import Bivariate
from jaxtail.validation.ranking import Comparison, rank_fits

DEFAULT_MODELS = ("hw", "gaussian", "hot", "student")


def compare(
    data: Any,
    sites: Any = None,
    *,
    models: Sequence[str | Model] | str = DEFAULT_MODELS,
    criterion: str | None = None,
    crps: bool = False,
    fix: Mapping[str, float] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Fit several models to the same data, and rank them.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        models: Two or more names or model objects.
        criterion: "aic" (the default for a full likelihood); "clic", which allows for serial dependence and is the
            only one of the two for a pairwise likelihood; or "validation", the score of `validate`. That is the
            default if a model has no likelihood, as `auto` has not.
        crps: Also score each model by `cross_validate`.
        fix: Parameters to hold, in each model that has them.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        progress: Show a progress bar on a terminal.
        **settings: Any other option of `fit`, such as `threshold` or `seed`.

    Returns:
        The ranking and every fit. A fit that fails is listed as failed, and not ranked. `print` shows the table.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> result = jaxtail.compare(data, models=["hw", "gaussian"])
        >>> result.criterion, result.best
        ('aic', 'hw')
    """
    FitOptions.of(settings)
    dataset = read_data(data, sites, columns=columns, distance=distance)
    models = [name.strip() for name in models.split(",")] if isinstance(models, str) else models
    estimators = [estimator_for(model, len(dataset.names), FitOptions.of(settings)) for model in models]
    if criterion is None and not all(estimator.has_likelihood for estimator in estimators):
        criterion = "validation"
    require_known("criterion", criterion or "aic", ("aic", "clic", "validation"))
    if criterion != "validation":
        for estimator in estimators:
            estimator.require_likelihood(f"A ranking by {(criterion or 'aic').upper()}")
    analyses = _requests(dataset, models, dict(fix or {}), settings, criterion != "validation")
    is_full = criterion != "validation" and not is_composite(analyses[0].settings, len(dataset.names))
    criterion = criterion or ("aic" if is_full else "clic")
    if criterion == "aic" and not is_full:
        raise InputError("A pairwise likelihood has no AIC. Rank by clic.")

    fits, mean_crps, held_out, backtest = {}, dict[str, float](), dict[str, float](), None
    if criterion == "validation":  # Every model is scored on the same counts.
        highest = max(analyses, key=lambda analysis: np.mean(analysis.settings.threshold))
        backtest = backtest_of(highest, 2)
    with progress_bar(progress) as report:
        report(f"Fitting {len(analyses)} models", 0)
        for result in map_on_cores(Analysis.run, analyses):
            fits[result.model.name] = result
            report(f"Fitted {result.model.name}", len(fits) / len(analyses))
    notes = [note for result in fits.values() for note in result.notes]
    for analysis in (analysis for analysis in analyses if backtest is not None and fits[analysis.model.name].ok):
        try:
            with progress_bar(progress) as report:
                held_out[analysis.model.name] = validated(analysis, backtest, report).score  # type: ignore[arg-type]
        except (InputError, FitError) as error:
            notes.append(f"{analysis.model.name} could not be validated, and is not ranked. {error}")
    for name in (name for name in fits if crps and fits[name].ok):
        try:
            scored = cross_validate(fits[name], dataset, seed=fits[name].settings.seed, progress=progress)
        except InputError as error:
            notes.append(f"{name} has no CRPS. {error}")
        else:
            mean_crps[name] = scored.mean
            notes += scored.notes
    return explained_ranking(rank_fits(fits, criterion, mean_crps, held_out), list(dict.fromkeys(notes)))


def _requests(
    dataset: Dataset,
    models: Sequence[str | Model],
    fix: dict[str, float],
    settings: dict[str, Any],
    is_likelihood: bool,
) -> list[Analysis]:
    """Log-likelihoods compare only if every model is given the same terms."""
    names = [model if isinstance(model, str) else model.name for model in models]
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(f"Give two or more different models to compare, not {', '.join(names) or 'none'}.")
    correlation = Bivariate.name if "rho" in fix else FitOptions.of(settings).correlation
    known = [_parameter_names(model, correlation) for model in models]
    for name in fix:
        require_known("parameter", name, set().union(*known))
    held = [{name: fix[name] for name in fix if name in own} for own in known]

    def prepared(**shared: Any) -> list[Analysis]:
        return [prepare(dataset, m, own, **settings | shared) for m, own in zip(models, held, strict=True)]

    analyses = prepared()
    if not is_likelihood:
        return analyses
    if len({analysis.settings.is_for_maxima for analysis in analyses}) > 1:
        raise InputError(
            "Some of these models would be fitted to maxima, and others to exceedances. "
            f"Give a {option('threshold')} to fit them all to exceedances."
        )
    if len({analysis.settings.method for analysis in analyses}) > 1:
        analyses = prepared(method="pairwise")
    bound_ties = any(analysis.settings.bound_ties for analysis in analyses)
    return [replace(analysis, settings=replace(analysis.settings, bound_ties=bound_ties)) for analysis in analyses]


def _parameter_names(model: str | Model, correlation: str) -> set[str]:
    """With every feature that the model's correlation could have."""
    if isinstance(model, Model):
        return set(model.domains)
    if MODELS[model]._is_built_from_record:
        return set(MODELS[model]().domains)
    names = set(build_model(model, SpaceOptions(correlation=correlation), {}).domains)
    for feature in vars(Features()):
        with suppress(InputError):
            names.update(build_model(model, SpaceOptions.of({"correlation": correlation, feature: True}), {}).domains)
    return names
