"""The laws of `jaxtail.distributions` as distributions of TensorFlow Probability's JAX substrate."""

from importlib.metadata import PackageNotFoundError, version
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions.transforms import biject_to

from jaxtail import distributions
from jaxtail.errors import how_to_install


def _advice() -> str:
    try:
        stable = version("tensorflow-probability")
    except PackageNotFoundError:
        return f"jaxtail.tfp needs the nightly build of TensorFlow Probability. {how_to_install('tfp')}"
    return (
        f"tensorflow-probability {stable} does not import with this JAX, and jaxtail.tfp needs the nightly build. The "
        f"two share their files, so first run pip uninstall tensorflow-probability tfp-nightly. {how_to_install('tfp')}"
    )


try:
    from tensorflow_probability.substrates import jax as _tfp

    _Distribution, _Inline = _tfp.distributions.Distribution, _tfp.bijectors.Inline  # These load lazily.
except (ImportError, AttributeError) as _error:
    raise ImportError(_advice()) from _error

__all__ = ["Copula", "GeneralisedExtremeValue", "GeneralisedPareto", "PenalisedComplexityEta"]


class _Adapted(_Distribution):  # type: ignore[misc, valid-type]
    """Takes the arguments of its numpyro namesake, and a `name`."""

    _namesake: ClassVar[Any]

    def __init__(self, *arguments: Any, name: str | None = None, **options: Any) -> None:
        self._law = options.pop("_law", None) or self._namesake(*arguments, **options)
        reparameterized = _tfp.distributions.FULLY_REPARAMETERIZED, _tfp.distributions.NOT_REPARAMETERIZED
        super().__init__(
            dtype=jnp.float64,
            reparameterization_type=reparameterized[not self._law.reparametrized_params],
            validate_args=False,
            allow_nan_stats=True,
            parameters={"_law": self._law, "name": name},
            name=name or type(self).__name__,
        )

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        # The numpyro distribution is a pytree, which makes this one too.
        return {"_law": _tfp.util.ParameterProperties(event_ndims=None, shape_fn=None)}

    def _batch_shape(self) -> tuple[int, ...]:
        return self._law.batch_shape

    def _batch_shape_tensor(self) -> Any:
        return np.array(self._law.batch_shape, np.int32)

    def _event_shape(self) -> tuple[int, ...]:
        return self._law.event_shape

    def _event_shape_tensor(self) -> Any:
        return np.array(self._law.event_shape, np.int32)

    def _sample_n(self, n: int, seed: Array) -> Array:
        return self._law.sample(seed, (int(n),))

    def _log_prob(self, value: Array) -> Array:
        return self._law.log_prob(value)

    def _cdf(self, value: Array) -> Array:
        return self._law.cdf(value)

    def _quantile(self, value: Array) -> Array:
        return self._law.icdf(value)

    def _default_event_space_bijector(self) -> Any:
        transform = biject_to(self._law.support)
        return _Inline(
            forward_fn=transform,
            inverse_fn=transform.inv,
            forward_log_det_jacobian_fn=lambda x: transform.log_abs_det_jacobian(x, transform(x)),
            forward_min_event_ndims=len(self._law.event_shape),
        )


class Copula(_Adapted):
    """See `jaxtail.distributions.Copula`."""

    _namesake = distributions.Copula


class GeneralisedPareto(_Adapted):
    """See `jaxtail.distributions.GeneralisedPareto`."""

    _namesake = distributions.GeneralisedPareto


class GeneralisedExtremeValue(_Adapted):
    """See `jaxtail.distributions.GeneralisedExtremeValue`."""

    _namesake = distributions.GeneralisedExtremeValue


class PenalisedComplexityEta(_Adapted):
    """See `jaxtail.distributions.PenalisedComplexityEta`."""

    _namesake = distributions.PenalisedComplexityEta
