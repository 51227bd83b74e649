"""This module factorises stacks of dense matrices, typically one matrix per cell."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from dolfinx_pwdg.tools.arrays import Array

# NumPy's batched routines suit matrices with fewer columns than this. For larger ones the overhead
# of a call is negligible, and LAPACK's specialised routines are two or three times as fast.
_LARGE = 32


def triangular_factors(matrices: Array) -> Array:
    """Return R, ``(n, p, p)``, of the QR factorisations of tall matrices ``(n, m, p)``.

    The matrices may be overwritten.
    """
    p = matrices.shape[2]
    if p < _LARGE:
        return np.linalg.qr(matrices, mode="r")
    geqrt = get_lapack_funcs("geqrt", [matrices])
    return np.triu([geqrt(_LARGE, matrix, overwrite_a=True)[0][:p] for matrix in matrices])


def triangular_inverses(matrices: Array) -> Array:
    """Return the inverses of nonsingular upper triangular matrices ``(n, p, p)``."""
    if matrices.shape[2] < _LARGE or not len(matrices):
        return np.linalg.inv(matrices)
    trtri = get_lapack_funcs("trtri", [matrices])
    return np.array([trtri(matrix.T, lower=True)[0].T for matrix in matrices])


class Factorised:
    """The LU factors of complex matrices A, ``(n, p, p)``, or their inverses if p is small."""

    def __init__(self, matrices: Array) -> None:
        getrf, self._getrs = get_lapack_funcs(["getrf", "getrs"], [matrices])
        self._small = matrices.shape[2] < _LARGE
        self._factors = np.linalg.inv(matrices) if self._small else list(map(getrf, matrices))

    def solve(self, loads: Array) -> Array:
        """Return ``A⁻¹ loads`` for each matrix, with loads and result ``(n, p, k)``."""
        if self._small:
            return self._factors @ loads
        if not loads.size:
            return loads.copy()
        pairs = zip(self._factors, loads, strict=True)
        return np.array([self._getrs(lu, pivots, load)[0] for (lu, pivots, _), load in pairs])
