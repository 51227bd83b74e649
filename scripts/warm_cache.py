"""Solve and plot once, so that numba keeps its compiled loops and Matplotlib its list of fonts."""

from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw

square = pw.Domain(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2))
u = pw.Helmholtz(square, 3.0, pw.Impedance(1.0)).solve(tol=1e-3)
with TemporaryDirectory() as folder:
    u.plot(Path(folder, "field.png"))
