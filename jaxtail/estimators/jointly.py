"""What a fit by likelihood needs, before and after its search, to estimate the margins with the dependence."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, option
from jaxtail.estimation.fit import Fit, Point
from jaxtail.estimators.request import UniformData
from jaxtail.likelihoods.censored import Censored
from jaxtail.likelihoods.joint import MOST_SITES, OwnTails, blank_corrections
from jaxtail.margins.registry import GpdTail
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.options import FitOptions
from jaxtail.runtime.settings import numerical_settings

JOINT_NOTE = (
    "Each site's GPD tail was fitted together with the dependence. The log-likelihood includes those tails' "
    "densities, so compare it only with that of another joint fit."
)


def joint_options(model: Model, sites: int, options: FitOptions) -> FitOptions:
    """With the margins that a joint fit has. A request that it cannot serve is refused."""
    if not supplies(model).gaussian_field or options.method not in (None, Censored.name):
        raise InputError(f"{option('joint')} needs the full likelihood of a model with a Gaussian field, such as hw.")
    if sites > MOST_SITES:
        raise InputError(
            f"{option('joint')} takes up to {MOST_SITES} sites, not {sites}. Pick some ({option('columns')})."
        )
    if options.censoring != "partial" or options.margins is not None:
        raise InputError(
            f"{option('joint')} fits gpd margins of its own. Leave out {option('margins')} and {option('censoring')}."
        )
    return replace(options, margins=GpdTail.name)


def with_corrections(model: Model, sites: int) -> Model:
    return replace(model, _nuisance=blank_corrections(sites))


def with_own_tails(data: UniformData, dataset: Dataset, values: np.ndarray) -> UniformData:
    """`values` are the dataset's, with any ties broken."""
    sites: Any = data.scales
    if lacking := [name for name, site in zip(dataset.names, sites, strict=True) if site.scale is None]:
        raise InputError(
            f"{option('joint')} needs a GPD tail at every site, and none can be fitted at {abridged(lacking)}. "
            "Give the data in their own units, or lower the threshold."
        )
    sample = data.sample
    rows, count = sample.u.shape
    excesses = np.zeros((rows, count))
    excesses[: len(values), : len(sites)] = np.nan_to_num(values - [site.level for site in sites]).clip(min=0)
    by_site = (np.resize([getattr(site, name) for site in sites], count) for name in OwnTails._fields[1:])
    # A value is censored just where it is not above its site's level.
    u = np.where(excesses > 0, np.maximum(sample.u, sample.thresholds + 1e-9), np.minimum(sample.u, sample.thresholds))
    return data._replace(sample=sample._replace(u=u, tails=OwnTails(excesses, *by_site)))


@numerical_settings()
def with_joint_margins(fit: Fit, tails: OwnTails | None) -> Fit:
    """Move the corrections from the fit's parameters into its margins. The errors of the rest still allow for them."""
    corrections = fit.model._nuisance
    if corrections is None or tails is None:
        return fit
    model = replace(fit.model, _nuisance=None)
    names = list(model.entries)
    by_site = np.transpose(tails.corrected(np.array(corrections.values))[1:]).tolist()
    scales = (replace(site, rate=x[0], scale=x[1], shape=x[2]) for site, x in zip(fit.scales, by_site, strict=False))

    def kept(by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: by_name[name] for name in names}

    return replace(
        fit,
        model=model,
        scales=tuple(scales) if fit.ok else fit.scales,
        se=kept(fit.se),
        hessian_se=kept(fit.hessian_se),
        mc_se=kept(fit.mc_se),
        covariance=tuple(row[: len(names)] for row in fit.covariance[: len(names)]),
        on_boundary=tuple(name for name in fit.on_boundary if name in names),
        undetermined=tuple(name for name in fit.undetermined if name in names),
        profile=tuple(Point(kept(point.params), point.loglik) for point in fit.profile),
        rivals=tuple(Point(kept(point.params), point.loglik) for point in fit.rivals),
    )
