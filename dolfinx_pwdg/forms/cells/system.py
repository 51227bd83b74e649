"""This module exports the matrices and loads of both methods, for a user's own solver."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from dolfinx_pwdg.forms.cells.blocks import cell_system
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method


@dataclass(frozen=True)
class System:
    """The Galerkin system ``A c = f``, and the skeleton residual ``J = c*Mc − 2 Re c*d + γ``.

    `Helmholtz.assemble` returns it. These are the paper's (15) and (37).

    Coefficients are ordered rank by rank, and on a rank as DOLFINx orders the owned cells. With a
    DtN boundary, each matrix has extra rows and columns at its end for the Fourier coefficients;
    eliminating those gives the matrix of the coefficients alone.

    Attributes:
        A: The PWDG matrix.
        f: The load of the Galerkin system.
        M: The Gram matrix of the skeleton residual.
        d: The load of the normal equations ``M c = d``.
        gamma: The residual J(0) of the zero field.

    Examples:
        >>> ring = pw.annulus(0.5, 1.0, 8)
        >>> system = pw.Helmholtz(ring, 4.0, pw.Impedance(1.0)).assemble(pw.PlaneWaves(ring, 7))
        >>> system.A.getSize()
        (56, 56)
        >>> system.destroy()
    """

    A: PETSc.Mat
    f: PETSc.Vec
    M: PETSc.Mat
    d: PETSc.Vec
    gamma: float

    def destroy(self) -> None:
        """Free the PETSc objects. Collective."""
        for block in (self.A, self.f, self.M, self.d):
            block.destroy()


def assemble(discretisation: Discretisation) -> System:
    """Assemble the Galerkin system and the normal equations. Collective."""

    def equations(method: Method) -> tuple[PETSc.Mat, PETSc.Vec]:
        matrix = cell_system(discretisation, method).to_petsc()
        load = matrix.createVecLeft()
        load.array[: discretisation.traces.size] = discretisation.tested(
            discretisation.data, method
        )[:, 0]
        return matrix, load

    gamma = discretisation.comm.allreduce(
        float(np.vdot(discretisation.data, discretisation.data).real)
    )
    return System(*equations("galerkin"), *equations("least_squares"), gamma)
