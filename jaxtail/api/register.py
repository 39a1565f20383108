"""`register`: a user's class, under its name."""

from typing import TypeVar

from jaxtail.errors import InputError
from jaxtail.estimators.base import Estimator
from jaxtail.estimators.likelihood import maximising
from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.io.readers.base import Reader
from jaxtail.io.readers.registry import READERS
from jaxtail.likelihoods.base import Likelihood
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.base import Margin
from jaxtail.margins.registry import MARGINS
from jaxtail.models.base import Model
from jaxtail.models.registry import MODELS
from jaxtail.registry import Registry
from jaxtail.space.correlation import Correlation
from jaxtail.space.registry import CORRELATIONS

Class = TypeVar("Class", bound=type)
_SEAMS: dict[type, Registry] = {Model: MODELS, Correlation: CORRELATIONS, Margin: MARGINS}
_SEAMS |= {Likelihood: LIKELIHOODS, Estimator: ESTIMATORS, Reader: READERS}


def register(member: Class) -> Class:
    """Make a class of your own known by its `name`, to options, saved files and sweeps. Use it as a decorator.

    Args:
        member: A subclass of `Model`, `Correlation`, `Margin`, `Likelihood`, `Estimator` or `Reader`.

    Returns:
        The class, unchanged.

    Examples:
        >>> import jaxtail
        >>> @jaxtail.register
        ... class Rayleigh(jaxtail.ScaleMixture):
        ...     name = "rayleigh"
        ...
        ...     def scale(self, e):
        ...         return e**0.5
        >>> jaxtail.simulate("rayleigh", 5).values.shape
        (1000, 5)
    """
    for base, registry in _SEAMS.items():
        if isinstance(member, type) and issubclass(member, base):
            if issubclass(member, Likelihood):  # Its name is a method too.
                ESTIMATORS.add(maximising(member))
            registry.add(member)
            return member  # type: ignore[return-value]
    raise InputError(
        f"Only a subclass of {', '.join(base.__name__ for base in _SEAMS)} can be registered, not {member!r}."
    )
