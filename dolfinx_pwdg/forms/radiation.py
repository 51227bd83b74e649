"""The nonlocal part of the residual: what a radiation boundary does to each of its modes.

With the orthonormal modes φ_m of the boundary, the flux ``q = ∂n u / ρ`` and ``ξ = |κ / ρ|``, the
traces have the modal coefficients

    a_m = ⟨√ξ u, φ_m⟩,        b_m = ⟨q / √ξ, φ_m⟩.

Every form of the DtN condition and of the PML adds ``Σ φ_m (A a + B b)_m`` to a local residual, and
a `ModalTerm` holds its two matrices. The traces that come in and go out are ``b ± i a``.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array, adjoint


def trace_scales(wavenumbers: Array | complex, densities: Array | complex) -> Array:
    """Return the factors ``(2, ...)`` that take ``(u, ∂n u)`` to ``(√ξ u, q / √ξ)``."""
    root = np.sqrt(np.abs(wavenumbers / densities))
    return np.array([root, 1 / (root * densities)])


class ModalTerm(NamedTuple):
    """The matrices A and B, ``(count, count)``; or their diagonals, if each mode travels alone."""

    of_value: Array
    of_flux: Array

    def __call__(self, moments: Array) -> Array:
        """Return ``A a + B b``, ``(count, k)``, for the coefficients ``(2, count, k)``."""
        return _times(self.of_value, moments[0]) + _times(self.of_flux, moments[1])

    def adjoint(self, coefficients: Array) -> Array:
        """Return ``(A* y, B* y)``, ``(2, count, k)``, for some y ``(count, k)``."""
        return np.array(
            [_times(m.conj() if m.ndim == 1 else adjoint(m), coefficients) for m in self]
        )

    def after(self, modes: Array) -> list[Array]:
        """Return ``Φ A`` and ``Φ B``, for the modes Φ at some points ``(m, count)``."""
        return [modes * matrix if matrix.ndim == 1 else modes @ matrix for matrix in self]


def _times(matrix: Array, columns: Array) -> Array:
    return matrix[:, None] * columns if matrix.ndim == 1 else matrix @ columns


def incoming(boundary: RadiationBoundary, i: complex) -> ModalTerm:
    """Return the part ``b + i a`` of the incoming trace that lies in the kept modes."""
    return ModalTerm(np.full(boundary.count, i), np.ones(boundary.count))


def reflected(boundary: RadiationBoundary, i: complex) -> ModalTerm:
    """Return ``−S (b − i a)``, which makes a local residual ``g_in`` into ``g_in − S g_out``."""
    reflection = boundary.reflection(i)
    return ModalTerm(i * reflection, -reflection)
