"""Small domains, and measures of a domain that have independent values."""

from contextlib import contextmanager

import gmsh
import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.geometry.locate import locate

from meshing import ROOT

WORLD = MPI.COMM_WORLD
DATA = ROOT / "tests" / "data" / "meshes"
CELLS = [mesh.CellType.triangle, mesh.CellType.quadrilateral]


@contextmanager
def model(size, **options):
    """An empty gmsh model, with a cell size and other ``Mesh`` options."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in {"MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        yield gmsh.model
    finally:
        gmsh.finalize()


def area(domain, tag=None):
    patch = domain.sides.patch
    cells = np.arange(len(patch.corners)) if tag is None else np.flatnonzero(domain.cells_in(tag))
    return domain.comm.allreduce(cell_quadrature(patch, cells, 30)[1].sum())


def length(domain, tag=None):
    """Of a group, or of the boundary."""
    outside = domain.sides.neighbour_rank < 0
    flat = np.flatnonzero(outside if tag is None else domain.sides_in(tag))
    weights = domain.sides.quadrature(flat, np.full(len(flat), 30))[2].sum(axis=1)
    return domain.comm.allreduce(weights @ np.where(outside.ravel()[flat], 1, 0.5))


def holds(domain, points):
    return domain.comm.allreduce(1 * (locate(domain.sides, points)[0] >= 0)) > 0


def solution_error(domain, directions=15):
    """Of a solve whose data use the normals, and whose field is not in the space."""
    d = np.array([np.cos(1), np.sin(1), 0])

    def wave(x):
        return np.exp(2j * d @ x)

    problem = pw.Helmholtz(domain, 2.0, pw.Impedance(lambda x, n: 2j * (d @ n + 1) * wave(x)))
    return problem.solve(pw.PlaneWaves(domain, directions)).error(wave)


def exactly(value, rel=1e-12):
    return pytest.approx(value, rel=rel, abs=0)


def tagged_boundary(grid):
    grid.topology.create_connectivity(1, 2)
    return mesh.meshtags(grid, 1, mesh.exterior_facet_indices(grid.topology), 1)


def tagged_rectangle(**options):
    """2 by 1, with cell tags 5 and 6 either side of x = 0.5, and facet tags 7 there, 8 at y = 0."""
    grid = mesh.create_rectangle(WORLD, [[0, 0], [2, 1]], [4, 3], **options)
    cells = mesh.locate_entities(grid, 2, lambda x: x[0] > -1)
    values = np.where(mesh.compute_midpoints(grid, 2, cells)[:, 0] < 0.5, 5, 6).astype(np.int32)
    facets = mesh.locate_entities(grid, 1, lambda x: x[0] > -1)
    grid.topology.create_connectivity(1, 2)
    x, y, _ = mesh.compute_midpoints(grid, 1, facets).T
    marks = (7 * np.isclose(x, 0.5) + 8 * np.isclose(y, 0)).astype(np.int32)
    facet_tags = mesh.meshtags(grid, 1, facets[marks > 0], marks[marks > 0])
    return grid, mesh.meshtags(grid, 2, cells, values), facet_tags
