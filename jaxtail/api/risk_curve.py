"""`risk_curve`: the return period against the number of sites affected."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxtail.bayes.posterior import Posterior
from jaxtail.estimation.fit import Fit
from jaxtail.options import PerSite, TimeOptions, taking
from jaxtail.prediction.risk import Risks, needed_count
from jaxtail.questions.joint_events import joint_event
from jaxtail.questions.risk_studies import study_of
from jaxtail.questions.risks import answer_all
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar

_MOST_COUNTS = 200


def _counts(sites: int) -> Iterable[int]:
    """Beyond `_MOST_COUNTS`: one site, and then each of some shares of them."""
    shares = 0.5, 1, 2, 5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100
    return (
        range(1, sites + 1) if sites <= _MOST_COUNTS else sorted({1, *(needed_count(f"{x}%", sites) for x in shares)})
    )


@taking(TimeOptions)
def risk_curve(
    fit: Fit | Posterior | PathLike,
    *,
    columns: Sequence[str] | str | None = None,
    return_period: PerSite | None = None,
    level: PerSite | None = None,
    quantile: PerSite | None = None,
    below: Sequence[str] | str | Mapping[str, float] | None = None,
    rows_per_year: float | None = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Risks:
    """Find how often at least 1, 2, 3 and so on of the sites exceed their levels in the same row.

    Set the levels by exactly one of `return_period`, `level` and `quantile`, as in `risk`.

    Args:
        fit: A `Fit` or `Posterior` that worked, or the path of a saved one.
        columns: The sites to ask about. By default they are those that a mapping of levels names, or else all.
        return_period: The levels, as each site's own return period in years.
        level: The levels, in the data's units.
        quantile: The levels, on the uniform scale.
        below: Sites that must all stay under their levels, as in `risk`.
        rows_per_year: The number of rows in a year, in place of what the dates give.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        **options: Those of `TimeOptions`.

    Returns:
        An answer for each number of sites or, beyond 200 sites, for 17 of them. `table()`
        gives a DataFrame, and `draw_risk_curve` plots it.

    Examples:
        >>> import jaxtail
        >>> fit = jaxtail.fit(jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5}))
        >>> curve = jaxtail.risk_curve(fit, return_period=100, rows_per_year=90)
        >>> curve.table().at_least.tolist()
        [1, 2, 3, 4, 5, 6]
    """
    study = study_of(fit, rows_per_year, seed, **options)
    every = joint_event(study, "all", columns, below, return_period, level, quantile)
    questions = [every._replace(at_least=count) for count in _counts(every.at_least)]
    with progress_bar(progress) as report:
        return Risks(tuple(answer_all(study, questions, report)))
