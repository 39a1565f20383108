"""Families of models whose pairs' χ can be tabulated, so that they can be matched on a grid of their parameters."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxtail.estimation.by_events.pair_curves import chi_curve
from jaxtail.models.base import Model
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.models.mixtures.huser_wadsworth import HuserWadsworth
from jaxtail.models.mixtures.local_scales import LocalScales
from jaxtail.space.correlation import Correlation

GridPoint = tuple[float, ...]


class GridAxis(NamedTuple):
    """The values of one parameter, which are the nodes raised to `power`."""

    simulated: np.ndarray  # the nodes at which the model is simulated
    interpolated: np.ndarray  # those between them, among which the estimate is chosen
    power: int = 1

    def coarser(self) -> "GridAxis":
        """Simulated at every other node, and at both ends."""
        return self._replace(simulated=np.union1d(self.simulated[::2], self.simulated[-1]))


class ParameterGrid(NamedTuple):
    """A model that lacks one of the family's parameters is the case in which that parameter is 0."""

    axes: Mapping[str, GridAxis]
    model_at: Callable[[GridPoint, Correlation], Model]
    chi_at: Callable[[GridPoint, np.ndarray], np.ndarray]  # χ against the correlation, averaged over these rates
    canonical: Callable[[GridPoint], GridPoint]  # one point for all those that have the same distribution

    def point_of(self, model: Model) -> GridPoint:
        return tuple(float(model.params.get(name, 0.0)) for name in self.axes)


def _local_scales_at(point: GridPoint, correlation: Correlation) -> Model:
    delta, sigma2 = point
    return LocalScales(delta, sigma2, correlation=correlation)


def _local_scales_chi(point: GridPoint, rates: np.ndarray) -> np.ndarray:
    delta, sigma2 = point
    return chi_curve(delta, sigma2, rates)


def _without_idle_scale(point: GridPoint) -> GridPoint:
    delta, sigma2 = point
    return delta, sigma2 if delta > 0 else 0.0


_LOCAL_SCALES = ParameterGrid(
    axes={
        "delta": GridAxis(
            np.array([0, 0.25, 0.38, 0.48, 0.58, 0.7, 0.82, 0.94]), np.r_[0, 0.1, np.arange(16, 95, 2) / 100]
        ),
        "sigma2": GridAxis(np.array([0, 0.6, 1.2, 2, 3.1, 4.6]), np.arange(24) / 5, power=2),
    },
    model_at=_local_scales_at,
    chi_at=_local_scales_chi,
    canonical=_without_idle_scale,
)
_GRIDS: dict[type | None, ParameterGrid] = dict.fromkeys([LocalScales, HuserWadsworth, Gaussian], _LOCAL_SCALES)


def grid_for(model: Model | type[Model]) -> ParameterGrid | None:
    """A subclass that changes the distribution has no grid, as its parent's tables would be wrong for it."""
    return _GRIDS.get(model._defining_class)
