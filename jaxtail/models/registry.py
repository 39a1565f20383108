"""Models by name."""

from collections.abc import Mapping

from jaxtail.errors import InputError, require_known
from jaxtail.models.base import Model
from jaxtail.models.max_stable.base import INVERTED, MaxStable
from jaxtail.models.max_stable.bivariate import AsymmetricLogistic, Dirichlet, HuslerReiss, Logistic
from jaxtail.models.max_stable.fields import BrownResnick, ExtremalT, GeometricGaussian, Schlather, Smith
from jaxtail.models.max_stable.max_mixture import MaxMixture
from jaxtail.models.mixtures.classical import Laplace, Slash, Student
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.models.mixtures.huser_opitz_thibaud import HuserOpitzThibaud, HuserOpitzThibaudGpd
from jaxtail.models.mixtures.huser_wadsworth import HuserWadsworth
from jaxtail.models.mixtures.inverted_latent import HuserWadsworthBrownResnick, HuserWadsworthDirichlet
from jaxtail.models.mixtures.wadsworth import Wadsworth
from jaxtail.models.survival_tail import AsymmetricPowerTail, PowerTail, RandomScale
from jaxtail.space.correlation import Bivariate, Correlation
from jaxtail.space.registry import CORRELATIONS
from jaxtail.space.stationary import Stationary
from jaxtail.space.storm_shape import StormShape

MODELS: dict[str, type[Model]] = {
    family.name: family
    for family in (
        HuserWadsworth,
        Gaussian,
        HuserOpitzThibaud,
        HuserOpitzThibaudGpd,
        Student,
        Laplace,
        Slash,
        HuserWadsworthDirichlet,
        HuserWadsworthBrownResnick,
        Wadsworth,
        Smith,
        Schlather,
        GeometricGaussian,
        BrownResnick,
        ExtremalT,
        MaxMixture,
        Logistic,
        AsymmetricLogistic,
        HuslerReiss,
        Dirichlet,
        RandomScale,
        PowerTail,
        AsymmetricPowerTail,
    )
}
MODELS |= {INVERTED + name: family for name, family in MODELS.items() if issubclass(family, MaxStable)}


def _correlation_for(family: type[Model], name: str) -> Correlation:
    if family.correlation.name in CORRELATIONS:
        require_known("correlation", name, [*CORRELATIONS, Bivariate.name])
        return Bivariate() if name == Bivariate.name else CORRELATIONS[name]()
    if name not in ("powexp", Bivariate.name, family.correlation.name):
        raise InputError(f"The {family.name} model has no Gaussian field, so it takes no {name} correlation.")
    return family.correlation


def _storm_shape(sizes: Mapping[str, float]) -> StormShape:
    """Default variances that leave room for the cov12 given."""
    cross = sizes.get("cov12", 0.0)
    spare = 2 * cross**2 / (sizes.get("cov11") or sizes.get("cov22") or cross or 1.0) or 1.0
    return StormShape(spare, 0.0, spare)


def build_model(name: str | type[Model], correlation: str, anisotropic: bool, values: Mapping[str, float]) -> Model:
    """A checked model with `values`, and defaults for the rest. A `ratio` or `angle` implies anisotropy."""
    if isinstance(name, str):
        require_known("model", name, MODELS)
    family = MODELS[name] if isinstance(name, str) else name
    latent = _correlation_for(family, correlation)
    if isinstance(latent, Stationary) and (anisotropic or {"ratio", "angle"} & set(values)):
        latent = type(latent)(ratio=1.0, angle=0.0)
    elif isinstance(latent, StormShape) and (anisotropic or {"cov12", "cov22"} & set(values)):
        latent = _storm_shape({name: abs(_number(name, value)) for name, value in values.items()})
    elif anisotropic:
        raise InputError(f"The {family.name} model of two variables has no anisotropy.")
    flags = {"inverted": True} if isinstance(name, str) and name.startswith(INVERTED) else {}
    return with_values(family(correlation=latent, **flags), values)


def _number(name: str, value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"The value of {name} must be a number, not {value!r}.") from None


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    model = model.replace(**{name: _number(name, value) for name, value in values.items()})
    model.check()
    return model
