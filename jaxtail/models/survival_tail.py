"""Survival tail functions c(x, y) (Lalancette, Engelke and Volgushev 2021), and their integrals."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.models.base import Model, Transition
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.max_stable.fields import BrownResnick, LogGaussian
from jaxtail.models.mixtures.huser_wadsworth import ExponentialSumModel
from jaxtail.models.parts import supplies
from jaxtail.numerics.elementary import exprel, fast_log
from jaxtail.parameters import LINEAR, Domain, parameter
from jaxtail.space.correlation import Correlation, Unstructured

Surface = Callable[[Array, Array], Array]

_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(16) + np.array([[1], [0]])) / 2
_EXPONENT = Domain(0, 1, (0.01, 1), LINEAR, closed=(False, True))


class SurvivalTail(Model):
    """A model of a pair's joint tail alone, for the M-estimator. Subclass it, with parameters and `c`, for your own.

    Attributes:
        correlation: A placeholder, as the model is for two variables with no sites.

    Examples:
        >>> import jaxtail
        >>> class Product(jaxtail.SurvivalTail):
        ...     power: float = jaxtail.parameter(0.7, jaxtail.positive(0.5, 1))
        ...
        ...     def c(self, x, y):
        ...         return (x * y) ** self.power
        >>> Product().params
        {'power': 0.7}
    """

    abilities = frozenset({"survival-tail"})

    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    def c(self, x: Array, y: Array) -> Array:
        """Homogeneous of order 1 / η in positive x and y. A constant factor does not matter."""
        raise NotImplementedError(f"{type(self).__name__} must define c(x, y).")

    def is_asymptotically_dependent(self) -> Array:
        return order(self.c) < 1 + 1e-9


class PowerTail(SurvivalTail):
    """(xy)^θ, equation (2.2): the tail of the inverted Hüsler–Reiss distribution, with θ = Φ(lam)."""

    name = "power-tail"
    title = "Inverted Hüsler–Reiss tail"

    theta: Any = parameter(0.6, Domain(0.5, 1, (0.5, 1), LINEAR, closed=(True, True)))

    def c(self, x: Array, y: Array) -> Array:
        return jnp.exp(self.theta * fast_log(x * y))


class AsymmetricPowerTail(SurvivalTail):
    """x^θ1 y^θ2 with θ1 + θ2 ≥ 1, equation (2.3): the tail of the inverted asymmetric logistic distribution."""

    name = "asymmetric-power-tail"
    title = "Inverted asymmetric logistic tail"

    theta1: Any = parameter(0.6, _EXPONENT)
    theta2: Any = parameter(0.6, _EXPONENT)

    def within_constraints(self) -> Self:
        total = self.theta1 + self.theta2
        shortfall = jnp.where(total < 1 - 1e-12, (1 - total) / 2, 0)
        return self.replace(theta1=self.theta1 + shortfall, theta2=self.theta2 + shortfall)

    def c(self, x: Array, y: Array) -> Array:
        inside = self.within_constraints()
        return jnp.exp(inside.theta1 * fast_log(x) + inside.theta2 * fast_log(y))


class RandomScale(ExponentialSumModel):
    """R · (W1, W2) for independent Pareto variables: equation (2.4) of Lalancette, Engelke and Volgushev (2021).

    Attributes:
        lam: The ratio α_R / α_W of their indices. The pair is asymptotically dependent for lam < 1. From lam = 2 on,
            `c` no longer changes.
        correlation: A placeholder, as the model is for two variables with no sites.
    """

    name = "random-scale"
    title = "Pareto random scale"
    abilities = ExponentialSumModel.abilities | {"survival-tail"}
    transition = Transition("lam", 1.0, False, (0.3, 0.7, 1.0, 1.4, 1.9), regular_above=0.0)

    lam: Any = parameter(1.0, Domain(0, np.inf, (0.02, 2), LINEAR))
    correlation: Correlation = field(default=Unstructured(), kw_only=True)

    @property
    def delta(self) -> Array:
        return 1 / (1 + self.lam)

    def c(self, x: Array, y: Array) -> Array:
        """Table 1, in a form that is continuous through lam = 1."""
        lam, least, spread = jnp.where(self.lam > 2, 2, self.lam), jnp.minimum(x, y), jnp.abs(fast_log(x / y))
        power = jnp.where(lam > 1, lam, 1)
        return least**power * (1 + power * spread / 2 * exprel((lam - 1) * power / lam * spread))


def surface_of(model: Model, rho: Array) -> Surface:
    """c for the pair whose entry of the correlation matrix is `rho`, up to a factor."""
    if isinstance(model, SurvivalTail | RandomScale):
        return model.c
    assert isinstance(model, MaxStable)
    tail = model.pair_tail()
    if model.inverted:
        first, second, _ = tail.slopes(jnp.ones(()), jnp.ones(()), rho)
        return lambda x, y: jnp.exp(first * fast_log(x) + second * fast_log(y))
    # The last term takes over where χ is lost to rounding.
    return lambda x, y: x + y - tail.value(x, y, rho) + 1e-11 * jnp.sqrt(x * y)


def reference_surface(model: Model) -> Surface:
    """The c by whose integrals the M-estimator weights its rectangles."""
    return (RandomScale() if isinstance(model, RandomScale) else PowerTail()).c


def has_one_parameter_pairs(model: Model) -> bool:
    parts = supplies(model)
    return not (parts.max_stable_law or parts.tail_at_level) or isinstance(model, LogGaussian)


def variogram_powers(model: Model) -> dict[str, Any]:
    """For a Brown–Resnick field, the α and β of the variogram (h / β)^α of Lalancette et al."""
    if not isinstance(model, BrownResnick) or not {"range", "smooth"} <= model.params.keys():
        return {}
    return {"alpha": model.params["smooth"], "beta": model.params["range"] * 2 ** (-1 / model.params["smooth"])}


def on_pareto_scale(model: Model, u: Array) -> Array:
    """As Lalancette et al. add noise to it: a random scale model as R · W, and any other on Fréchet margins."""
    if isinstance(model, ExponentialSumModel):
        return jnp.exp(model.mixing().quantile(u) / (1 - model.delta))
    return -1 / jnp.log(u)


def order(c: Surface) -> Array:
    """1 / η."""
    return jnp.log2(c(jnp.array(2.0), jnp.array(2.0)) / c(jnp.array(1.0), jnp.array(1.0)))


def along(c: Surface, x: Any, end: Any) -> Array:
    """∫ c(x, y) dy from 0 to `end`, split at the diagonal, where c may have a kink."""
    x, end = (jnp.maximum(value, 1e-12)[..., None] for value in jnp.broadcast_arrays(x, end))
    corner = jnp.minimum(x, end)
    low, high = corner * _NODES**3, corner * (end / corner) ** _NODES
    return (c(x, low) * 3 * low / _NODES + c(x, high) * high * jnp.log(end / corner)) @ _WEIGHTS


def transposed(c: Surface) -> Surface:
    return lambda x, y: c(y, x)


def rectangle_integrals(c: Surface, rectangles: Array) -> Array:
    """∫ c over each (x0, x1, y0, y1). By homogeneity that is an integral around the edge."""

    def through_sides(c: Surface, x: Array, y: Array) -> Array:
        return jnp.diff(x * jnp.diff(along(c, x[:, :, None], y[:, None]))[..., 0])[:, 0]

    x, y = rectangles[:, :2], rectangles[:, 2:]
    return (through_sides(c, x, y) + through_sides(transposed(c), y, x)) / (order(c) + 2)
