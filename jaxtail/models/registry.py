"""Models by name."""

from collections.abc import Mapping

from jaxtail.errors import InputError, require_known
from jaxtail.models.base import Model
from jaxtail.models.gaussian import Gaussian
from jaxtail.models.huser_wadsworth import HuserWadsworth
from jaxtail.space.correlation import CORRELATIONS, Bivariate, Correlation

MODELS: dict[str, type[Model]] = {family.name: family for family in (HuserWadsworth, Gaussian)}


def build_model(name: str, correlation: str, anisotropic: bool, values: Mapping[str, float]) -> Model:
    """A checked model with `values`, and defaults for the rest. A `ratio` or `angle` implies anisotropy."""
    require_known("model", name, MODELS)
    latent: Correlation = Bivariate()
    if correlation != Bivariate.name:
        require_known("correlation", correlation, CORRELATIONS)
        axes = {"ratio": 1.0, "angle": 0.0} if anisotropic or {"ratio", "angle"} & set(values) else {}
        latent = CORRELATIONS[correlation](**axes)
    return with_values(MODELS[name](correlation=latent), values)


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
