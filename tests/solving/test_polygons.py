"""A polygon that stands for a circle gets a warning."""

import re

import numpy as np
import pytest
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import mesh

import dolfinx_pwdg as pw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def polygon(sides, center=2 + 1j, radius=0.5, **options):
    z = center + radius * np.r_[np.exp(2j * np.pi * np.arange(sides) / sides), 0]
    cells = np.array([[j, (j + 1) % sides, sides] for j in range(sides)])
    own = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    grid = mesh.create_mesh(MPI.COMM_WORLD, cells[own], e=element, x=np.c_[z.real, z.imag][own])
    grid.topology.create_connectivity(1, 2)
    tags = mesh.meshtags(grid, 1, mesh.exterior_facet_indices(grid.topology), 4)
    return pw.Domain(grid, facet_tags=tags, names={"wall": 4}, **options)


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_polygon_that_stands_for_a_circle_warns():
    def solve(domain, tol):
        return pw.Helmholtz(domain, 2, pw.Impedance(1)).solve(tol=tol)

    advice = re.escape("curves={'wall': Circle((2, 1), 0.5)}")
    with pytest.warns(UserWarning, match=advice):
        solve(polygon(12), 1e-2)
    solve(polygon(12), 0.1)
    solve(polygon(6), 1e-2)
    solve(polygon(12, curves={"wall": pw.Circle((2, 1), 0.5)}), 1e-2)
