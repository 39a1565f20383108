"""`sample_posterior`: from data to draws of a model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from jaxtail.analysis.preparation import prepare
from jaxtail.bayes.chains import Chains, run_chains
from jaxtail.bayes.convergence import effective_draws, r_hat
from jaxtail.bayes.posterior import Posterior, QmcCheck, spread_models
from jaxtail.bayes.priors import Priors, is_atom
from jaxtail.bayes.summaries import chance_of_dependence, chi_curve
from jaxtail.bayes.target_tuning import build_target, check_points, is_regular, overstatement
from jaxtail.errors import FitError, InputError, require_known, whole_number
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.estimation.fit import Fit, is_composite, margin_of
from jaxtail.estimators.jointly import with_joint_margins
from jaxtail.io.readers.read import read_data
from jaxtail.likelihoods.base import Sample
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.presentation.dependence_class import within_family
from jaxtail.presentation.posterior import conclude_posterior, judge_chains
from jaxtail.runtime.devices import policy_for
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings

ADJUSTMENTS = ("auto", "none", "curvature", "magnitude")
_BY_PARAMETER = ("params", "se", "intervals", "r_hat", "ess", "priors", "draws")


def _is_serially_dependent(sample: Sample, rows: int) -> bool:
    """Whether the number of exceedances in a row predicts the next, by three standard errors."""
    counts = np.sum(sample.u[:rows] > np.where(sample.thresholds > 0, sample.thresholds, 0.5), axis=1)
    series = np.sqrt(counts) - np.sqrt(counts).mean()
    return bool(series[1:] @ series[:-1] > 3 * (series @ series) / rows**0.5)


def _choose_adjustment(requested: str, fit: Fit, sample: Sample) -> tuple[str, list[str]]:
    settings, regular = fit.settings, is_regular(fit)
    reasons = ["uses each value more than once"] * is_composite(settings, len(fit.data.names))
    reasons += ["takes serially dependent rows as independent"] * _is_serially_dependent(sample, fit.data.rows)
    has_prior_margins = margin_of(settings).is_estimated and not settings.joint
    reasons += ["takes estimated margins as known"] * (has_prior_margins and (regular or bool(reasons)))
    if requested == "curvature" and not regular:
        raise InputError("The likelihood is far from one quadratic, so its curvature cannot adjust it. Use magnitude.")
    kind = requested if requested != "auto" else "none" if not reasons else "curvature" if regular else "magnitude"
    if kind != "none" and not fit.ok:
        raise FitError(fit)
    remedy = {
        "none": "Unadjusted, the intervals may be too narrow.",
        "curvature": "Its curvature is adjusted to the sandwich covariance.",
        "magnitude": f"It is far from quadratic, so its log is divided by {overstatement(fit):.3g} instead of curved.",
    }
    return kind, [f"The likelihood {', and '.join(reasons)}. {remedy[kind]}"] * bool(reasons)


def sample_posterior(
    data: Any,
    sites: Any = None,
    *,
    model: str | Model = "hw",
    priors: Mapping[str, Any] | None = None,
    chains: int = 4,
    draws: int = 500,
    warmup: int = 100,
    adjust: str = "auto",
    fix: Mapping[str, float] | None = None,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    device: str | None = None,
    lanes: int | None = None,
    progress: bool = False,
    throw: bool = True,
    **settings: Any,
) -> Posterior:
    """Draw a model's parameters from their Bayesian posterior.

    The sampler is Hamiltonian Monte Carlo, and the likelihood is the one that `fit` maximises.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site.
        sites: The coordinates, likewise. Two columns with no sites get a single correlation `rho`.
        model: A name such as "hw" or "gaussian", or a model object, which gives the family and its correlation.
        priors: By parameter, a numpyro distribution or text such as "Beta(2, 2)", in place of the default.
        chains: The number of independent runs of the sampler. They share the cores.
        draws: The number of draws to keep from each chain.
        warmup: The number of draws that each chain makes first, and does not keep.
        adjust: "curvature" or "magnitude" widens a likelihood that overstates the evidence, and "none" does not. "auto"
            chooses among them.
        fix: Parameters to hold.
        columns: The columns to use.
        distance: "chord" or "planar", where the sites' headers should not decide.
        device: The kind of device, such as "cpu" or "gpu"; by default JAX's choice.
        lanes: Chains that advance together. By default 1 on a CPU, and 256 on an accelerator.
        progress: Show a progress bar on a terminal.
        throw: Raise `FitError` if the chains do not mix, or the likelihood is too imprecise. Otherwise return the
            posterior, with `ok` false.
        **settings: Any other option of `fit`, such as `threshold` or `seed`.

    Returns:
        The draws, (chains, draws) for each free parameter, with their summaries and the probability of asymptotic
        dependence. `risk` and `predict` take it in place of a fit.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> short = {"chains": 2, "draws": 20, "warmup": 10, "throw": False}  # far too short to mix
        >>> posterior = jaxtail.sample_posterior(data, priors={"delta": "Beta(2, 2)"}, **short)
        >>> posterior.draws["delta"].shape
        (2, 20)
    """
    require_known("adjustment", adjust, ADJUSTMENTS)
    chains = whole_number("The number of chains", chains, 1, 1000)
    draws = whole_number("The number of draws", draws, 8, 10_000_000 // chains)
    warmup = whole_number("The warm-up", warmup, 10, 1_000_000)
    policy = policy_for(device, lanes)
    analysis = prepare(read_data(data, sites, columns=columns, distance=distance), model, fix, **settings)
    if analysis.seasons:
        raise InputError("A posterior is of one dependence for the whole year. Sample each season's months by itself.")
    analysis.estimator.require_likelihood("A posterior")
    # The class parameter leads, as the posterior's ridges and modes lie along it.
    lead = analysis.model.transition.name if analysis.model.transition else None
    free = sorted(
        (name for name in analysis.model.entries if name not in analysis.fixed), key=lambda name: name != lead
    )
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    located = analysis.dataset.sites
    length = 1.0 if located is None else float(np.exp(np.log(pdist(located.coords)).mean()))

    with numerical_settings(), policy.running(0), progress_bar(progress, remaining=True) as report:
        Priors.of(analysis.model, free, length, priors or {})  # A bad prior is refused before any work.
        fit = replace(analysis, keeps_corrections=True).run(report=lambda doing, share: report(doing, 0.05 * share))
        if fit.status == "invalid":
            raise FitError(fit)
        report("Mapping the posterior (and compiling, once for each shape of data)", 0.05)
        sample, laws = analysis.standardised().transformed().sample, Priors.of(fit.model, free, length, priors or {})
        adjustment, notes = _choose_adjustment(adjust, fit, sample)
        target = build_target(fit, sample, laws, adjustment)
        found = run_chains(target, chains, warmup, draws, fit.settings.seed, policy, report)
        report("Checking the quasi-Monte Carlo error", 0.95)
        posterior = _record(fit, sample, laws, found, check_points(target, found), adjustment, notes)
    posterior = _with_joint_margins(posterior, sample)
    if throw and not posterior.ok:
        raise FitError(posterior)
    return posterior


def _with_joint_margins(posterior: Posterior, sample: Sample) -> Posterior:
    """A joint posterior's margins become its fit's, at their means. The other draws still allow for their doubt."""
    fit = posterior.fit
    corrections = fit.model._nuisance
    if corrections is None:
        return posterior
    means = {name: posterior.params[name] for name in corrections.names}

    def others(by_name: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_name.items() if name not in means}

    kept = {name: others(getattr(posterior, name)) for name in _BY_PARAMETER}
    check = posterior.qmc_check and replace(posterior.qmc_check, shifts=others(posterior.qmc_check.shifts))
    fit = with_joint_margins(replace(fit, model=fit.model.replace(**means)), sample.tails)
    return replace(posterior, fit=fit, qmc_check=check, **kept)  # type: ignore[arg-type]


def _record(
    fit: Fit, sample: Sample, priors: Priors, chains: Chains, qmc: QmcCheck | None, adjustment: str, notes: list[str]
) -> Posterior:
    draws = {name: chains.values[..., priors.names.index(name)] for name in fit.params if name in priors.names}
    # Mixing is judged before a prior's mass below a boundary is gathered on it.
    mixed = {
        name: chains.w[..., priors.names.index(name)] if is_atom(fit.model, name) else x for name, x in draws.items()
    }
    ratios, sizes = ({name: measure(x) for name, x in mixed.items()} for measure in (r_hat, effective_draws))
    status, message, remarks = judge_chains(max(ratios.values()), min(sizes.values()), chains.stats["diverging"], qmc)
    chance = chance_of_dependence(fit.model, priors, draws)
    if status != "converged":
        dependence, conclusion = UNDECIDED, "The run failed, so it says nothing about the dependence class."
    elif chance is not None:
        dependence, conclusion = conclude_posterior(chance)
        conclusion += f" {within_family(fit.model.name)}"
    elif fit.model.transition is None or fit.model.transition.name in fit.fixed:
        dependence, conclusion = fit.dependence, fit.conclusion
    else:
        allowed = DEPENDENT if spread_models(fit.model, draws, 1)[0].is_asymptotically_dependent() else INDEPENDENT
        dependence, conclusion = f"assumed {allowed}", f"The prior allows only {allowed}, so the data had no say."
    return Posterior(
        model=fit.model.name,
        status=status,
        message=message,
        params=fit.params | {name: float(x.mean()) for name, x in draws.items()},
        se=dict.fromkeys(fit.params) | {name: float(x.std(ddof=1)) for name, x in draws.items()},
        intervals={name: tuple(np.quantile(x, [0.025, 0.975]).tolist()) for name, x in draws.items()},
        r_hat={name: finite(value) for name, value in ratios.items()},
        ess=sizes,
        divergences=int(chains.stats["diverging"].sum()),
        prob_asymptotic_dependence=chance,
        dependence=dependence,
        conclusion=conclusion,
        priors=priors.describe(),
        adjustment=adjustment,
        qmc_check=qmc,
        chi_u=chi_curve(fit, sample, draws),
        notes=(*fit.notes, *notes, *remarks),
        seconds=chains.seconds,
        fit=fit,
        draws=draws,
        sample_stats=chains.stats,
    )
