"""What every model offers, and what those on the censored kernel add."""

from dataclasses import field
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.errors import InputError
from jaxtail.integration.mixing import Mixing
from jaxtail.models.events import MOST_SITES, ExtremeSampler, PlainSampler, SamplerRequest
from jaxtail.models.field_events import FieldSampler
from jaxtail.models.joint_risk.anchored import by_extreme_rows
from jaxtail.models.joint_risk.chance import Route
from jaxtail.models.joint_risk.pairs import by_quadrature
from jaxtail.models.joint_risk.shared_field import by_shared_field
from jaxtail.models.pair_law import GaussianPair, PairLaw
from jaxtail.models.parts import supplies
from jaxtail.models.slopes import Slopes
from jaxtail.parameters import Parametric
from jaxtail.space.correlation import Correlation
from jaxtail.space.stationary import PoweredExponential


class Transition(NamedTuple):
    """The parameter that moves a model between the two dependence classes."""

    name: str
    divide: float
    dependent_above: bool
    grid: tuple[float, ...]  # where a fit profiles it
    regular_above: float  # lower down, the likelihood is too far from quadratic for a Wald interval
    power: int = 1  # the copula changes at an even pace in this power of the parameter

    def could_be(self, value: float, dependent: bool) -> bool:
        """Whether the value is in the class, or is a limit of values that are."""
        return value >= self.divide if dependent == self.dependent_above else value <= self.divide


def _predates_sample(cls: type, method: str) -> bool:
    """Whether the class's `sample` was written after that method, which then may describe another law."""
    first_with = {name: next(base for base in cls.__mro__ if name in vars(base)) for name in (method, "sample")}
    return cls.__mro__.index(first_with[method]) > cls.__mro__.index(first_with["sample"])


class Model(Parametric):
    """The base of every copula for extremes. Subclass it, with parameters and `sample`, for your own.

    `sample(key, rows, coords)` draws (rows, sites) values that are uniform at each site, and must work under jit. For a
    model with a likelihood, subclass `ScaleMixture`. For the shape of a joint tail alone, subclass `SurvivalTail`.

    Attributes:
        name: What options and saved fits call it. By default the class's name.
        title: Its name in words.
        correlation: How dependence varies in space.
        abilities: What it can do, by which a fit chooses its method:

            - "distribution": simulation, and the law of any two sites.
            - "events": simulation and joint risks, with no distribution functions.
            - "intensity": a density for its extreme events alone, by which it is fitted.
            - "field": a joint density at any number of sites, and prediction at new ones.
            - "maxima": a closed-form density for pairs, as fits to block maxima need.
            - "coefficients": an extremal coefficient for each pair, before any inversion.
            - "max-stable": risk from simulated storms, and the tests of fit.
            - "survival-tail": the shape of a pair's joint tail, as the M-estimator needs.
            - "tail-at-level": a joint tail whose limit loses parameters, so the M-estimator fits it at a finite level.
            - "series": `sample` gives rows in order of time, each of which may depend on those before.
        transition: The parameter that moves it between the dependence classes, if there is one.
        singular_at_ties: Whether the density has a cusp or a pole where sites share a value.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    abilities: ClassVar[frozenset[str]] = frozenset({"distribution"})
    transition: ClassVar[Transition | None] = None
    singular_at_ties: ClassVar[bool] = False
    _method: ClassVar[str | None] = None  # of fitting, for a model that has no likelihood
    # Whether only a fit can build it, from a record's own events. It then knows only that record's sites.
    _is_built_from_record: ClassVar[bool] = False
    _has_storm_field: ClassVar[bool] = False
    # The nearest class that changes more than the name. Models that share it have the same distribution.
    _defining_class: ClassVar[type | None] = None

    correlation: Correlation = field(default=PoweredExponential(), kw_only=True)
    # Those of any formulas for its parameters, which are then the values at the record's mean covariates.
    _slopes: Slopes | None = field(default=None, kw_only=True, repr=False)
    # What a likelihood estimates beside the model, for as long as a search or a sampler runs.
    _nuisance: Slopes | None = field(default=None, kw_only=True, repr=False)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for label in ("name", "title"):
            if label not in vars(cls):
                setattr(cls, label, cls.__name__)
        defined = {name for name in [*vars(cls), *cls.__annotations__] if not name.startswith("__")}
        if defined - {"name", "title"} or len(cls.__bases__) > 1:
            cls._defining_class = cls
        only_simulates = cls.sample is not Model.sample and cls.pair_law is Model.pair_law
        if only_simulates and cls.abilities is Model.abilities:
            cls.abilities = frozenset({"events"})
            cls._method = "matching"
        for shortcut in ("_extreme_sampler", "_direct_route"):
            if _predates_sample(cls, shortcut):
                setattr(cls, shortcut, getattr(Model, shortcut))

    def _refuse(self) -> Any:
        if supplies(self).simulation:
            raise InputError(f"The {self.name} model has no distribution functions. It gives simulations and risks.")
        raise InputError(f"The {self.name} model describes only the shape of the joint tail, not a distribution.")

    def mixing(self) -> Mixing:
        return self._refuse()

    def pair_law(self) -> PairLaw:
        return self._refuse()

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        return self._refuse()

    def _extreme_sampler(self, request: SamplerRequest) -> ExtremeSampler:
        """A sampler of its extreme rows. A model that can draw a row given one site has a quicker one than this."""
        return PlainSampler.of(self, request)

    def _direct_route(self, sites: int) -> Route | None:
        """A way to the chance that k of so many sites exceed that needs no simulated rows, if it has one."""
        has_pair_law = type(self).pair_law is not Model.pair_law and not _predates_sample(type(self), "pair_law")
        return partial(by_quadrature, self) if sites == 2 and has_pair_law else None

    def _route(self, sites: int) -> Route:
        """Its best way to that chance under JAX."""
        return self._direct_route(sites) or partial(by_extreme_rows, self)

    def _most_sites(self) -> int:
        """The most sites that one question about joint risk may have."""
        return MOST_SITES

    def _storm_field(self, coords: Array | None) -> tuple[Array, Array | None]:
        """For storms made of a Gaussian field: its semivariogram and None, or its correlation and their power."""
        raise NotImplementedError

    def _components(self) -> list[tuple[float, "Model"]]:
        """The models that it is a mixture of, with their weights."""
        return [(1.0, self)]

    def is_asymptotically_dependent(self) -> Array:
        raise NotImplementedError

    def _dependent_within(self) -> Any:
        """The distance at which asymptotic dependence ends, if it does."""
        return None

    def within_constraints(self) -> Self:
        """The nearest model that meets any constraint across the parameters."""
        return self


class PairModel(Model):
    """A model whose distribution is tractable for two sites at a time."""

    def _most_sites(self) -> int:
        return 2

    def limits(self, coords: Array | None) -> tuple[Array, Array]:
        """χ and η."""
        raise NotImplementedError

    def limit_tail(self, weights: Array, coords: Array | None) -> Array:
        """The stable tail dependence function of the limiting max-stable law."""
        raise InputError(f"The {self.name} model has no exponent function here, only chi and eta for pairs.")


class FieldModel(Model):
    """A Gaussian field seen through one mixing variable, which the kernel handles at any number of sites."""

    abilities = Model.abilities | {"field"}

    def pair_law(self) -> PairLaw:
        return GaussianPair(self.mixing())

    def _extreme_sampler(self, request: SamplerRequest) -> ExtremeSampler:
        return FieldSampler.of(self, request)

    def _direct_route(self, sites: int) -> Route | None:
        return partial(by_shared_field, self)

    def from_gaussian(self, key: Array, z: Array) -> Array:
        """Draw the mixing variable for each row of z, and return the rows on the model's own scale."""
        raise NotImplementedError

    def eta_from_gaussian(self, eta: Array) -> Array:
        """The coefficient of tail dependence, given that of the latent field."""
        raise NotImplementedError

    def limit_bounds(self, weights: Array, site: Array, v: Array) -> tuple[Array, Array, Array]:
        """The limit law given an extreme at `site`, for asymptotically dependent parameters.

        From uniforms v: the latent value at `site`, the latent values at which each site ties with it
        after scaling by `weights`, and the log importance weight.
        """
        raise NotImplementedError

    def sample(self, key: Array, rows: int, coords: Array | None) -> Array:
        field_key, mixing_key = jax.random.split(key)
        # The jitter lets very smooth fields, whose matrices are singular to rounding, be simulated.
        correlation = self.correlation.matrix(coords)
        root = jnp.linalg.cholesky(correlation + 1e-12 * jnp.eye(len(correlation)))
        z = jax.random.normal(field_key, (rows, len(root))) @ root.T
        return self.mixing().cdf(self.from_gaussian(mixing_key, z))
