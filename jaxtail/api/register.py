"""`register`: a user's class, under its name."""

from typing import TypeVar

from jaxtail.errors import InputError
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


def register(member: Class) -> Class:
    """Make a class of your own known by its `name`, to options, saved files and sweeps. Use it as a decorator.

    Args:
        member: A subclass of `Model`, `Correlation`, `Margin`, `Likelihood` or `Reader`.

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
    seams: dict[type, Registry] = {Model: MODELS, Correlation: CORRELATIONS, Margin: MARGINS, Likelihood: LIKELIHOODS}
    for base, registry in seams.items():
        if isinstance(member, type) and issubclass(member, base):
            registry.add(member)
            return member  # type: ignore[return-value]
    raise InputError(
        f"Only a subclass of {', '.join(base.__name__ for base in seams)} can be registered, not {member!r}."
    )
