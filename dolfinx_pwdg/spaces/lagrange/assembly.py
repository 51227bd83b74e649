"""The assembly of cell matrices by DOLFINx, on a mesh that consists of the reference triangle.

A cell of our mesh is the image of the reference triangle under a map F that follows the exact
curves, which the polynomial geometry of a DOLFINx mesh cannot represent. So each integral is pulled
back to the reference triangle. With the Jacobian matrix J of F,

    ∫ (∇u·∇v − κ² u v) / ρ  =  ∫ ∇v·G∇u − m u v,    G = det J (JᵀJ)⁻¹ / ρ,    m = det J κ² / ρ.

G and m enter the UFL form as a coefficient in a quadrature element, so one compiled form serves
every cell and every material.
"""

import platform
from typing import Any

import numpy as np
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import fem, mesh

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS
from dolfinx_pwdg.spaces.lagrange.form_cache import compiled_form
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.communicators import require_communicators
from dolfinx_pwdg.tools.compiled import processor


class CellAssembler:
    """An assembler of the matrix of ``∫ ∇v·G∇u − m u v`` on each cell, for one degree.

    Every rank has its own mesh of one triangle, and assembles on it once for each cell. A mesh of
    many disjoint triangles is slower at high degrees, because DOLFINx would then build a sparsity
    pattern for all their dense blocks. The DOLFINx objects hold a few MPI communicators, so only
    one assembler should be made for each degree. Making one is collective, since it compiles.

    Args:
        comm: The ranks that compile the forms together.
        element: A discontinuous Basix element, whose unknowns DOLFINx numbers as Basix does.
        points: The quadrature points ξ + iη, ``(q,)``.
        weights: The quadrature weights, ``(q,)``.
    """

    def __init__(
        self, comm: MPI.Comm, element: ufl.AbstractFiniteElement, points: Array, weights: Array
    ) -> None:
        require_communicators(comm)
        # The arguments go by keyword, since DOLFINx 0.9 has e and x in the other order.
        triangle = mesh.create_mesh(
            MPI.COMM_SELF,
            np.array([[0, 1, 2]]),
            e=ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))),
            x=np.array(as_rows(REFERENCE_CORNERS[3])),
        )
        at_points = basix.ufl.quadrature_element(
            "triangle", (4,), points=as_rows(points), weights=weights
        )
        space = fem.functionspace(triangle, element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        # The forms are real because real kernels are several times quicker than complex ones, and
        # most materials have no loss.
        c = fem.Function(fem.functionspace(triangle, at_points), dtype=np.float64)
        G = ufl.as_matrix([[c[0], c[1]], [c[1], c[2]]])
        stiffness, mass, flags = ufl.dot(G * ufl.grad(u), ufl.grad(v)), c[3] * u * v, _flags(comm)
        self._whole_form = compiled_form(comm, (stiffness - mass) * ufl.dx, np.float64, flags)
        self._mass_form = compiled_form(comm, -mass * ufl.dx, np.float64, flags)
        self._coefficient, self._matrix = c, fem.create_matrix(self._whole_form)
        self._size = space.dofmap.index_map.size_local
        # Each of these matrices has one of G₁₁, G₁₂ and G₂₂ equal to 1, and all else 0.
        self._unit_stiffnesses = np.array(
            [self._assemble(self._whole_form, unit).copy() for unit in np.eye(3, 4)]
        )

    def matrices(self, coefficients: Array) -> Array:
        """Return the cell matrices ``(cells, n, n)``, which are real if the coefficients are.

        Args:
            coefficients: G₁₁, G₁₂, G₂₂ and m at the quadrature points, ``(cells, q, 4)``.
        """
        real = self._real_matrices(coefficients.real)
        if coefficients.imag.any():
            return real + 1j * self._real_matrices(coefficients.imag)
        return real

    def _real_matrices(self, coefficients: Array) -> Array:
        # On a straight cell of one density G is constant. The stiffness matrix is then a sum of
        # three known matrices, and only the much cheaper mass term needs quadrature.
        constant = (coefficients[..., :3] == coefficients[:, :1, :3]).all(axis=(1, 2))
        result = np.tensordot(coefficients[:, 0, :3] * constant[:, None], self._unit_stiffnesses, 1)
        for cell in np.flatnonzero(coefficients.any(axis=(1, 2))):
            form = self._mass_form if constant[cell] else self._whole_form
            result[cell] += self._assemble(form, coefficients[cell])
        return result

    def _assemble(self, form: Any, coefficients: Array) -> Array:
        """Return the matrix ``(n, n)`` of one cell, as a view that the next call overwrites."""
        self._coefficient.x.array.reshape(-1, 4)[:] = coefficients
        entries = self._matrix.data
        entries[:] = 0
        fem.assemble_matrix(self._matrix, form)
        # The matrix of one cell has no zero in its pattern, so its CSR entries are its rows.
        return entries.reshape(self._size, self._size)


def _flags(comm: MPI.Comm) -> list[str]:
    """Return the flags with which the C compiler optimises the forms. Collective."""
    # Reordering sums saves a third of the time. The flag -ffast-math would allow that too, but a
    # library built with it can change the floating-point mode of the whole process.
    flags = [
        "-O3",
        "-funroll-loops",
        "-fassociative-math",
        "-fno-signed-zeros",
        "-fno-trapping-math",
    ]
    host = processor()
    if len(set(comm.allgather(host))) == 1 and platform.machine() == "x86_64":
        # The macro is unused. It makes the kind of processor a part of the key in the cache.
        flags += ["-march=native", f"-DPROCESSOR_{host}"]
    return flags
