"""`check_model`: the tests that every built-in model passes, for a model of your own."""

from typing import Any

import numpy as np

from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.conformance import law_faults, parameter_faults, scale_faults, tail_faults
from jaxtail.models.parts import supplies
from jaxtail.models.registry import build_model
from jaxtail.options import SpaceOptions
from jaxtail.runtime.settings import numerical_settings

_PLACES = np.array([[0.0, 0.0], [0.5, 0.0], [0.2, 0.6]])


def check_model(model: Model | type[Model] | str, coords: Any = None) -> None:
    """Test a model of your own, as the built-in ones are tested. It takes a few seconds.

    Its parameters must be declared, and lie where a fit searches. It must run under jit, and simulate uniform values.
    Any likelihood must describe the same law as that simulation. A `scale` must be positive, increasing and
    differentiable, and must agree with `tail`.

    Args:
        model: A model object, which is tested at its own parameters. Or its class or name, for their defaults.
        coords: The sites at which to test it, (sites, 2). By default two or three, about 0.5 apart.

    Raises:
        InputError: With each fault that was found.

    Examples:
        >>> import jaxtail
        >>> class Falling(jaxtail.ScaleMixture):
        ...     def scale(self, e):
        ...         return 1 / e
        >>> jaxtail.check_model(Falling)
        Traceback (most recent call last):
        jaxtail.errors.InputError: The Falling model has a fault. scale(e) must increase, but it falls at e = 18.9.
    """
    if not isinstance(model, Model | str) and not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"Expected a model, its class or its name, not {model!r}.")
    with numerical_settings():
        model = model if isinstance(model, Model) else build_model(model, SpaceOptions(), {})
        model.check()
        if coords is None and model.correlation.needs_sites:
            coords = _PLACES[: 2 if supplies(model).pair_law else 3]
        faults = [*parameter_faults(model), *scale_faults(model)]
        faults = faults or [*tail_faults(model), *law_faults(model, None if coords is None else np.asarray(coords))]
    if faults:
        raise InputError(f"The {model.name} model has {'faults' if faults[1:] else 'a fault'}. {' '.join(faults)}")
