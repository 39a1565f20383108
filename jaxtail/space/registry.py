"""Correlation families by name."""

from jaxtail.space.stationary import Matern, PoweredExponential, Stationary

CORRELATIONS: dict[str, type[Stationary]] = {"powexp": PoweredExponential, "matern": Matern}
