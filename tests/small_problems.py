"""Small problems for the tests of assembly and of the solvers."""

import numpy as np
from mpi4py import MPI

import dolfinx_pwdg as pw

import problems as paper
from meshing import rectangle

POINTS = np.array([[0.6, 0.2, 0.55], [0.3, 0.7, 0.8]])
PLAIN_LU = {"ksp_type": "preonly", "pc_type": "lu"}


def ring_problem(comm=MPI.COMM_WORLD, sectors=7, layers=2):
    boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
    return pw.Helmholtz(
        pw.annulus(0.5, 1, sectors, layers, comm), 9, boundary, source=pw.PlaneWave(1)
    )


def two_cells(comm):
    return paper.dirichlet_problem(rectangle(1, comm=comm), 9, paper.hankel_sources(9, (-1, 0)))
