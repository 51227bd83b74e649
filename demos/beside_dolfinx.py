"""Solve one problem by fundamental solutions and by Lagrange elements, and compare them in UFL.

    mpirun -n 2 python demos/beside_dolfinx.py

A Gaussian patch of the left wall of a square radiates; all walls have ∂n u + iκu = g.
"""

import numpy as np
from mpi4py import MPI

import dolfinx
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import dolfinx_pwdg as pw

k = 20.0
square = mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
V = fem.functionspace(square, ("Lagrange", 6))


def patch(x, exp):
    return k * exp(-40 * (x[0] ** 2 + (x[1] - 0.5) ** 2))


def integral(form):
    return square.comm.allreduce(fem.assemble_scalar(fem.form(form)))


# Fundamental solutions, interpolated into V.
problem = pw.Helmholtz(pw.Domain(square), k, pw.Impedance(lambda x, n: patch(x, np.exp)))
solution = problem.solve(tol=1e-6)
solution.plot("results/beside_dolfinx.png", mesh=True)
waves = solution.to_function(V)

# Lagrange elements.
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
g = patch(ufl.SpatialCoordinate(square), ufl.exp)
prefix = {} if dolfinx.__version__.startswith("0.9.") else {"petsc_options_prefix": "lagrange_"}
lagrange = LinearProblem(
    (ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * ufl.inner(u, v)) * ufl.dx
    + 1j * k * ufl.inner(u, v) * ufl.ds,
    ufl.inner(g, v) * ufl.ds,
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    **prefix,
).solve()

gap = integral(ufl.inner(waves - lagrange, waves - lagrange) * ufl.dx).real
size = integral(ufl.inner(waves, waves) * ufl.dx).real
supplied = integral(ufl.inner(g, waves) * ufl.ds).imag
absorbed = integral(k * ufl.inner(waves, waves) * ufl.ds).real
if square.comm.rank == 0:
    print(f"relative L2 difference {np.sqrt(gap / size):.1e}")
    print(f"power supplied {supplied:.6f}, absorbed {absorbed:.6f}")
