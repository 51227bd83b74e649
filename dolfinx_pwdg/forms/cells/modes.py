"""The parts of the form that act on the modes of a boundary, whichever ranks hold its sides."""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import summed


class SampledModes:
    """The orthonormal modes of a boundary, at the quadrature points of this rank.

    Attributes:
        rows: Where the boundary's ``m`` points sit in a sample vector, ``(2, m)``.
        sides: The flat side of each point.
        basis: The weighted modes at those points, ``(m, count)``.
    """

    def __init__(self, skeleton: MeshSkeleton, boundary: RadiationBoundary) -> None:
        self.comm, self.boundary = skeleton.comm, boundary
        at = skeleton.select(boundary.mask)
        self.rows, self.sides = at.rows, at.sides
        self.basis = boundary.modes(at.points, at.sqrt_weights)

    def analyse(self, samples: Array) -> Array:
        """The modal coefficients ``(..., count, k)`` of samples ``(..., m, k)``. Collective."""
        return summed(self.comm, (self.basis.T @ samples.conj()).conj())


class ModalRows(NamedTuple):
    """``Σ_m φ_m (kept_m − dropped) · ⟨(u, ∂n u), φ_m⟩``, for modes that each travel alone.

    Attributes:
        dropped: The first row of the local table there, ``(2,)``, which all other modes get.
        kept: What takes its place in each mode that is kept, ``(count, 2)``.
    """

    modes: SampledModes
    dropped: Array
    kept: Array

    def add(self, samples: Array, result: Array) -> None:
        """Add its image of a sample vector. Collective."""
        modes, coefficients = self.modes, self.modes.analyse(samples[self.modes.rows])
        change = np.einsum("mt,tmk->mk", self.kept - self.dropped, coefficients)
        result[modes.rows[0]] += modes.basis @ change

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """The same for its adjoint."""
        modes, coefficients = self.modes, self.modes.analyse(samples[self.modes.rows[0]])
        change = adjoint(self.kept - self.dropped)[..., None] * coefficients
        result[modes.rows] += modes.basis @ change


class ReflectedRows(NamedTuple):
    """``−Σ φ_m reflection_mn ⟨g_out, φ_n⟩``, beside a local row that is g_in.

    Attributes:
        outgoing: For each flat side, the weights of ``(u, ∂n u)`` in g_out.
    """

    modes: SampledModes
    outgoing: Array
    reflection: Array

    def add(self, samples: Array, result: Array) -> None:
        """Add its image of a sample vector. Collective."""
        modes = self.modes
        leaving = np.einsum("mt,tmk->mk", self.outgoing[modes.sides], samples[modes.rows])
        result[modes.rows[0]] -= modes.basis @ (self.reflection @ modes.analyse(leaving))

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """The same for its adjoint."""
        modes = self.modes
        back = modes.basis @ (adjoint(self.reflection) @ modes.analyse(samples[modes.rows[0]]))
        result[modes.rows] -= adjoint(self.outgoing[modes.sides])[..., None] * back
