"""Fourier analysis on the DtN circle, whichever ranks hold its arcs."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.assembly.skeleton import Skeleton
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.physics.model import DtNCircle


def fourier_modes(offsets: Array, modes: int) -> Array:
    """``exp(imθ)`` for ``|m| ≤ modes`` along a new last axis, at points about the centre."""
    upper = np.empty((*offsets.shape, modes + 1), dtype=complex)
    upper[..., 0], upper[..., 1:] = 1, (offsets / np.abs(offsets))[..., None]
    np.cumprod(upper, axis=-1, out=upper)
    return np.concatenate([upper[..., :0:-1].conj(), upper], axis=-1)


class FourierModes:
    """The orthonormal modes ``exp(imθ) / √(2πR)``, sampled on this rank's arcs.

    Attributes:
        rows: Where the circle's ``m`` points sit in a sample vector, ``(2, m)``.
        basis: The weighted modes at those points, ``(m, count)``.
    """

    def __init__(self, skeleton: Skeleton, circle: DtNCircle, modes: int) -> None:
        self.comm, self.circle, self.modes, self.count = skeleton.comm, circle, modes, 2 * modes + 1
        at = skeleton.select(circle.mask)
        self.rows = at.rows
        self.basis = self.sampled(at.points, at.roots)

    def sampled(self, points: Array, roots: Array) -> Array:
        """The weighted modes at points of the circle, along a new last axis."""
        scale = roots / np.sqrt(2 * np.pi * self.circle.radius)
        return fourier_modes(points - self.circle.center, self.modes) * scale[..., None]

    def analyse(self, samples: Array) -> Array:
        """The Fourier coefficients ``(..., count, k)`` of samples ``(..., m, k)``. Collective."""
        return summed(self.comm, (self.basis.T @ samples.conj()).conj())
