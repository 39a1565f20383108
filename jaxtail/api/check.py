"""`check`: a fitted model against its data, and against sites that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.analysis.saved_fits import analysis_of, remembered_options, usable_fit
from jaxtail.data.dataset import Dataset
from jaxtail.data.resampling import Resampler
from jaxtail.data.seasons import season_starts
from jaxtail.errors import InputError, checked_seed, command, option, whole_number
from jaxtail.estimation.bootstrap import resampler, simulator
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.uncertainty.choice import uncertainty_of
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ties import break_ties
from jaxtail.presentation.check import conclude_check
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.validation.check_statistics import MODEL_SIMULATIONS
from jaxtail.validation.checks import Check, Group, check_groups
from jaxtail.validation.spatial_check import check_space


def check(
    fit: Fit | PathLike,
    data: Any,
    sites: Any = None,
    *,
    replicates: int = 200,
    block_length: int | None = None,
    season_length: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Check:
    """Check how well a fit to exceedances reproduces its data.

    It compares χ_u, the number of sites that exceed together, sums over the sites, and χ_u in space. One test judges
    the first three together, by simulating from the fit. Its bands are widened for serial dependence. For maxima, use
    `goodness_of_fit`.

    Args:
        fit: A `Fit` that worked, or the path of a saved one.
        data: The data that `fit` was fitted to, with any further columns.
        sites: The coordinates of all the columns. Given these, or a `Dataset` that has them, the columns that the fit
            did not use are checked too, as held-out sites.
        replicates: The number of simulated data sets behind the test, and of resampled ones.
        block_length: The (mean) length of a resampled block, in rows. By default it follows the data's serial
            dependence.
        season_length: The rows in a season, at whose end blocks are cut. By default gaps in the dates tell.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        The test's `p_value`, the data's curves with their 95% bands, and the model's. `print` says where the model
        leaves the bands and by how much, and `draw_check` plots them.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data)
        >>> result = jaxtail.check(fit, data, replicates=20)
        >>> result.fitted.exceedances.at.tolist()
        [1, 2, 3, 4, 5, 6]
        >>> jaxtail.draw_check(result).savefig("check.png")
    """
    fit = usable_fit(fit)
    replicates = whole_number("The number of replicates", replicates, 20, 100_000)
    seed, dataset = checked_seed(seed), analysis_of(fit, data).dataset
    if fit.settings.is_for_maxima:
        others = f"{command('goodness_of_fit', 'gof')} and {command('extremal_coefficients', 'coefficients')}"
        raise InputError(f"These checks are of exceedances. For maxima, use {others}.")
    groups = [(dataset, np.broadcast_to(fit.settings.threshold, len(dataset.names)))]
    if (unseen := _held_out(fit, data, sites)) is not None:
        groups.append((unseen, np.full(len(unseen.names), np.mean(fit.settings.threshold))))
    rule = fit.settings.ties, fit.settings.threshold, fit.settings.seed
    groups = [(replace(group, values=break_ties(group.values, *rule)), u) for group, u in groups]

    with numerical_settings(), progress_bar(progress) as report:
        sources = []
        for number, (group, thresholds) in enumerate(groups):
            resample, block_length = resampler(fit, group, "stationary", block_length, season_length, seed)
            assert block_length is not None
            # A likelihood draws the model towards its own sites' data. Elsewhere the estimates' error adds to the gaps.
            is_uncertain = number > 0 or fit.loglik is None
            null = _null(fit, group, is_uncertain, seed, MODEL_SIMULATIONS + number * replicates)
            model, starts = simulator(fit.model, group, seed), season_starts(group, season_length)
            sources.append(Group(group, thresholds, model, null, resample, starts, block_length))
        found, p_value = check_groups(sources, replicates, report)
        spatial = check_space(fit, groups[0][0])
    assert block_length is not None
    checked = found[0], found[1] if unseen is not None else None
    conclusion = conclude_check(*checked, p_value)
    return Check(describe_model(fit.model), replicates, block_length, *checked, spatial, conclusion, p_value)


def _null(fit: Fit, group: Dataset, is_uncertain: bool, seed: int, first: int) -> Resampler:
    """The test's simulations. Their numbers start at `first`, to keep them apart from all the others."""
    uncertainty = uncertainty_of(fit)

    def draw(number: int) -> np.ndarray:
        model = uncertainty.null_model(seed, first + number) if is_uncertain else fit.model
        return simulator(model, group, seed)(first + number)

    return draw


def _held_out(fit: Fit, data: Any, sites: Any) -> Dataset | None:
    if sites is None and (
        not isinstance(data, Dataset) or data.sites is None or len(data.names) < len(fit.data.names) + 2
    ):
        return None
    if fit.sites is None or not (fit.model.correlation.needs_sites and fit.model.correlation._reaches_new_sites):
        if sites is None:
            return None
        cause = (
            "knows only its own sites"
            if fit.sites and not fit.model.correlation._reaches_new_sites
            else "has no correlation in space"
        )
        raise InputError(f"This fit {cause}, so it says nothing about other sites. Leave out {option('sites')}.")
    everything = read_data(data, sites, distance=fit.sites.distance, **remembered_options(fit, data))
    others = [name for name in everything.names if name not in fit.data.names]
    if len(others) == 1:
        raise InputError(
            f"Only {others[0]} is held out, and joint extremes need two sites or more. Leave out {option('sites')}."
        )
    unseen = read_data(everything, columns=others, distance=fit.sites.distance) if others else None
    return None if unseen is None else fit.margin.standardised(unseen)
