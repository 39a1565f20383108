"""A likelihood's two heavy programs. A fit, its profile, its errors and its posterior all share one compilation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtail.integration.evaluate import WHOLE, Share, make_schedule
from jaxtail.likelihoods.base import Likelihood, RowDetail, Rule
from jaxtail.models.base import Model
from jaxtail.numerics.optimise import Evaluation
from jaxtail.runtime.cache import executable_for
from jaxtail.runtime.programs import Program
from jaxtail.runtime.settings import Tuning

# In values of distinct rows. With fewer, tuning the plan takes less time than compiling it well.
_WORTH_TUNING_PLANS = 1_000


class EvaluationPoint(NamedTuple):
    """Where the likelihood is wanted, and with which random points."""

    values: Any
    slopes: Any  # of the values, on the scale in which derivatives are wanted
    salt: Any
    blocks: Any
    replicates: Any


def answer(likelihood: Likelihood, model: Model, plan: Any, request: EvaluationPoint, share: Share = WHOLE) -> Any:
    """`model` gives the family. `completed` makes an evaluation of the result, or of the sum over the shares."""
    rule = Rule(request.salt, plan, make_schedule(request.blocks, share), request.replicates)
    found = likelihood.evaluate(model.from_vector(request.values), request.slopes, rule)
    return found.extra if likelihood._shares_rows else found


def completed(likelihood: Likelihood, found: Evaluation | RowDetail) -> Evaluation:
    return likelihood._total(found) if isinstance(found, RowDetail) else found


def tuned_plan(likelihood: Likelihood, model: Model, old: Any, values: Array, is_due: Any, share: Share = WHOLE) -> Any:
    """The plan that is tuned to these values if one is due, and else the old one."""
    return likelihood._plan(model.from_vector(values), share.of_runs((likelihood.rows.counts > 0) & is_due), old)


def _in_turn(*tasks: Callable[[], Any]) -> list[Any]:
    return [task() for task in tasks]


def _finished(program: Any, *arguments: Any) -> Any:
    return jax.block_until_ready(program(*arguments))


class Kernel(NamedTuple):
    """`answer` and `tuned_plan` for Python's loops. With `each` from `side_by_side`, the cores share the rows."""

    likelihood: Likelihood
    model: Model
    no_plan: Any
    fits: int = 1  # about how many will use the same programs
    cores: int = 1
    each: Callable[..., list[Any]] = _in_turn
    on_compiled: Callable[[Program], None] = lambda program: None

    def _shares(self) -> list[Share]:
        return [Share(np.int64(number), np.int64(self.cores)) for number in range(self.cores)]

    def _bound(self, function: Callable[..., Any], tuning: Tuning, *like: Any) -> Callable[..., Any]:
        """`function` compiled for arguments `like` these, as a function of them alone that sums over the shares."""
        shares = self._shares()
        program = executable_for(function, self.likelihood, self.model, *like, shares[0], tuning=tuning)
        self.on_compiled(program)

        def run(*arguments: Any) -> Any:
            tasks = [partial(_finished, program, self.likelihood, self.model, *arguments, share) for share in shares]
            parts = self.each(*tasks)
            # Each row is 0 in all but one of them.
            return parts[0] if len(parts) == 1 else jax.tree.map(lambda *leaves: sum(map(np.asarray, leaves)), *parts)

        return run

    def answering(self, like: EvaluationPoint) -> Callable[[Any, EvaluationPoint], Any]:
        """A function of the plan and the request."""
        return self._bound(answer, Tuning.FULL, self.no_plan, like)

    def planning(self, like: Any) -> Callable[[Any], Any]:
        """A function from values to their plan."""
        if self.no_plan is None:
            return lambda values: None
        rows = self.likelihood.rows
        size = np.count_nonzero(np.asarray(rows.counts)) * rows.events.levels.shape[1]
        tuning = Tuning.FULL if size * self.fits >= _WORTH_TUNING_PLANS else Tuning.NONE
        run = self._bound(tuned_plan, tuning, self.no_plan, like, np.True_)
        return lambda values: run(self.no_plan, values, np.True_)
