"""The `Estimator` seam, and what an estimator gets by default: its options, and errors from resampled years."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, option
from jaxtail.estimation.by_events.record import FEW_RESAMPLES, Record
from jaxtail.estimation.fit import Fit, Settings, margin_of
from jaxtail.estimators.fitted import Fitted
from jaxtail.estimators.refitting import Refittable, is_valid, with_refits
from jaxtail.estimators.request import FitRequest, UniformData
from jaxtail.estimators.templates import Template, checked_template
from jaxtail.estimators.thresholds import above_one_threshold
from jaxtail.likelihoods.base import Sample
from jaxtail.margins.ties import break_ties
from jaxtail.margins.transform import to_uniform
from jaxtail.models.base import Model
from jaxtail.models.parts import require_simulation
from jaxtail.options import FitOptions
from jaxtail.registry import Registry
from jaxtail.runtime.progress import Report
from jaxtail.space.distance import pairs_within
from jaxtail.space.sites import coords_of

BatchFitter = Callable[[Sequence[FitRequest], Sequence[UniformData]], list[Fitted]]


def silently(doing: str, share: float) -> None:
    """A `Report` that shows nothing."""


def _form_of(model: Any) -> tuple[Any, list[tuple[int, ...]]]:
    """Return the classes of a model and its parts, and the shapes of its parameters."""
    leaves, structure = jax.tree.flatten(model)
    return structure, [np.shape(leaf) for leaf in leaves]


class Estimator:
    """The base of every way to fit a model. Subclass it, with `estimate`, for your own.

    Once it is registered, its name is a `method`. jaxtail runs it again on resamples of the years, and those refits
    give the standard errors and the intervals of risks. Saved fits, event sets, backtests and sweeps follow.

    Only `name`, `title`, `check` and `estimate` are part of the API. The other methods may change.

    Attributes:
        name: What options and saved fits call it. By default the class's name.
        title: The method in words, as a fit prints it.

    Examples:
        >>> import jaxtail, numpy as np, scipy
        >>> @jaxtail.register
        ... class KendallsTau(jaxtail.Estimator):
        ...     name = "tau"
        ...
        ...     def estimate(self, key, model, data, free):
        ...         tau = scipy.stats.kendalltau(*data.u.T, nan_policy="omit").statistic
        ...         return model.replace(rho=np.sin(np.pi * tau / 2))
        >>> data = jaxtail.simulate("gaussian", fix={"rho": 0.6})
        >>> fit = jaxtail.fit(data, model="gaussian", method="tau")
        >>> abs(fit.params["rho"] - 0.6) < 3 * fit.se["rho"]
        True
    """

    name: ClassVar[str]
    title: ClassVar[str]
    _promised = ("name", "title", "check", "estimate")

    # Those of `registry.SPECIAL_OPTIONS` that it uses. The rest are refused.
    options: ClassVar[frozenset[str]] = frozenset()
    has_likelihood: ClassVar[bool] = False
    # Whether its levels in the data's units come from pooled margins, unless others are asked for.
    pools_margins: ClassVar[bool] = False
    # Whether a dated series gets a model of time without asking.
    models_time: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__
        if "title" not in vars(cls):
            cls.title = cls.name

    def check(self, model: Model, dataset: Dataset) -> None:
        """Raise `InputError` for a model or for data that this estimator cannot fit. It is called before any work."""

    def estimate(self, key: Array, model: Model, data: Record, free: tuple[str, ...]) -> Model:
        """Return the model at its estimates. This may be plain NumPy or SciPy.

        `data.u` is (rows, sites) on the uniform scale, with NaN where missing. `data.coords` is (sites, 2 or 3), or
        None for two variables with no sites, and `data.threshold` is the quantile above which a value is extreme.
        `free` names the parameters to estimate, and `model` has the values of the others. An estimate that is NaN, or
        outside its domain, marks the fit as failed.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(key, model, data, free).")

    def request(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> FitRequest:
        """Check the arguments of `fit`, and resolve every default."""
        template = self.template(dataset, model, fix, options)
        self.check(template.model, dataset)
        return above_one_threshold(self.name, dataset, template, options)

    def template(self, dataset: Dataset, model: str | Model, fix: Mapping[str, Any], options: FitOptions) -> Template:
        """Return the model that the fit starts from, with the parameters that it holds."""
        return checked_template(dataset, model, fix, options)

    def member_template(self, dataset: Dataset, model: str | Model, options: FitOptions) -> Template:
        """Return the template of a member of `auto`. Options of the correlation apply to a member given by name."""
        template = self.template(dataset, model, {}, options if isinstance(model, str) else FitOptions())
        require_simulation(template.model, "so it cannot be a member of auto")
        self.check(template.model, dataset)
        return template

    def needs_every_site(self, model: Model) -> bool:
        """Whether a fit at some of the sites would say nothing of the others."""
        return False

    def takes_formulas(self, model: Model) -> bool:
        """Whether it can fit this model with parameters that follow formulas."""
        return False

    def describe(self, fit: Fit) -> str:
        """Return the method and its main settings, in words."""
        return f"{self.title}, above {fit.settings.threshold}; {fit.data.extreme_rows:,} rows exceed"

    def require_likelihood(self, purpose: str) -> None:
        """Refuse to serve a `purpose` that needs a likelihood, unless this estimator has one."""
        if not self.has_likelihood:
            raise InputError(
                f"{purpose} needs a likelihood, and {option('method', self.name)} has no likelihood. "
                f"Fit a model that has one, such as {option('model', 'hw')}, by {option('method', 'censored')}."
            )

    def uniform_data(self, request: FitRequest) -> UniformData:
        """Take the request's data through its margins."""
        dataset, settings = request.dataset, request.settings
        values = break_ties(dataset.values, settings.ties, settings.threshold, settings.seed)
        u, scales, notes = self.through_margins(replace(dataset, values=values), settings, request.fits)
        coords = coords_of(dataset)
        padded_sites = u.shape[1]
        sample = Sample(
            u=u,
            coords=None if coords is None else np.resize(coords, (padded_sites, coords.shape[1])),
            thresholds=np.resize(np.asarray(settings.threshold), padded_sites),
            cutoff=np.float64(settings.cutoff or np.inf),
            pairs=pairs_within(coords, settings.cutoff) if settings.is_for_maxima else None,
            slots=settings.neighbours and np.zeros(settings.neighbours),
        )
        return UniformData(sample, scales, notes)

    def through_margins(self, dataset: Dataset, settings: Settings, fits: int) -> tuple[np.ndarray, Any, list[str]]:
        """Return the uniform values, which may be padded; each site's distribution; and notes."""
        thresholds = None if settings.is_for_maxima else np.broadcast_to(settings.threshold, len(dataset.names))
        return to_uniform(margin_of(settings), dataset, thresholds, fits)

    def fit(self, request: FitRequest, data: UniformData, report: Report, warm: bool = False) -> Fitted:
        """Return the estimates with their uncertainty. A `warm` search may trust the request's model as its start."""
        record = request.record(data.sample.u)
        return with_refits(self.refittable(request, record, report), record, report)

    def refittable(self, request: FitRequest, record: Record, report: Report) -> Refittable:
        """Fit the request's model to the record, and say how to fit it again to each resample of the years."""
        model = request.model
        free = tuple(name for name in model.entries if name not in request.fixed)
        key = jax.random.key(record.seed)

        def estimated(key: Array, data: Record) -> Model:
            found = self.estimate(key, model, data, free)
            if _form_of(found) != _form_of(model):
                raise InputError(
                    f"{type(self).__name__}.estimate must return the {model.name} model that it was given, with new "
                    "numbers for its parameters, as model.replace(...) does."
                )
            return found.replace(**{name: model.entries[name] for name in request.fixed})

        report("Fitting", 0.05)
        found = estimated(key, record)
        fitted = Fitted(model=found, status="converged" if is_valid(found) else "not_converged", fixed=request.fixed)

        def refit(number: int) -> Model:
            return estimated(jax.random.fold_in(key, number), record.resample(number))

        return Refittable(fitted, refit, start=model)

    def fit_to_rows(self, request: FitRequest, record: Record, rows: np.ndarray) -> Fitted:
        """Fit to some of the record's rows, as a backtest does. The result needs no uncertainty."""
        threshold = float(np.mean(request.settings.threshold))
        part = replace(record.part(rows, FEW_RESAMPLES), threshold=threshold)
        return self.refittable(request, part, silently).fitted

    def batch_fitter(self, lanes: int, warm: bool) -> BatchFitter | None:
        """Return a function that fits many like requests in lock step, if this estimator can."""
        return None


# `registry` fills it. It stands here so that a stack can look up its members' estimators.
ESTIMATORS = Registry[Estimator]("method", [])
