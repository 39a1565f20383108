"""`auto`: the candidates, their backtests and their mixture."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxtail.errors import InputError
from jaxtail.estimation.by_events.matching import Matching
from jaxtail.estimation.by_events.record import Record, RefittableModel
from jaxtail.estimation.by_events.residuals import fit_residuals
from jaxtail.estimation.fit import Member
from jaxtail.models.conditional.empirical import EmpiricalConditional
from jaxtail.models.ensemble import Ensemble
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.models.mixtures.huser_wadsworth import HuserWadsworth
from jaxtail.models.mixtures.local_scales import LocalScales
from jaxtail.runtime.progress import Report
from jaxtail.space.correlation import Correlation
from jaxtail.space.per_pair import OwnSites
from jaxtail.validation.backtest import Backtest
from jaxtail.validation.stacking import stacking_weights

_FOLDS = 2
# What the weights are shrunk towards. The first holds the next two, and had the best far tail in simulations.
_PRIOR = {LocalScales.name: 0.7, HuserWadsworth.name: 0.04, Gaussian.name: 0.02, EmpiricalConditional.name: 0.24}
# Enough to steady an estimate that needs no interval.
FEW_RESAMPLES = 24
_FAILURES = (InputError, np.linalg.LinAlgError)


class Chosen(NamedTuple):
    estimate: RefittableModel | None  # None if every member failed
    members: tuple[Member, ...]
    unvalidated: str  # why the weights are equal, if they are


def _candidates(record: Record, pairs: Correlation) -> dict[str, Callable[[], RefittableModel]]:
    matching = cache(lambda: Matching(record, pairs, ()))

    def matched(model: Any) -> Callable[[], RefittableModel]:
        return lambda: matching().estimate(model, ())

    found = {model.name: matched(model) for model in (LocalScales(), HuserWadsworth(), Gaussian())}
    return found | {EmpiricalConditional.name: lambda: fit_residuals(record)}


def choose(record: Record, pairs: Correlation, report: Report, why_no_residuals: str = "") -> Chosen:
    """`pairs` is the correlation of the members that have one."""
    failures, names = dict[str, str](), list(candidates := _candidates(record, pairs))
    failures |= {EmpiricalConditional.name: why_no_residuals} if why_no_residuals else {}

    def each(work: Callable[[str], Any], where: str = "") -> dict[str, Any]:
        found = {}
        for name in (name for name in names if name not in failures):
            try:
                found[name] = work(name)
            except _FAILURES as error:
                failures[name] = f"{where}{str(error) or 'Its correlation matrix is not valid.'}"
        return found

    report("Fitting the members", 0.05)
    estimates, predictions, unvalidated = each(lambda name: candidates[name]()), [], ""
    try:
        backtest = Backtest(record, _FOLDS)
    except InputError as error:
        unvalidated = str(error)
    for number, fold in enumerate(() if unvalidated else backtest.folds):
        report("Testing the members on held-out years", 0.3 + 0.2 * number)
        own = _candidates(record.part(~fold.rows, FEW_RESAMPLES), pairs)
        where = "Without the held-out rows: "
        predictions.append(each(lambda name: backtest.predicted(own[name]().model, fold), where))  # noqa: B023
    kept = [name for name in names if name not in failures]
    weights, scores = dict.fromkeys(kept, 1 / max(len(kept), 1)), {}
    if kept and predictions:
        by_member = [[fold[name] for fold in predictions] for name in kept]
        weights = dict(
            zip(kept, stacking_weights(backtest, by_member, [_PRIOR[name] for name in kept]).tolist(), strict=True)
        )
        scores = dict(zip(kept, map(backtest.score, by_member), strict=True))
    members = tuple(Member(name, weights.get(name, 0.0), scores.get(name), failures.get(name, "")) for name in names)
    if not kept:
        return Chosen(None, members, unvalidated)
    shares = np.array(list(weights.values()))
    model = Ensemble(tuple(estimates[name].model for name in kept), shares, correlation=OwnSites(pairs._own_places()))

    def refit(number: int) -> Any:
        """Each resample goes to one member, in proportion to the weights."""
        member = np.searchsorted(np.cumsum(shares)[:-1], (number + 0.5) / record.resamples)
        return estimates[kept[member]].refit(number)

    return Chosen(RefittableModel(model, refit), members, unvalidated)
