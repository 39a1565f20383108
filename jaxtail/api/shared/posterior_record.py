"""From chains to the record of a posterior, with its verdict on itself."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.bayes.chains import Chains
from jaxtail.bayes.convergence import effective_draws, r_hat
from jaxtail.bayes.posterior import ChiCurve, Posterior, QmcCheck, conclude_posterior, spread_models
from jaxtail.bayes.priors import Priors, is_atom
from jaxtail.diagnostics.exceedances import chi_u_of_pairs
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.estimation.fit import Fit
from jaxtail.margins.transform import Padded
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.distance import all_pairs

_PAIRS, _LEVELS, _CURVES, _NODES = 12, 12, 120, 96
_WORST_R_HAT, _FEWEST_EFFECTIVE, _MOST_DIVERGING, _LARGEST_SHIFT = 1.05, 100, 0.01, 0.25


def _chi_u(models: Model, u: Array, coords: Array | None, pairs: Array, levels: Array) -> tuple[Array, Array]:
    def curve(model: Model) -> Array:
        law, rho = model.pair_law(), model.correlation.of_pairs(coords, pairs)

        def at(level: Array) -> Array:
            log_cdf = jax.vmap(lambda rho: law.log_copula_cdf(jnp.full(2, level), rho, _NODES))(rho)
            return 2 + jnp.expm1(log_cdf).mean() / (1 - level)

        return lax.map(at, levels)

    def empirical(level: Array) -> Array:
        return jnp.nanmean(jax.vmap(lambda pair: chi_u_of_pairs(u[:, pair], level)[0, 1])(pairs))

    return lax.map(empirical, levels), lax.map(curve, models)


def _chi_curve(fit: Fit, data: Padded, draws: dict[str, np.ndarray]) -> ChiCurve:
    """Over pairs spread from the closest to the furthest."""
    pairs = all_pairs(len(fit.data.names))
    if data.coords is not None:
        order = np.argsort(np.linalg.norm(data.coords[pairs[:, 0]] - data.coords[pairs[:, 1]], axis=1))
        count = min(_PAIRS, len(pairs))
        pairs = pairs[order[((np.arange(count) + 0.5) * len(pairs) / count).astype(int)]]
    rate = 1 - (float(np.mean(fit.settings.threshold)) or 0.5)
    levels = 1 - np.geomspace(rate, rate / 100, _LEVELS)
    models = jax.tree.map(lambda *each: np.resize(each, _CURVES), *spread_models(fit.model, draws, _CURVES))
    counted, curves = run_compiled(_chi_u, models, data.values, data.coords, pairs, levels)
    empirical = np.where((1 - levels) * fit.data.rows < 5, np.nan, counted)
    quantiles = tuple(tuple(map(finite, row)) for row in np.quantile(curves, [0.025, 0.5, 0.975], axis=0))
    return ChiCurve(tuple(levels.tolist()), tuple(map(finite, empirical)), quantiles)


def _chance_of_dependence(model: Model, priors: Priors, draws: dict[str, np.ndarray]) -> float | None:
    transition = model.transition
    if transition is None or transition.name not in draws:
        return None
    place, values = priors.names.index(transition.name), draws[transition.name]
    if not priors.bounds.lower[place] < transition.divide < priors.bounds.upper[place]:
        return None
    below = values <= transition.divide
    return float(np.mean(below if is_atom(model, transition.name) else below != transition.dependent_above))


def _judge(worst: float, fewest: float, diverging: np.ndarray, qmc: QmcCheck | None) -> tuple[str, str, list[str]]:
    """The status, what to do about a bad one, and notes."""
    faults = [f"R-hat is {worst:.3f}"] * (worst > _WORST_R_HAT)
    faults += [f"there are only {fewest:.0f} effective draws"] * (fewest < _FEWEST_EFFECTIVE)
    faults += [f"{diverging.mean():.1%} of the steps diverged"] * bool(diverging.mean() > _MOST_DIVERGING)
    if faults:
        advice = "Ask for more draws, hold a parameter fixed, or give tighter priors."
        return "not_mixed", f"The chains did not mix: {', and '.join(faults)}. Do not use these numbers. {advice}", []
    notes = [f"R-hat is {worst:.3f}, over 1.01. More draws would steady the figures."] * (worst > 1.01)
    if qmc is None:
        return "converged", "", notes
    shift = max(map(abs, qmc.shifts.values()))
    finding = (
        f"Reweighting by a more precise likelihood moves a mean by at most {shift:.2f} standard deviations, and "
        f"keeps {qmc.effective_share:.0%} of the draws effective."
    )
    if shift > _LARGEST_SHIFT or qmc.effective_share < 0.5:
        return "imprecise", f"Quasi-Monte Carlo error distorts this posterior. {finding} Raise --precision.", notes
    return "converged", "", [*notes, finding]


def record_posterior(
    fit: Fit, data: Padded, priors: Priors, chains: Chains, qmc: QmcCheck | None, adjustment: str, notes: list[str]
) -> Posterior:
    draws = {name: chains.values[..., priors.names.index(name)] for name in fit.params if name in priors.names}
    # Mixing is judged before a prior's mass below a boundary is gathered on it.
    mixed = {
        name: chains.w[..., priors.names.index(name)] if is_atom(fit.model, name) else x for name, x in draws.items()
    }
    ratios, sizes = ({name: measure(x) for name, x in mixed.items()} for measure in (r_hat, effective_draws))
    status, message, remarks = _judge(max(ratios.values()), min(sizes.values()), chains.stats["diverging"], qmc)
    chance = _chance_of_dependence(fit.model, priors, draws)
    if status != "converged":
        dependence, conclusion = UNDECIDED, "The run failed, so it says nothing about the dependence class."
    elif chance is not None:
        dependence, conclusion = conclude_posterior(chance)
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
        chi_u=_chi_curve(fit, data, draws),
        notes=(*fit.notes, *notes, *remarks),
        seconds=chains.seconds,
        fit=fit,
        draws=draws,
        sample_stats=chains.stats,
    )
