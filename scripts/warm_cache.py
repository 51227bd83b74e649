"""Compile the package's loops now, by one small solve, so that numba keeps them for later runs."""

from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw

square = pw.Domain(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2))
pw.Helmholtz(square, 3.0, pw.Impedance(1.0)).solve(tol=1e-3)
