"""Factorisations of stacks of dense matrices, one a cell.

NumPy's loops suit many small matrices. From `_LARGE` columns on, a call costs nothing beside its
arithmetic, and LAPACK's specialised routines are two or three times as fast.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from dolfinx_pwdg.tools.arrays import Array

_LARGE = 32


def triangular_factors(matrices: Array) -> Array:
    """The R ``(n, p, p)`` of ``QR`` for tall matrices ``(n, m, p)``, which may be overwritten."""
    p = matrices.shape[2]
    if p < _LARGE:
        return np.linalg.qr(matrices, mode="r")
    geqrt = get_lapack_funcs("geqrt", [matrices])
    return np.triu([geqrt(_LARGE, matrix, overwrite_a=True)[0][:p] for matrix in matrices])


def triangular_inverses(matrices: Array) -> Array:
    """The inverses of nonsingular upper triangular matrices ``(n, p, p)``."""
    if matrices.shape[2] < _LARGE or not len(matrices):
        return np.linalg.inv(matrices)
    trtri = get_lapack_funcs("trtri", [matrices])
    return np.array([trtri(matrix.T, lower=True)[0].T for matrix in matrices])


class Factorised:
    """Complex square matrices ``(n, p, p)``, ready to be solved with many times."""

    def __init__(self, matrices: Array) -> None:
        getrf, self._getrs = get_lapack_funcs(["getrf", "getrs"], [matrices])
        self._small = matrices.shape[2] < _LARGE
        self._factors = np.linalg.inv(matrices) if self._small else list(map(getrf, matrices))

    def solve(self, loads: Array) -> Array:
        """The solutions for loads ``(n, p, k)``."""
        if self._small:
            return self._factors @ loads
        if not loads.size:
            return loads.copy()
        pairs = zip(self._factors, loads, strict=True)
        return np.array([self._getrs(lu, pivots, load)[0] for (lu, pivots, _), load in pairs])
