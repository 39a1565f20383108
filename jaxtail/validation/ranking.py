"""Fits of several models to the same data, ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxtail.estimation.fit import Fit
from jaxtail.presentation.text import name_values, number, paragraph, text_table
from jaxtail.runtime.display import Displayed

# Criteria this close, before Monte Carlo error, do not separate two models.
_NEGLIGIBLE = 2.0


@dataclass(frozen=True)
class Rank:
    model: str
    status: str
    parameters: int
    loglik: float | None
    loglik_mc_se: float | None
    aic: float | None
    clic: float | None
    behind: float | None  # the best model, in the criterion
    crps: float | None
    dependence: str


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `compare`: the `ranking`, best first and failures last, and the `fits` by name."""

    criterion: str
    best: str | None
    ranking: tuple[Rank, ...]
    conclusion: str
    notes: tuple[str, ...]
    fits: dict[str, Fit]

    def __repr__(self) -> str:
        def tenths(value: float | None) -> str:
            return "-" if value is None else f"{value:.1f}"

        scored = any(rank.crps is not None for rank in self.ranking)
        rows = [["model", "k", "loglik", "MC error", "AIC", "CLIC", "behind", *["CRPS"] * scored, "status"]]
        for rank in self.ranking:
            status = rank.status if self.fits[rank.model].ok else f"FAILED, {rank.status}"
            criteria = map(tenths, (rank.aic, rank.clic, rank.behind))
            likelihood = tenths(rank.loglik), number(rank.loglik_mc_se, 1)
            rows.append(
                [rank.model, str(rank.parameters), *likelihood, *criteria, *[number(rank.crps)] * scored, status]
            )
        data = next(iter(self.fits.values())).data
        estimates = [
            f"{name}: {name_values(fit.params)} ({fit.dependence})" for name, fit in self.fits.items() if fit.ok
        ]
        remarks = [self.conclusion, *(f"Note: {note}" for note in self.notes)]
        blocks = [f"Data: {data.source}: {data.description}", text_table(rows), "\n".join(estimates)]
        return "\n\n".join(filter(None, [*blocks, *map(paragraph, remarks)]))


def rank_fits(fits: Mapping[str, Fit], criterion: str, crps: Mapping[str, float], notes: Sequence[str]) -> Comparison:
    scores = {name: score for name, fit in fits.items() if fit.ok and (score := getattr(fit, criterion)) is not None}
    order = [*sorted(scores, key=scores.__getitem__), *(name for name in fits if name not in scores)]
    best = order[0] if scores else None

    def rank(name: str) -> Rank:
        fit = fits[name]
        figures = (fit.loglik, fit.loglik_mc_se, fit.aic, fit.clic) if fit.ok else (None, None, None, None)
        behind = scores[name] - scores[order[0]] if name in scores else None
        return Rank(
            name, fit.status, len(fit.params) - len(fit.fixed), *figures, behind, crps.get(name), fit.dependence
        )

    ranking = tuple(map(rank, order))
    failures = [f"{name} failed, and is not ranked. {fit.message}" for name, fit in fits.items() if not fit.ok]
    conclusion = (
        _conclusion(ranking, criterion, "gof" if fits[best].settings.is_for_maxima else "check")
        if best
        else "Every fit failed."
    )
    return Comparison(criterion, best, ranking, conclusion, (*failures, *notes), {name: fits[name] for name in order})


def _conclusion(ranking: Sequence[Rank], criterion: str, command: str) -> str:
    best, *others = ranking

    def is_close(other: Rank) -> bool:
        noise = 2 * ((best.loglik_mc_se or 0) ** 2 + (other.loglik_mc_se or 0) ** 2) ** 0.5
        return other.behind is not None and other.behind < _NEGLIGIBLE + 2 * noise

    close = " and ".join(other.model for other in others if is_close(other))
    doubt = f", but the data hardly separate it from {close}" if close else ""
    return (
        f"By {criterion.upper()}, {best.model} fits best{doubt}. The best may still fit badly: run `jaxtail {command}`."
    )
