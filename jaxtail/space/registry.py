"""Correlations by name, with the features that options add to any of them."""

from collections.abc import Mapping

from jaxtail.errors import InputError
from jaxtail.options import SpaceOptions
from jaxtail.registry import Registry
from jaxtail.space.correlation import Bivariate, Correlation, Unstructured
from jaxtail.space.nugget import Nugget
from jaxtail.space.stationary import Matern, PoweredExponential, PowerVariogram, TwoVariograms
from jaxtail.space.storm_shape import StormShape

# A family that has one of these takes no other, and no other family takes it.
_OF_ONE_FAMILY = (Unstructured, StormShape, TwoVariograms)
CORRELATIONS = Registry[Correlation](
    "correlation", [PoweredExponential, Matern, PowerVariogram, Bivariate, *_OF_ONE_FAMILY]
)


def build_correlation(usual: Correlation, options: SpaceOptions, values: Mapping[str, float]) -> Correlation:
    """The correlation asked for, in a family whose default is `usual`. A feature's parameter implies the feature."""
    name = options.correlation
    is_default = name == SpaceOptions.correlation
    kind = type(usual) if name == usual.name else CORRELATIONS[name]
    suits = {kind, type(usual)}.isdisjoint(_OF_ONE_FAMILY) and kind.is_variogram == usual.is_variogram
    if not (suits or is_default or name in (Bivariate.name, usual.name)):
        raise InputError(f"This model takes no {name} correlation.")
    keeps_own = name == usual.name or (is_default and usual.name not in CORRELATIONS.built_in)
    chosen = kind() if suits and not keeps_own else usual
    if options.anisotropic or not values.keys().isdisjoint(chosen._anisotropy):
        chosen = chosen._anisotropic(values)
    wants_nugget = (options.nugget or "nugget" in values) and "nugget" not in chosen.params
    return Nugget(chosen) if wants_nugget else chosen
