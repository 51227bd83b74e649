"""The example meshes, and a solution by which to compare what was read."""

import functools

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from domain_checks import DATA
from meshing import ROOT

WORLD = MPI.COMM_WORLD
EXAMPLES = ROOT / "meshes"
POINTS = np.array([[0.71, -0.2, 0.1], [0.13, 0.8, -0.6]])
OK41 = (DATA / "ok41.msh").read_bytes()
DISK = (EXAMPLES / "disk.geo").read_text()


def in_parallel(*values):
    return pytest.param(*values, marks=pytest.mark.parallel)


@pytest.fixture
def written(shared_tmp):
    """Writes a file that all ranks see, and returns its path."""

    def write(name, content):
        path = shared_tmp / name
        if WORLD.rank == 0:
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        WORLD.Barrier()
        return path

    return write


def cell_count(domain):
    return domain.mesh.topology.index_map(2).size_global


def field(domain, inner="scatterer", outer="outer", air="air"):
    """Values of a solution that depends on every tag."""
    boundary = {inner: pw.Dirichlet(1.0), outer: pw.Impedance()}
    return pw.Helmholtz(domain, {air: 3.0}, boundary).solve(pw.PlaneWaves(domain, 5))(POINTS)


@functools.cache
def expected():
    return pytest.approx(field(pw.read_mesh(DATA / "ok41.msh", MPI.COMM_SELF)), abs=1e-10)
