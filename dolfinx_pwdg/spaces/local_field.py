"""What is kept of a local space after a solve: one field on one subdomain."""

from typing import NamedTuple, Protocol

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks


class LocalField(Protocol):
    """A solution of the Helmholtz equation on one subdomain, in any local space."""

    @property
    def name(self) -> str:
        """The name of the space's functions in the plural, such as ``"plane waves"``."""

    def evaluate(self, wavenumber: complex, points: Array, normals: Array | None) -> Array:
        """Return the field at points ``(m,)``, and its derivative along any normals ``(m,)``.

        The result has shape ``(1, m)`` without normals, and ``(2, m)`` with them.
        """

    def top_wavenumber(self, wavenumber: complex) -> float:
        """Return the fastest rate at which the field varies, which sets quadrature orders."""

    def saved_record(self) -> "SubdomainWaves":
        """Return the field as a sum of plane waves, which is the form that a file can hold.

        Raises:
            ValueError: If the field has no such form.
        """


class SubdomainWaves(NamedTuple):
    """``Σ_j coefficients_j exp(iκ (cos z_j, sin z_j)·(x − center) − shifts_j)``, for angles z."""

    center: complex
    angles: Array
    shifts: Array
    coefficients: Array

    @property
    def name(self) -> str:
        """The name of these functions in the description of a solution."""
        return "plane waves"

    def top_wavenumber(self, wavenumber: complex) -> float:
        """Return ``|κ| max_j cosh(Im z_j)``, which exceeds ``|κ|`` if a wave is evanescent."""
        return float(abs(wavenumber) * np.cosh(self.angles.imag).max(initial=1))

    def saved_record(self) -> "SubdomainWaves":
        """Return the sum itself, which a file holds as it is."""
        return self

    def evaluate(self, wavenumber: complex, points: Array, normals: Array | None) -> Array:
        """The sum and its derivative at points ``(m,)``, in shape ``(1 or 2, m)``."""
        vectors = 1j * wavenumber * np.array([np.cos(self.angles), np.sin(self.angles)])
        result = np.empty((1 if normals is None else 2, len(points)), dtype=complex)
        for part in chunks(len(points), len(self.angles)):
            waves = np.exp(as_rows(points[part] - self.center) @ vectors - self.shifts)
            result[0, part] = waves @ self.coefficients
            if normals is not None:
                result[1, part] = (as_rows(normals[part]) @ vectors * waves) @ self.coefficients
        return result
