"""Heffernan and Tawn's model at many sites, with the record's own residuals."""

from dataclasses import field
from typing import Any

import numpy as np

from jaxtail.errors import InputError
from jaxtail.models.conditional.base import LOWEST_GIVEN, Conditional, Conditioned
from jaxtail.models.events import pick
from jaxtail.parameters import bounded, constant, parameter
from jaxtail.space.correlation import Correlation
from jaxtail.space.per_pair import OwnSites


class EmpiricalConditional(Conditional):
    """The events of a record, each scaled up to any rarer level by the model of Heffernan and Tawn (2004).

    On Laplace margins, an event with x₀ at the given site and y₀ at another becomes αx + (x / x₀)^β (y₀ − αx₀)
    at the level x. Whole rows are drawn, so their patterns are kept. It needs no coordinates, and only `fit` builds it.

    Attributes:
        threshold: The quantile above which a site is extreme.
        alpha: α, for classes of pairs from the least dependent to the most.
        beta: β, likewise.
        classes: (sites, sites), each pair's place among the classes. α and β are interpolated between them.
        rows: The rows in which some site is extreme, on Laplace margins, with missing values filled in.
        is_extreme: Which of their values were seen to be extreme.
        blocks: The year, or block of time, of each row.
        block_weights: How much each block counts.
        correlation: The fitted sites.
    """

    name = "conditional-empirical"
    title = "Conditional extremes with the record's residuals"
    _is_built_from_record = True
    _has_gaussian_residuals = False

    alpha: Any = parameter([0.5], bounded(-1, 1))
    beta: Any = parameter([0.75], bounded(0, 0.95))
    classes: Any = constant()
    rows: Any = constant()
    is_extreme: Any = constant()
    blocks: Any = constant()
    block_weights: Any = constant()
    correlation: Correlation = field(default=OwnSites(), kw_only=True)

    def check(self) -> None:
        super().check()
        if self.rows is not None:
            count, sites = len(self.rows), len(self.correlation._own_places())
            shapes = [np.shape(part) for part in (self.rows, self.is_extreme, self.blocks, self.classes, self.beta)]
            if shapes != [(count, sites), (count, sites), (count,), (sites, sites), np.shape(self.alpha)]:
                raise InputError("The model's arrays do not agree in their numbers of rows, sites and classes.")
            has_blocks = 0 <= np.min(self.blocks) <= np.max(self.blocks) < len(self.block_weights)
            if not (has_blocks and np.min(self.block_weights) > 0 and np.any(self.is_extreme, axis=0).all()):
                raise InputError("Every site needs an extreme row, and every row a block with some weight.")

    def _conditioned(self, coords: Any, sites: Any, xp: Any) -> Conditioned:
        if self.rows is None:
            raise InputError(f"The {self.name} model is made of a record's events. Fit it, and simulate from the fit.")
        matches = self.correlation.matches(coords)[sites]  # type: ignore[attr-defined]
        own = matches.argmax(axis=1)
        # The record says nothing of any other place.
        rows = xp.where(matches.any(axis=1)[:, None], xp.asarray(self.rows).T[own], np.nan)
        classes = xp.asarray(self.classes)[own][:, own]
        knots = xp.arange(len(self.alpha))
        alpha = xp.interp(classes, knots, self.alpha).astype(rows.dtype)
        beta = xp.interp(classes, knots, self.beta).astype(rows.dtype)
        weights = xp.asarray(self.block_weights, float)[self.blocks.astype(int)]
        cumulative = xp.cumsum(xp.asarray(self.is_extreme).T[own] * weights, axis=1)
        cumulative /= cumulative[:, -1:]

        def conditioned(site: Any, x: Any, uniform: Any, normals: Any) -> Any:
            row = pick(cumulative, site, uniform)
            recorded = rows[site, row]
            slope = alpha.take(site, axis=1)
            growth = xp.exp(beta.take(site, axis=1) * xp.log(xp.maximum(x, LOWEST_GIVEN) / recorded))
            return slope * x + growth * (rows.take(row, axis=1) - slope * recorded)

        return conditioned
