"""Piecewise polynomials on a curve, as orthonormal modes.

A panel is a graph over its chord: ``x(σ) = middle + half × (σ + i height(σ))`` for σ in [−1, 1].
Its modes are the Legendre polynomials ``P_n(σ) √((n + ½) / |x'(σ)|)``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from dolfinx_pwdg.tools.arrays import Array, chunks


@dataclass(frozen=True)
class LegendrePanels:
    """A chain of n consecutive panels of a curve.

    Attributes:
        starts, ends: The first and the last point of each panel, ``(n,)``.
        heights: The Legendre coefficients of each panel's ``height(σ)``, ``(n, degree + 1)``.
    """

    starts: Array
    ends: Array
    heights: Array

    @classmethod
    def through(cls, points: Array, degree: int) -> "LegendrePanels":
        """Fit panels of some degree to points of the curve, by least squares.

        Args:
            points: The points of each panel from its start to its end, ``(n, q)``, where q exceeds
                twice the degree.
            degree: The degree of the heights and of the modes.
        """
        flat = cls(points[:, 0], points[:, -1], np.zeros((len(points), degree + 1)))
        local = flat._local(np.arange(len(points))[:, None], points)
        heights = np.linalg.pinv(legendre.legvander(local.real, degree)) @ local.imag[..., None]
        return cls(flat.starts, flat.ends, heights[..., 0])

    @property
    def degree(self) -> int:
        """The degree of the heights and of the modes."""
        return self.heights.shape[1] - 1

    def _local(self, panels: Array, points: Array) -> Array:
        """Return ``σ + i height`` for each point, in the frame of the panel with that index."""
        return (2 * points - (self.starts + self.ends)[panels]) / (self.ends - self.starts)[panels]

    def misses(self, panels: Array, points: Array) -> Array:
        """Estimate the distances from points to panels, whose indices broadcast with the points."""
        local = self._local(panels, points)
        sigma = np.clip(local.real, -1, 1)
        heights = legendre.legval(sigma, np.moveaxis(self.heights[panels], -1, 0), tensor=False)
        return np.abs(local - sigma - 1j * heights) * np.abs(self.ends - self.starts)[panels] / 2

    def curve(self, sigma: Array) -> tuple[Array, Array]:
        """Return ``x(σ)`` and ``x'(σ)`` on every panel, both ``(n, len(sigma))``."""
        halves, series = (self.ends - self.starts)[:, None] / 2, self.heights.T
        points = self.starts[:, None] + halves * (1 + sigma + 1j * legendre.legval(sigma, series))
        return points, halves * (1 + 1j * legendre.legval(sigma, legendre.legder(series)))

    def on_own_panel(self, sigma: Array, speeds: Array) -> Array:
        """Evaluate a panel's modes, given σ and the speeds ``|x'(σ)|``: ``(..., degree + 1)``."""
        scales = np.sqrt((np.arange(self.degree + 1) + 0.5) / speeds[..., None])
        return legendre.legvander(sigma, self.degree) * scales

    def modes(self, points: Array) -> Array:
        """Evaluate all modes, panel by panel, at m points of the curve: ``(m, n (degree + 1))``."""
        every, own = np.arange(len(self.starts)), np.empty(len(points), dtype=int)
        for part in chunks(len(points), len(every)):
            own[part] = self.misses(every, points[part, None]).argmin(axis=1)
        sigma = self._local(own, points).real
        slopes = legendre.legval(sigma, legendre.legder(self.heights[own].T), tensor=False)
        speeds = np.abs((self.ends - self.starts)[own] / 2 * (1 + 1j * slopes))
        values = np.zeros((len(points), *self.heights.shape))
        values[np.arange(len(points)), own] = self.on_own_panel(sigma, speeds)
        return values.reshape(len(points), self.heights.size)
