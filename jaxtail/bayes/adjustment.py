"""Widening a likelihood that overstates the evidence (Chandler and Bate 2007; Ribatet, Cooley and Davison 2012)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.bayes.bounds import Bounds


class Adjustment(NamedTuple):
    """The log-likelihood is taken at a point drawn in towards `centre`, and multiplied by `weight`."""

    domains: Bounds
    centre: Any
    matrix: Any
    weight: Any

    def apply(self, values: Array) -> Array:
        is_curved = (self.matrix != jnp.eye(len(values))).any()
        x = self.domains.outside(jnp.where(is_curved, values, self.domains.inside(self.centre)))
        return jnp.where(is_curved, self.domains.inside(self.centre + self.matrix @ (x - self.centre)), values)


def curvature_matrix(information: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """C such that Cᵀ H C is the inverse of the sandwich covariance, except that no direction is narrowed."""
    root = np.linalg.cholesky(information).T
    ratios, directions = np.linalg.eigh(root @ covariance @ root.T)
    return np.linalg.solve(root, directions / np.sqrt(np.maximum(ratios, 1)) @ directions.T @ root)
