"""`risks`: many questions about one fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError, require_known
from jaxtail.estimation.fit import Fit
from jaxtail.options import TimeOptions, taking
from jaxtail.prediction.risk import Risks
from jaxtail.questions.joint_events import joint_event
from jaxtail.questions.risk_studies import study_of
from jaxtail.questions.risks import answer_all
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar

_KEYS = ("event", "columns", "below", "return_period", "level", "quantile")


@taking(TimeOptions)
def risks(
    fit: Fit | Posterior | PathLike,
    questions: Sequence[Mapping[str, Any]],
    *,
    rows_per_year: float | None = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Risks:
    """Answer many questions about joint risk. Those that differ only in `event` cost little more than one.

    Args:
        fit: A `Fit` or `Posterior` that worked, or the path of a saved one.
        questions: For each, a mapping of these arguments of `risk`: `event`, `columns`, `below`, and one of
            `return_period`, `level` and `quantile`. All are checked before any is answered.
        rows_per_year: The number of rows in a year, in place of what the dates give.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.
        **options: Those of `TimeOptions`.

    Returns:
        The `answers` in order, each a `Risk`. `table()` gives a DataFrame.

    Examples:
        >>> import jaxtail
        >>> fit = jaxtail.fit(jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5}))
        >>> questions = [{"event": 3, "quantile": 0.999}, {"columns": "s1,s2", "below": "s3", "quantile": 0.99}]
        >>> jaxtail.risks(fit, questions).table().at_least.tolist()
        [3, 2]
    """
    study = study_of(fit, rows_per_year, seed, **options)
    events = []
    if not isinstance(questions, Sequence) or not questions or not all(isinstance(x, Mapping) for x in questions):
        raise InputError("Give a list of one or more questions, each a mapping such as {'event': 2, 'quantile': 0.99}.")
    for number, question in enumerate(questions, 1):
        try:
            for key in question:
                require_known("key", key, _KEYS)
            events.append(joint_event(study, **question))
        except InputError as error:
            raise InputError(f"Question {number}: {error}") from None
    with progress_bar(progress) as report:
        return Risks(tuple(answer_all(study, events, report)))
