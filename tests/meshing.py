"""Small meshes that several test modules share."""

import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw

ROOT = Path(__file__).parents[1]


@cache
def example(name):
    """A geometry of meshes/."""
    return pw.read_mesh(ROOT / "meshes" / f"{name}.geo")


def tagged(n, *, size=(1.0, 1.0), cells=None, facets=None, cell="triangle"):
    """A rectangle of n[0] × n[1] boxes, with tags ``{number: test of midpoints}``."""
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], size], n, getattr(mesh.CellType, cell))

    def tags(dim, tests):
        grid.topology.create_connectivity(dim, 2)
        index_map = grid.topology.index_map(dim)
        entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        x = mesh.compute_midpoints(grid, dim, entities).T
        values = np.zeros(len(entities), dtype=np.int32)
        for number, test in (tests or {}).items():
            values[test(x)] = number
        return mesh.meshtags(grid, dim, entities[values > 0], values[values > 0])

    return pw.Domain(grid, tags(2, cells), tags(1, facets))


def from_script(text, comm=MPI.COMM_WORLD):
    """The domain of a gmsh script."""
    with TemporaryDirectory() as folder:
        Path(folder, "script.geo").write_text(text)
        return pw.read_mesh(Path(folder, "script.geo"), comm)


def with_materials(text, comm=MPI.COMM_WORLD):
    """The domain of a gmsh script, whose plane surfaces get the tags 1, 2, … in turn."""
    surfaces = enumerate(re.findall(r"Plane Surface\((\d+)", text), 1)
    return from_script(
        text + "".join(f"Physical Surface({j}) = {{{n}}};" for j, n in surfaces), comm
    )


def at_x(*places):
    return lambda x: np.isclose(x[0][:, None], places).any(axis=1)


def rectangle(n, cell="triangle", *, size=(1.0, 1.0), seed=None, comm=MPI.COMM_WORLD):
    """(0, width) × (0, height), with its inner vertices shaken if there is a seed."""
    grid = mesh.create_rectangle(comm, [[0, 0], size], [n, n], getattr(mesh.CellType, cell))
    if seed is not None:
        shifts = np.random.default_rng(seed).uniform(-0.2, 0.2, (n + 1, n + 1, 2))
        shifts[[0, -1]] = shifts[:, [0, -1]] = 0
        i, j = np.rint(grid.geometry.x[:, :2] * n / size).astype(int).T
        grid.geometry.x[:, :2] += shifts[i, j] * size / n
    return pw.Domain(grid)
