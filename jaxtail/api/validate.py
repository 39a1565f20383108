"""`validate`: how well a model predicts joint extremes and return levels in years that it has not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtail.analysis.preparation import prepare
from jaxtail.analysis.saved_fits import analysis_in_units, require_steady, usable_fit
from jaxtail.errors import InputError, option
from jaxtail.estimation.fit import Fit
from jaxtail.io.readers.read import read_data
from jaxtail.models.base import Model
from jaxtail.options import FitOptions, taking
from jaxtail.questions.backtests import backtest_of, validated, with_tested_levels, with_tested_time
from jaxtail.runtime.progress import progress_bar
from jaxtail.validation.backtest import Validation


@taking(FitOptions)
def validate(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model | Fit = "hw",
    folds: int = 2,
    fix: Mapping[str, Any] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    progress: bool = False,
    **options: Any,
) -> Validation:
    """Backtest a model: fit it to some years, and compare its counts of joint extremes with those in the others.

    The years take turns in the folds, and each fold is held out once. Its quantiles are its own, so the counts test the
    dependence between the sites. The margins are tested apart, by the held-out years that pass each T-year level.
    A model of time is tested too, by the held-out years' windows, spells, totals and annual counts.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise.
        model: Any model that `fit` takes, such as "hw" or "auto". Or a `Fit` to these data, which is made again in each
            fold with its own sites and options.
        folds: The number of parts into which the years are divided. Fewer leave more to test on, and so reach rarer
            levels.
        fix: Parameters to hold.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        progress: Show a progress bar on a terminal.
        **options: Those of `FitOptions`.

    Returns:
        The counts seen and expected, with bands and scores. `print` shows them, and `draw_validation` plots them.

    Raises:
        InputError: If the record is too short to validate.
        FitError: If a fit fails.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> result = jaxtail.validate(data, model="conditional-empirical")
        >>> result.counts.kind.unique().tolist()
        ['local', 'distant', 'widespread']
    """
    if isinstance(model, Fit):
        given = {"sites": sites, "fix": fix, "columns": columns, "distance": distance}
        changed = [
            name for name, value in vars(FitOptions.of(options)).items() if np.any(value != getattr(FitOptions, name))
        ]
        for name in [name for name in given if given[name] is not None] + changed:
            raise InputError(f"A fit is validated with its own options. Leave out {option(name)}.")
        analysis = analysis_in_units(usable_fit(model), data)
    else:
        analysis = prepare(read_data(data, sites, columns=columns, distance=distance), model, fix, **options)
        require_steady(analysis.model)
    with progress_bar(progress) as report:
        result = validated(analysis, backtest_of(analysis, folds), report)
        report("Testing the levels", 0.95)
        result = with_tested_levels(result, analysis, folds)
        report("Testing the model of time", 0.97)
        return with_tested_time(result, analysis, folds, model if isinstance(model, Fit) else None)
