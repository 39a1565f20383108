"""The `Correlation` seam: how closely a model's latent field ties any two places."""

from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError
from jaxtail.numerics.arrays import namespace
from jaxtail.parameters import FISHER, Domain, Parametric, parameter
from jaxtail.runtime.cache import run_compiled

# Beyond so many sites their whole matrix costs more than compiling for a part of it does.
_MANY_SITES = 200


def correlation_of(semivariogram: Array) -> Array:
    """A stand-in, by which fields that have only a semivariogram share the code of those with a correlation."""
    return 1 / (1 + semivariogram)


def semivariogram_of(rho: Array) -> Array:
    return (1 - rho) / rho


def of_field(name: str) -> Any:
    """An attribute that a correlation takes from the `field` that it wraps."""
    return property(lambda self: getattr(self.field, name))


class Correlation(Parametric):
    """The base of every correlation and variogram. Subclass it, with parameters and `between`, for your own.

    The matrix and the pairs are both derived from `between`, so they cannot disagree.

    Attributes:
        name: What options and saved fits call it. By default the class's name.
        needs_sites: False for two variables that have no coordinates.
        is_stationary: Whether it depends only on the offset between two places. Curves against distance need that.
        is_variogram: Whether `between` gives 1 / (1 + a semivariogram), as a Brown–Resnick field needs.

    Examples:
        >>> import jax.numpy as jnp, jaxtail
        >>> class Cauchy(jaxtail.Correlation):
        ...     range: float = jaxtail.parameter(1.0, jaxtail.positive(1e-3, 1e3, length_power=1))
        ...
        ...     def between(self, first, second):
        ...         return 1 / (1 + jnp.sum((first[:, None] - second) ** 2, axis=-1) / self.range**2)
        >>> float(Cauchy(range=2.0).matrix(jaxtail.pair_at(2.0))[0, 1])
        0.5
    """

    name: ClassVar[str]
    needs_sites: ClassVar[bool] = True
    is_stationary: ClassVar[bool] = False
    is_variogram: ClassVar[bool] = False
    _anisotropy: ClassVar[tuple[str, ...]] = ()
    _reaches_new_sites: ClassVar[bool] = True
    _between: ClassVar[Callable[..., Array]]
    # Whether `_between_in` can be given NumPy. It is not inherited.
    _runs_in_numpy: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._runs_in_numpy = vars(cls).get("_runs_in_numpy", False)
        mixins = takewhile(lambda base: not issubclass(base, Correlation), cls.__mro__[1:])
        own = {name: item for base in reversed([cls, *mixins]) for name, item in vars(base).items() if name[0] != "_"}
        if own.keys() - {"candidates", "canonical", "describe"}:  # Under its base's name, it would load as its base.
            cls.name = own.get("name", cls.__name__)
        if "between" in own or "matrix" in own:
            cls.is_stationary = own.get("is_stationary", "at_offsets" in own and cls.is_stationary)
        if "between" in own and "matrix" in own:
            raise TypeError(f"{cls.__name__} defines both between and matrix, which could disagree. Keep between.")
        if "between" in own:
            cls._between = own["between"]
        elif "matrix" in own:  # The rest then follows from it, while `super().matrix` keeps its meaning.
            cls.between = lambda self, a, b: self.matrix(jnp.concatenate([a, b]))[: len(a), len(a) :]  # type: ignore[method-assign, assignment]
            cls.of_pairs = lambda self, coords, pairs: self.matrix(coords)[pairs[:, 0], pairs[:, 1]]  # type: ignore[method-assign]

    def between(self, first: Array, second: Array) -> Array:
        """The (n, m) correlations of n places with m others, each a row of coordinates. A place has 1 with itself."""
        raise NotImplementedError(f"{type(self).__name__} must define between(first, second).")

    _between = between

    def _between_in(self, xp: Any, first: Any, second: Any) -> Any:
        """`between`, as an array of NumPy or of JAX."""
        raise NotImplementedError

    def size(self, coords: Array | None) -> int:
        """The number of sites, or an error if `coords` do not suit the family."""
        if self.needs_sites and (coords is None or coords.ndim != 2):
            raise InputError(f"{type(self).__name__} needs coords of shape (sites, 2); Bivariate(rho) needs none.")
        if not self.needs_sites and coords is not None and len(coords) != 2:
            raise InputError(f"This model describes two variables, not {len(coords)} sites.")
        return 2 if coords is None else len(coords)

    def _places(self, coords: Array | None) -> Array:
        self.size(coords)
        return jnp.asarray(coords) if self.needs_sites else jnp.eye(2)

    def matrix(self, coords: Array | None = None) -> Array:
        """The correlations of all the sites."""
        return self._between(*[self._places(coords)] * 2)

    def _numbers(self, coords: np.ndarray | None) -> np.ndarray:
        """`matrix`, for code in NumPy."""
        if self._runs_in_numpy and namespace(self, coords) is np:
            self.size(coords)  # type: ignore[arg-type]
            places: Any = coords if self.needs_sites else np.eye(2)
            return self._between_in(np, places, places)
        return np.asarray(run_compiled(_matrix, jax.tree.map(np.float64, self), coords))

    def _matrix_of(self, xp: Any, coords: Any, sites: np.ndarray) -> Any:
        """The correlations of some of the sites, as an array of NumPy or of JAX."""
        if xp is np and coords is not None and len(coords) > max(_MANY_SITES, 2 * len(sites)):
            return self._numbers(self._places_of(coords, sites))
        whole = self._numbers(coords) if xp is np else self.matrix(coords)
        return whole if np.array_equal(sites, np.arange(len(whole))) else whole[np.ix_(sites, sites)]

    def _places_of(self, coords: Any, sites: np.ndarray) -> Any:
        """The `coords` that stand for some of the sites."""
        places = self._own_places() if coords is None else coords
        return None if places is None else places[sites]

    def _check_reaches(self, coords: np.ndarray | None) -> None:
        """Refuse places that the model says nothing of."""

    def _own_places(self) -> Any:
        """The places that it is tied to, if it is. Variables with no coordinates go by their numbers."""
        return None

    def _with_covariates(self, coords: np.ndarray, covariates: np.ndarray) -> Self:
        """With a range that varies with these (sites, covariates), if it varies at all."""
        return self

    def of_pairs(self, coords: Array | None, pairs: Array) -> Array:
        """The entries of `matrix` for (count, 2) pairs of sites."""
        ends = self._places(coords)[pairs]
        return jax.vmap(self.between)(ends[:, :1], ends[:, 1:])[:, 0, 0]

    def at_offsets(self, offsets: Array) -> Array:
        """The correlation of any two places at each offset."""
        if not self.is_stationary:
            raise InputError(f"The {self.name} correlation is not stationary, so an offset does not determine it.")
        return self.between(offsets, jnp.zeros_like(offsets[:1]))[:, 0]

    def semivariogram(self, coords: Array | None) -> Array:
        """For a variogram, its values for all the sites."""
        self._require_variogram()
        return semivariogram_of(self.matrix(coords))

    def _require_variogram(self) -> None:
        if not self.is_variogram:
            raise InputError(f"This model needs a variogram, such as PowerVariogram, not a {self.describe()}.")

    def describe(self) -> str:
        """The family in a few words."""
        return "anisotropic " * ("ratio" in self.params) + self.name + " correlation"

    def candidates(self) -> dict[str, np.ndarray]:
        """Values whose combinations a fit tries as starts. Lengths are in units of the typical distance.

        A parameter that is left out starts from its present value.
        """
        powers = {name: power for name in self.entries if (power := self.domains[name].length_power)}
        # Many lengths share out the few thousand combinations that can be tried.
        count = min(int(2000 ** (1 / max(len(powers), 1))), 21)
        return {name: (np.geomspace(0.03, 300, count) if count > 2 else np.ones(1)) ** powers[name] for name in powers}

    def canonical(self, free: dict[str, Array]) -> Self:
        """The conventional one among the equivalent values of the `free` parameters."""
        return self

    def _anisotropic(self, values: Mapping[str, float]) -> Self:
        which = f"The {self.name} correlation" if self.needs_sites else "A model of two variables"
        raise InputError(f"{which} has no anisotropy.")


def _matrix(correlation: Correlation, coords: Array | None) -> Array:
    return correlation.matrix(coords)


class Unstructured(Correlation):
    """Two variables, for a model whose own parameters say all about their dependence."""

    name = "no"
    needs_sites, is_stationary = False, True

    def between(self, first: Array, second: Array) -> Array:
        return self._between_in(jnp, first, second)

    def _between_in(self, xp: Any, first: Any, second: Any) -> Any:
        return xp.where((first[:, None] == second).all(axis=-1), 1.0, getattr(self, "rho", 0.0))


class Bivariate(Unstructured):
    """Two variables with no sites.

    Attributes:
        rho: The correlation of their latent Gaussian values.
    """

    name = "bivariate"
    _runs_in_numpy = True

    rho: Any = parameter(0.0, Domain(-1, 1, (-0.999, 0.999), FISHER))

    def candidates(self) -> dict[str, np.ndarray]:
        return {"rho": np.tanh(np.linspace(-1, 2.5, 36))}
