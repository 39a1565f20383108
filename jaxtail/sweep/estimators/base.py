"""What the estimators' sections share."""

from typing import ClassVar, Literal

from pydantic import Field

from jaxtail.errors import InputError
from jaxtail.models.base import Model
from jaxtail.models.registry import build_model
from jaxtail.space.correlation import Bivariate, Unstructured
from jaxtail.space.registry import CORRELATIONS
from jaxtail.sweep.design import World
from jaxtail.sweep.section import Section
from jaxtail.sweep.stage import Recipe

Margins = Literal["rank", "uniform"]


class Estimator(Section):
    needs_model: ClassVar[bool] = True
    name: str

    def recipe(self, world: World) -> Recipe:
        raise NotImplementedError


class Fitter(Estimator):
    """By default it fits the family that made the data. It never starts from the truth."""

    model: str | None = None
    correlation: Literal["powexp", "matern"] | None = None
    anisotropic: bool = False
    fix: dict[str, float] = Field(default={})

    def template(self, world: World, name: str | None = None) -> Model:
        latent = world.truth.correlation
        own = Bivariate.name if isinstance(latent, Unstructured) else latent.name * (latent.name in CORRELATIONS)
        correlation = self.correlation or (own if self.model is None or own == Bivariate.name else "") or "powexp"
        model = build_model(name or self.model or world.truth.name, correlation, self.anisotropic, self.fix)
        sites, free = world.design.count, set(model.correlation.params) - set(self.fix)
        if isinstance(model.correlation, Unstructured) != isinstance(latent, Unstructured) and (
            sites > 2 or isinstance(latent, Unstructured)
        ):
            raise InputError(f"The {model.name} model does not suit data from {world.truth.name} at {sites} sites.")
        if len(free) > sites * (sites - 1) / 2:
            raise InputError(f"{sites} sites cannot determine {', '.join(sorted(free))} at once. Hold some with fix.")
        return model

    def free(self, model: Model) -> list[str]:
        return [name for name in model.params if name not in self.fix]


def is_ranked(margins: Margins, world: World) -> bool:
    if margins == "uniform" and world.design.noise is not None:
        raise InputError("Data with noise are not uniform. Use rank margins.")
    return margins == "rank"
