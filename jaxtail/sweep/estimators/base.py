"""What the estimators' sections share."""

from itertools import compress
from typing import ClassVar

from pydantic import Field

from jaxtail.errors import InputError
from jaxtail.estimation.problem import free_mask
from jaxtail.margins.base import Margin
from jaxtail.margins.registry import margin_for
from jaxtail.models.base import Model
from jaxtail.models.registry import build_model
from jaxtail.options import Features, SpaceOptions
from jaxtail.space.correlation import Bivariate
from jaxtail.sweep.design import World
from jaxtail.sweep.section import Section
from jaxtail.sweep.stage import Recipe


class EstimatorSection(Section):
    needs_model: ClassVar[bool] = True
    name: str

    def recipe(self, world: World) -> Recipe:
        raise NotImplementedError


class Fitter(EstimatorSection, Features):
    """By default it fits the family that made the data. It never starts from the truth."""

    model: str | None = None
    correlation: str | None = None
    fix: dict[str, float | list[float]] = Field(default={})

    def template(self, world: World, name: str | None = None) -> Model:
        latent, sites = world.truth.correlation, world.design.count
        own = Bivariate.name if not latent.needs_sites else latent.name if self.model is None else None
        features = {name: getattr(self, name) for name in vars(Features())}
        if self.model is None and "range_slopes" in latent.params:
            features["varying_range"] = True
        options = SpaceOptions(correlation=self.correlation or own or SpaceOptions.correlation, **features)
        model = build_model(name or self.model or world.truth.name, options, self.fix)
        if model._is_built_from_record:
            return model
        free = set(model.correlation.entries) & set(self.free(model))
        if model.correlation.needs_sites != latent.needs_sites and (sites > 2 or not latent.needs_sites):
            raise InputError(f"The {model.name} model does not suit data from {world.truth.name} at {sites} sites.")
        if len(free) > sites * (sites - 1) / 2:
            raise InputError(f"{sites} sites cannot determine {', '.join(sorted(free))} at once. Hold some with fix.")
        return model

    def free(self, model: Model) -> list[str]:
        return list(compress(model.entries, free_mask(model, self.fix)))


def margin_in(world: World, name: str | None, of_maxima: bool = False) -> Margin:
    margin = margin_for(name, of_maxima)
    if world.design.has_units:
        margin._refuse_if_known("Data with noise or distributions have no known margins. Use rank or smoothed margins.")
    return margin
