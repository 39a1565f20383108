"""Models by name."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.conditional.empirical import EmpiricalConditional
from jaxtail.models.conditional.pareto import RPareto
from jaxtail.models.conditional.spatial import SpatialConditional
from jaxtail.models.ensemble import Ensemble
from jaxtail.models.max_stable.base import INVERTED, MaxStable
from jaxtail.models.max_stable.bivariate import AsymmetricLogistic, Dirichlet, HuslerReiss, Logistic
from jaxtail.models.max_stable.fields import BrownResnick, ExtremalT, GeometricGaussian, Schlather, Smith
from jaxtail.models.max_stable.max_mixture import MaxMixture
from jaxtail.models.max_stable.random_set import RandomSetMixture, RandomSetSchlather
from jaxtail.models.mixtures.classical import Laplace, Slash, Student
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.models.mixtures.huser_opitz_thibaud import HuserOpitzThibaud, HuserOpitzThibaudGpd
from jaxtail.models.mixtures.huser_wadsworth import HuserWadsworth
from jaxtail.models.mixtures.inverted_latent import HuserWadsworthBrownResnick, HuserWadsworthDirichlet
from jaxtail.models.mixtures.lasting import LastingHuserWadsworth
from jaxtail.models.mixtures.local_scales import LocalScales
from jaxtail.models.mixtures.wadsworth import Wadsworth
from jaxtail.models.survival_tail import AsymmetricPowerTail, PowerTail, RandomScale
from jaxtail.options import SpaceOptions
from jaxtail.registry import Registry
from jaxtail.space.registry import build_correlation

_MIXTURES = HuserWadsworth, Gaussian, HuserOpitzThibaud, HuserOpitzThibaudGpd, Student, Laplace, Slash
_OF_PAIRS = HuserWadsworthDirichlet, HuserWadsworthBrownResnick, Wadsworth
_FIELDS = Smith, Schlather, GeometricGaussian, BrownResnick, ExtremalT, MaxMixture, RandomSetSchlather, RandomSetMixture
_BIVARIATE = Logistic, AsymmetricLogistic, HuslerReiss, Dirichlet
_TAILS = RandomScale, PowerTail, AsymmetricPowerTail
_OF_EVENTS = LocalScales, LastingHuserWadsworth, SpatialConditional, EmpiricalConditional, Ensemble, RPareto
MODELS = Registry[Model]("model", [*_MIXTURES, *_OF_EVENTS, *_OF_PAIRS, *_FIELDS, *_BIVARIATE, *_TAILS])
MODELS |= {INVERTED + name: family for name, family in MODELS.items() if issubclass(family, MaxStable)}
MODELS.built_in |= MODELS.keys()
# These distributions' tails have fewer parameters than they do, or simpler ones.
TAILS = {"inverted-husler-reiss": PowerTail.name, "inverted-asymmetric-logistic": AsymmetricPowerTail.name}


def family_of(model: str | Model) -> type[Model]:
    return MODELS[model] if isinstance(model, str) else type(model)


def _unchecked(name: str | type[Model], options: SpaceOptions, values: Mapping[str, Any], stored: str = "") -> Model:
    family = MODELS[name] if isinstance(name, str) else name
    flags: dict[str, Any] = {"inverted": True} if (stored or name) == INVERTED + family.name else {}
    return family(correlation=build_correlation(family, options, values), **flags)


def build_model(name: str | type[Model], options: SpaceOptions, values: Mapping[str, Any]) -> Model:
    """A checked model with `values`, and defaults for the rest."""
    return with_values(_unchecked(name, options, _as_numbers(values)), values)


def _as_numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    def number(name: str, value: Any) -> Any:
        with suppress(TypeError, ValueError):
            if not isinstance(value, bool):  # As a nugget, True would pass for 1.
                return np.array(value, float) if np.ndim(value) else float(value)
        raise InputError(f"The value of {name} must be a number, not {value!r}.")

    return {name: number(name, value) for name, value in values.items()}


def with_values(model: Model, values: Mapping[str, Any]) -> Model:
    values, present = _as_numbers(values), model.params
    for name in (name for name in values if np.ndim(values[name]) != np.ndim(present.get(name, 0))):
        raise InputError(f"The value of {name} must be {'an array' if np.ndim(present.get(name, 0)) else 'a number'}.")
    model = model.replace(**values)
    model.check()
    return model


def restore_model(name: str, correlation: str, entries: Mapping[str, Any], family: type[Model] | None) -> Model:
    """The model that had these `entries`. Their names tell its features and its arrays' shapes."""
    known = {key: value or 0.0 for key, value in entries.items()}
    model = _unchecked(family or name, SpaceOptions(correlation=correlation), known, name)
    # An array's last entry has its highest indices.
    for array, last in {entry.partition("[")[0]: entry for entry in entries if "[" in entry}.items():
        flat = np.resize(model.params[array], sum(entry.startswith(f"{array}[") for entry in entries))
        model = model.replace(**{array: flat.reshape([int(i) + 1 for i in re.findall(r"\[(\d+)\]", last)])})
    model = with_values(model, {name: value for name, value in entries.items() if value is not None})
    return model.replace(**{name: np.nan for name in model.entries if entries[name] is None})
