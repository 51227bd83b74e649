"""Variable projection: fitting waves to data, with their amplitudes eliminated.

Leading axes count separate fits. A fit has ``m`` rows of data and ``p`` waves.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, adjoint


class Projection(NamedTuple):
    """The least-squares fit ``W a ≈ b``.

    Attributes:
        span: An orthonormal basis U of the range of W, padded with zeros, ``(..., m, p)``.
        amplitudes: a, ``(..., p, 1)``.
        residual: ``b − W a``, ``(..., m, 1)``.
    """

    span: Array
    amplitudes: Array
    residual: Array

    @classmethod
    def of(cls, waves: Array, data: Array, cutoff: float) -> "Projection":
        """Fit by the SVD of W, without singular values below ``cutoff`` times the largest."""
        span, values, right = np.linalg.svd(waves, full_matrices=False)
        kept = values > cutoff * values[..., :1]
        span *= kept[..., None, :]
        shares = adjoint(span) @ data
        amplitudes = adjoint(right) @ (shares / np.where(kept, values, 1)[..., None])
        return cls(span, amplitudes, data - span @ shares)

    def jacobian(self, derivatives: Array) -> Array:
        """Kaufman's ``(I − U U*) W' diag(a)``, near the derivative of ``W a`` by the angles.

        Column j of the ``derivatives`` W' is that of wave j by its own angle.
        """
        changes = derivatives * self.amplitudes.swapaxes(-1, -2)
        changes -= self.span @ (adjoint(self.span) @ changes)
        return changes
