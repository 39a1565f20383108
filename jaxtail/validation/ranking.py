"""Fits of several models to the same data, ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxtail.estimation.fit import Fit
from jaxtail.runtime.display import Displayed

# Criteria this close, before Monte Carlo error, do not separate two models.
_NEGLIGIBLE, _NEGLIGIBLE_SCORE = 2.0, 0.2


@dataclass(frozen=True)
class Rank:
    """One model's line in a `Comparison`. A fit that failed has None for its figures.

    Attributes:
        model: The model's name.
        status: How its fit ended.
        parameters: The number of free parameters.
        loglik: The log-likelihood.
        loglik_mc_se: Its Monte Carlo standard error.
        aic: The AIC, or None for a pairwise likelihood of more than two sites.
        clic: The CLIC.
        behind: How far it is behind the best model, in the criterion.
        crps: Its mean score from `cross_validate`, if that was asked for.
        dependence: Its verdict on the dependence class.
        score: Its score from `validate`, if that is the criterion.
    """

    model: str
    status: str
    parameters: int
    loglik: float | None
    loglik_mc_se: float | None
    aic: float | None
    clic: float | None
    behind: float | None
    crps: float | None
    dependence: str
    score: float | None = None


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `compare`. `print` shows the table and the conclusion.

    Attributes:
        criterion: "aic", "clic" or "validation". Lower is better.
        best: The name of the best model, or None if every fit failed.
        ranking: A line for each model, with the best first and failures last.
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
        fits: The fits by name, in the same order.
    """

    criterion: str
    best: str | None
    ranking: tuple[Rank, ...]
    conclusion: str
    notes: tuple[str, ...]
    fits: dict[str, Fit]


def rank_fits(
    fits: Mapping[str, Fit], criterion: str, crps: Mapping[str, float], held_out: Mapping[str, float]
) -> Comparison:
    figures = {name: getattr(fit, criterion, held_out.get(name)) for name, fit in fits.items() if fit.ok}
    criteria = {name: score for name, score in figures.items() if score is not None}
    order = [*sorted(criteria, key=criteria.__getitem__), *(name for name in fits if name not in criteria)]
    best = order[0] if criteria else None

    def rank(name: str) -> Rank:
        fit = fits[name]
        figures = (fit.loglik, fit.loglik_mc_se, fit.aic, fit.clic) if fit.ok else (None, None, None, None)
        behind = criteria[name] - criteria[order[0]] if name in criteria else None
        return Rank(
            name,
            fit.status,
            len(fit.params) - len(fit.fixed),
            *figures,
            behind,
            crps.get(name),
            fit.dependence,
            held_out.get(name),
        )

    return Comparison(criterion, best, tuple(map(rank, order)), "", (), {name: fits[name] for name in order})


def close_to_best(ranking: Sequence[Rank]) -> list[str]:
    best, *others = ranking

    def is_close(other: Rank) -> bool:
        if best.score is not None:
            return other.behind is not None and other.behind < _NEGLIGIBLE_SCORE
        noise = 2 * ((best.loglik_mc_se or 0) ** 2 + (other.loglik_mc_se or 0) ** 2) ** 0.5
        return other.behind is not None and other.behind < _NEGLIGIBLE + 2 * noise

    return [other.model for other in others if is_close(other)]
