"""Among very many sites, a fit to a few of them shows where the maximum is, and spares the whole a profile."""

from collections.abc import Callable

import numpy as np

from jaxtail.estimation.solution import Solution, Status
from jaxtail.estimators.by_events import representatives
from jaxtail.likelihoods.base import Sample
from jaxtail.models.base import Model

# From a sample, a model and whether to start from that model.
Searcher = Callable[[Sample, Model, bool], Solution]

MOST_WITHOUT_PILOT = 400
# In standard errors from the divide between the classes. Any nearer, and the verdict needs the profile.
_CLEAR_IN_PILOT = 3.0
_CLEAR_IN_WHOLE = 6.0
# A second maximum whose log-likelihood is this much lower is ten standard errors away, and is no rival.
_FAR_BEHIND = 50.0


def _is_clear(solution: Solution, margin: float) -> bool:
    """Whether one maximum stands out, and the class is not in question."""
    if solution.status != Status.CONVERGED or (solution.rivals.loglik > solution.loglik - _FAR_BEHIND).any():
        return False
    transition = solution.model.transition
    if transition is None:
        return True
    se = solution.se[transition.name]  # NaN if it is held
    return bool(np.isnan(se) or abs(solution.params[transition.name] - transition.divide) > margin * se)


def search_after_pilot(search: Searcher, sample: Sample, model: Model, coords: np.ndarray) -> Solution:
    """The other sites are blanked and not dropped, so the pilot compiles nothing of its own."""
    is_kept = np.isin(np.arange(sample.u.shape[1]), representatives(coords))
    pilot = search(sample._replace(u=np.where(is_kept, sample.u, np.nan)), model, False)
    if _is_clear(pilot, _CLEAR_IN_PILOT):
        whole = search(sample, pilot.model, True)
        if _is_clear(whole, _CLEAR_IN_WHOLE):
            return whole
    return search(sample, model, False)
