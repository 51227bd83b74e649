"""Plane waves as a local space beside others."""

from typing import ClassVar

import numpy as np

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.local_field import SubdomainWaves
from dolfinx_pwdg.spaces.local_space import Combination, LocalSpace, Subdomain, TraceFunctional
from dolfinx_pwdg.spaces.plane_waves.formulas import along
from dolfinx_pwdg.tools.arrays import Array


class PlaneWaveSpace(LocalSpace):
    """The waves ``exp(iκ (cos θ_j, sin θ_j)·(x − center))`` on one cell, with equispaced θ_j.

    A problem that has plane waves on all its cells is assembled in batches instead, by
    `forms.cells`, which is much quicker for many small subdomains.
    """

    name: ClassVar[str] = "plane waves"
    per_cell: ClassVar[bool] = True

    def __init__(self, subdomain: Subdomain) -> None:
        super().__init__(subdomain)
        self._angles = 2 * np.pi * np.arange(self.count) / self.count
        # In a lossy material this keeps every wave below 1 on the cell.
        self._shifts = np.full(self.count, abs(subdomain.wavenumber.imag) * subdomain.radius)

    def traces(self, functional: TraceFunctional) -> Array:
        """Return the matrix ``(m, count)`` of a functional of each wave."""
        ik, offsets = 1j * self.subdomain.wavenumber, functional.points - self.subdomain.center
        waves = np.exp(ik * along(self._angles, offsets[:, None]) - self._shifts)
        return functional.of(waves, *(ik * f(self._angles) * waves for f in (np.cos, np.sin)))

    def combination(self, coefficients: Array) -> Combination:
        """Return the field that has these coefficients ``(count,)``."""
        waves = SubdomainWaves(self.subdomain.center, self._angles + 0j, self._shifts, coefficients)
        return Combination(FundamentalSolutions.join([]), waves)
