"""A standard Gaussian field at some sites, given its value at one of them. In NumPy or JAX."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from jaxtail.models.events import SamplerRequest
from jaxtail.numerics.arrays import field_dtype, is_known, namespace
from jaxtail.space.correlation import Correlation

_MOST_FOR_SYMMETRIC = 300
_ROUNDING = 1e-6


def _root(matrix: Any) -> Any:
    """The symmetric root changes least with the matrix, so near models turn the same normals into near fields.

    A matrix that is no correlation matrix raises `LinAlgError` under NumPy, and gives NaN under JAX.
    """
    xp = namespace(matrix)
    if len(matrix) > _MOST_FOR_SYMMETRIC:  # It takes twenty times as long as Cholesky's.
        return xp.linalg.cholesky(matrix + _ROUNDING * xp.eye(len(matrix)))
    values, vectors = xp.linalg.eigh(matrix)
    is_valid = values[0] > -_ROUNDING
    if is_known(~is_valid):
        raise np.linalg.LinAlgError
    return (vectors * xp.where(is_valid, xp.sqrt(values.clip(0)), np.nan)) @ vectors.T


def correlated(root: Any, normals: Any) -> Any:
    """root @ normals, for a multiple of a `GaussianField`'s root. A triangular one takes half the work."""
    if len(root) <= _MOST_FOR_SYMMETRIC or namespace(root, normals) is not np:
        return root @ normals
    # BLAS reads arrays by columns, so it is given the transposes.
    multiply = scipy.linalg.get_blas_funcs("trmm", (root, normals))
    return multiply(1.0, root.T, normals.T, side=1).T


class GaussianField(NamedTuple):
    matrix: Any  # of correlations
    root: Any

    @classmethod
    def of(cls, correlation: Correlation, request: SamplerRequest) -> Self:
        xp = namespace(request.chances)
        matrix = correlation._matrix_of(xp, request.coords, request.sites)
        return cls(matrix.astype(field_dtype(xp)), _root(matrix).astype(field_dtype(xp)))

    def given(self, site: Any, value: Any, normals: Any) -> Any:
        """(sites, rows): Z + ρ(·, site) (value − Z(site)), for the unconditional field Z that the normals make."""
        field = correlated(self.root, normals)
        at_site = field[site, np.arange(len(site))]
        field += self.matrix.take(site, axis=1) * (value - at_site).astype(field.dtype)
        return field
