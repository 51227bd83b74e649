"""Peer: DOLFINx's high-order Lagrange elements. Runs in the project's own environment."""

from protocol import SOURCE, Solved, main  # isort: split

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import ufl
from dolfinx import fem, mesh

OPTIMISED = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


def impedance_data(square, wavenumber):
    offset = ufl.SpatialCoordinate(square) - ufl.as_vector(SOURCE)
    r = ufl.real(ufl.sqrt(ufl.dot(offset, offset)))
    z = wavenumber * r
    h0, h1 = (ufl.bessel_J(m, z) - 1j * ufl.bessel_Y(m, z) for m in (0, 1))
    return wavenumber * (1j * h0 - ufl.dot(offset, ufl.FacetNormal(square)) / r * h1)


def real_matrix(form):
    """Assemble in real arithmetic, which is several times quicker than in complex."""
    return fem.assemble_matrix(fem.form(form, dtype=np.float64, jit_options=OPTIMISED)).to_scipy()


def solve_symmetric(matrix, load):
    """Solve by MUMPS's LDLᵀ, which suits a complex symmetric matrix and is quicker than LU."""
    csr = matrix.indptr, matrix.indices, matrix.data
    A = PETSc.Mat().createAIJWithArrays(matrix.shape, csr, comm=MPI.COMM_SELF)
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.PC().create(MPI.COMM_SELF)
    solver.setOperators(A)
    solver.setType("cholesky")
    solver.setFactorSolverType("mumps")
    x, b = A.createVecs()
    b.array[:] = load
    solver.apply(b, x)
    coefficients = x.array.copy()
    for item in (solver, A, x, b):
        item.destroy()
    return coefficients


def solve(wavenumber, order, cells):
    """Quadrilaterals of degree `order`, with MUMPS's symmetric factorisation."""
    corners = [[-1.0, -1.0], [1.0, 1.0]]
    square = mesh.create_rectangle(MPI.COMM_SELF, corners, [cells] * 2, mesh.CellType.quadrilateral)
    space = fem.functionspace(square, ("Lagrange", order))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx, ds = ufl.dx(degree=2 * order), ufl.ds(degree=2 * order + 4)
    matrix = real_matrix((ufl.dot(ufl.grad(u), ufl.grad(v)) - wavenumber**2 * u * v) * dx)
    matrix = matrix + 1j * wavenumber * real_matrix(u * v * ds)
    load = fem.assemble_vector(fem.form(ufl.inner(impedance_data(square, wavenumber), v) * ds))
    coefficients = solve_symmetric(matrix, load.array)

    def sample(reference):
        every = np.arange(cells**2, dtype=np.int32)
        points = fem.Expression(ufl.SpatialCoordinate(square), reference).eval(square, every).real
        basis = space.element.basix_element.tabulate(0, reference)[0, :, :, 0]
        return points[..., 0], points[..., 1], coefficients[space.dofmap.list] @ basis.T

    return Solved(len(coefficients), sample)


if __name__ == "__main__":
    main(solve)
