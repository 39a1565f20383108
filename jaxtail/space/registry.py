"""Correlations by name, with the features that options add to any of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxtail.errors import InputError
from jaxtail.options import SpaceOptions
from jaxtail.registry import Registry
from jaxtail.space.correlation import Bivariate, Correlation, Unstructured
from jaxtail.space.discs import Discs
from jaxtail.space.nugget import Nugget
from jaxtail.space.per_pair import OwnSites
from jaxtail.space.stationary import Matern, PoweredExponential, PowerVariogram, TwoVariograms
from jaxtail.space.storm_shape import StormShape
from jaxtail.space.varying_range import VaryingRange

# A family that has one of these takes no other, and no other family takes it.
_OF_ONE_FAMILY = (Unstructured, StormShape, TwoVariograms, Discs, OwnSites)
CORRELATIONS = Registry[Correlation](
    "correlation", [PoweredExponential, Matern, PowerVariogram, Bivariate, *_OF_ONE_FAMILY]
)


def build_correlation(family: Any, options: SpaceOptions, values: Mapping[str, float]) -> Correlation:
    """The correlation asked for, in place of the family's usual one. A feature's parameter implies the feature."""
    name, usual, own = options.correlation, family.correlation, {field.name for field in dataclasses.fields(family)}
    values = {key: value for key, value in values.items() if key not in own or f"own_{key}" in values}
    is_default = name == SpaceOptions.correlation
    kind = type(usual) if name == usual.name else CORRELATIONS[name]
    suits = (
        {kind, type(usual)}.isdisjoint(_OF_ONE_FAMILY) and kind.is_variogram == usual.is_variogram and usual.needs_sites
    )
    if not (suits or is_default or name in (Bivariate.name, usual.name)):
        raise InputError(f"The {family.name} model takes no {name} correlation.")
    keeps_own = name == usual.name or (is_default and usual.name not in CORRELATIONS.built_in)
    chosen = kind() if suits and not keeps_own else usual
    if options.anisotropic or not values.keys().isdisjoint(chosen._anisotropy):
        chosen = chosen._anisotropic(values)
    has_slopes = any(name.partition("[")[0] == "range_slopes" for name in values)
    if (options.varying_range or has_slopes) and "range_slopes" not in chosen.params:
        chosen = VaryingRange(chosen)
    wants_nugget = (options.nugget or "nugget" in {*values, *usual.params}) and "nugget" not in chosen.params
    return Nugget(chosen) if wants_nugget else chosen
