"""Models by name."""

from collections.abc import Mapping

from jaxtail.errors import InputError, require_known
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.classical_mixtures import Laplace, Slash, Student
from jaxtail.models.gaussian import Gaussian
from jaxtail.models.huser_opitz_thibaud import HuserOpitzThibaud, HuserOpitzThibaudGpd
from jaxtail.models.huser_wadsworth import HuserWadsworth
from jaxtail.models.inverted_latent import HuserWadsworthBrownResnick, HuserWadsworthDirichlet
from jaxtail.models.wadsworth import Wadsworth
from jaxtail.space.correlation import CORRELATIONS, Bivariate, Correlation, Stationary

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
    )
}


def _correlation_for(family: type[Model], name: str) -> Correlation:
    if issubclass(family, FieldModel):
        require_known("correlation", name, [*CORRELATIONS, Bivariate.name])
        return Bivariate() if name == Bivariate.name else CORRELATIONS[name]()
    if name not in ("powexp", Bivariate.name, family.correlation.name):
        raise InputError(f"The {family.name} model has no Gaussian field, so it takes no {name} correlation.")
    return family.correlation


def build_model(name: str | type[Model], correlation: str, anisotropic: bool, values: Mapping[str, float]) -> Model:
    """A checked model with `values`, and defaults for the rest. A `ratio` or `angle` implies anisotropy."""
    if isinstance(name, str):
        require_known("model", name, MODELS)
    family = MODELS[name] if isinstance(name, str) else name
    latent = _correlation_for(family, correlation)
    if isinstance(latent, Stationary) and (anisotropic or {"ratio", "angle"} & set(values)):
        latent = type(latent)(ratio=1.0, angle=0.0)
    elif anisotropic:
        raise InputError(f"The {family.name} model of two variables has no anisotropy.")
    return with_values(family(correlation=latent), values)


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    numbers = {}
    for name, value in values.items():
        try:
            numbers[name] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"The value of {name} must be a number, not {value!r}.") from None
    model = model.replace(**numbers)
    model.check()
    return model
