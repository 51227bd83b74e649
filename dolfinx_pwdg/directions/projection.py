"""This module eliminates the amplitudes from a fit of waves to data, by variable projection.

The method is that of Golub and Pereyra (1973). A fit has m rows of data and p waves, and any
leading axes of the arrays count separate fits.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, adjoint


class Projection(NamedTuple):
    """The least-squares fit ``W a ≈ b``.

    Attributes:
        span: An orthonormal basis U of the range of W, padded with zeros, ``(..., m, p)``.
        amplitudes: The solution a, ``(..., p, 1)``.
        residual: The residual ``b − W a``, ``(..., m, 1)``.
    """

    span: Array
    amplitudes: Array
    residual: Array

    @classmethod
    def of(cls, waves: Array, data: Array, cutoff: float) -> "Projection":
        """Solve the fit by a truncated singular value decomposition of W.

        Args:
            waves: The matrix W, ``(..., m, p)``.
            data: The right-hand side b, ``(..., m, 1)``.
            cutoff: Singular values below this fraction of the largest are dropped.
        """
        span, values, right = np.linalg.svd(waves, full_matrices=False)
        kept = values > cutoff * values[..., :1]
        span *= kept[..., None, :]
        shares = adjoint(span) @ data
        amplitudes = adjoint(right) @ (shares / np.where(kept, values, 1)[..., None])
        return cls(span, amplitudes, data - span @ shares)

    def jacobian(self, derivatives: Array) -> Array:
        """Return ``(I − U U*) W' diag(a)``, ``(..., m, p)``, the Jacobian of ``W a``.

        This is Kaufman's approximation, which omits a term that vanishes with the residual.

        Args:
            derivatives: W', ``(..., m, p)``. Column j is the derivative of wave j in its own angle.
        """
        changes = derivatives * self.amplitudes.swapaxes(-1, -2)
        changes -= self.span @ (adjoint(self.span) @ changes)
        return changes
