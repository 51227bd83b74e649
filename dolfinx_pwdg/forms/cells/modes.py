"""A `ModalTerm` at the Gauss points of a radiation boundary, whichever ranks hold its sides."""

import numpy as np

from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton
from dolfinx_pwdg.forms.radiation import ModalTerm, trace_scales
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed


class SampledModes:
    """The orthonormal modes of a boundary, at the ``m`` quadrature points of this rank.

    Attributes:
        rows: Where the points sit in a sample vector, ``(2, m)``.
        scales: The `trace_scales` of each flat side, ``(sides, 2)``.
        sides: The flat side of each point.
        basis: The modes times the square roots of the weights, ``(m, count)``.
    """

    def __init__(self, model: Model, skeleton: MeshSkeleton, boundary: RadiationBoundary) -> None:
        self.comm, self.boundary = skeleton.comm, boundary
        at, per_cell = skeleton.select(boundary.mask), boundary.mask.shape[1]
        self.rows, self.sides = at.rows, at.sides
        self.scales = trace_scales(model.wavenumbers, model.densities).T.repeat(per_cell, axis=0)
        self.basis = boundary.modes(at.points, at.sqrt_weights)

    def analyse(self, samples: Array) -> Array:
        """Return the coefficients ``(..., count, k)`` of samples ``(..., m, k)``. Collective."""
        return summed(self.comm, (self.basis.T @ samples.conj()).conj())


class ModalRows:
    """A `ModalTerm` as a map on sample vectors, which adds to the first residual of each point."""

    def __init__(self, modes: SampledModes, term: ModalTerm) -> None:
        self.modes, self.term = modes, term
        self._scales = modes.scales[modes.sides].T[..., None]

    def add(self, samples: Array, result: Array) -> None:
        """Add the image of a sample vector to the result. Collective."""
        modes = self.modes
        moments = modes.analyse(self._scales * samples[modes.rows])
        result[modes.rows[0]] += modes.basis @ self.term(moments)

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """Add its image under the adjoint map. Collective."""
        modes = self.modes
        moments = self.term.adjoint(modes.analyse(samples[modes.rows[0]]))
        result[modes.rows] += np.conj(self._scales) * (modes.basis @ moments)


class SymbolRows(ModalRows):
    """The rows of a boundary whose modes each travel alone, and have flux coefficients each.

    Attributes:
        dropped: The factors of ``(u, ∂n u)`` in the local residual, which all other modes get.
        kept: What takes their place in each mode that is kept, ``(count, 2)``.
    """

    def __init__(self, modes: SampledModes, dropped: Array, kept: Array) -> None:
        assert modes.boundary.material is not None
        changes = (kept - dropped) / trace_scales(*modes.boundary.material)
        super().__init__(modes, ModalTerm(*changes.T))
        self.dropped, self.kept = dropped, kept
