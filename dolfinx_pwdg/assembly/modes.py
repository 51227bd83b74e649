"""Analysis in the modes of a radiation boundary, whichever ranks hold its sides."""

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.assembly.skeleton import Skeleton
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.physics.radiation import RadiationBoundary


class SampledModes:
    """The orthonormal modes of a boundary, at the quadrature points of this rank.

    Attributes:
        rows: Where the boundary's ``m`` points sit in a sample vector, ``(2, m)``.
        basis: The weighted modes at those points, ``(m, count)``.
    """

    def __init__(self, skeleton: Skeleton, boundary: RadiationBoundary) -> None:
        self.comm, self.boundary = skeleton.comm, boundary
        at = skeleton.select(boundary.mask)
        self.rows = at.rows
        self.basis = boundary.modes(at.points, at.sqrt_weights)

    def analyse(self, samples: Array) -> Array:
        """The modal coefficients ``(..., count, k)`` of samples ``(..., m, k)``. Collective."""
        return summed(self.comm, (self.basis.T @ samples.conj()).conj())
