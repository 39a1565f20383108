"""A fit or a posterior to build on, given as itself or as its file."""

import os
from dataclasses import replace
from typing import Any

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError
from jaxtail.inference.fit import Fit
from jaxtail.io.fits import load_fit
from jaxtail.io.posterior import is_netcdf, load_posterior
from jaxtail.workflows.analysis import require_usable


def usable_fit(fit: Any) -> Fit:
    fit = load_fit(fit) if isinstance(fit, str | os.PathLike) else fit
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit, or the path of a saved one, not {type(fit).__name__}.")
    require_usable(fit)
    fit.model.check()
    if len(fit.scales) != len(fit.data.names) or (fit.sites and fit.sites.names != fit.data.names):
        raise InputError("The fit is damaged: its sites, margins and columns do not match.")
    return fit


def fit_and_posterior(saved: Any) -> tuple[Fit, Posterior | None]:
    """A posterior's fit has the posterior's means and verdict."""
    saved = load_posterior(saved) if isinstance(saved, str | os.PathLike) and is_netcdf(saved) else saved
    if not isinstance(saved, Posterior):
        return usable_fit(saved), None
    if not saved.ok:
        raise InputError(f"This posterior failed ({saved.status}), so nothing can be built on it. {saved.message}")
    model = saved.fit.model.replace(**saved.params)
    return usable_fit(replace(saved.fit, model=model, status=saved.status, dependence=saved.dependence)), saved
