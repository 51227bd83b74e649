"""XDMF as meshio writes it: compressed, with several attributes, and the facets apart."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from domain_checks import area, exactly, length

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = np.array([[0, 0], [3, 0], [3, 1], [0, 2.0]]) / 7
LINES = np.array([[0, 1], [2, 1], [3, 0]])
ORDER = np.array([2, 0, 3, 1])
OTHER = np.vstack([[9, 9], POINTS[ORDER]]).astype(np.float32), 1 + np.argsort(ORDER)[LINES]
TRIANGLES = [("triangle", [[0, 1, 2], [0, 2, 3]])]
FILES = {
    "cells": (POINTS, TRIANGLES, {"material": [[1, 2]], "quality": [[0.5, 0.7]]}),
    "two": (POINTS, TRIANGLES, {"partition": [[2, 1]], "material": [[1, 2]]}),
    "same": (POINTS, [("line", LINES)], {"walls": [[5, 6, 7]]}),
    "renumbered": (OTHER[0], [("line", OTHER[1])], {"walls": [[5, 6, 7]]}),
    "stray": (OTHER[0], [("line", [*OTHER[1], [0, 1]])], {"walls": [[5, 6, 7, 8]]}),
    "foreign": (2 * POINTS, [("line", LINES)], {"walls": [[5, 6, 7]]}),
}
# In a process of its own, since h5py may clash with DOLFINx.
WRITE = """
import pickle, sys, h5py, meshio
for name, (points, cells, data) in pickle.load(sys.stdin.buffer).items():
    meshio.write_points_cells(name + ".xdmf", points, cells, cell_data=data)
with h5py.File("hollow.h5", "w") as file:
    file.create_dataset("data0", (10**8, 2), float, chunks=True)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("xdmf")
    subprocess.run([sys.executable, "-c", WRITE], input=pickle.dumps(FILES), cwd=folder, check=True)
    return folder


def read(folder, name, facets=None, **options):
    facets = facets and folder / f"{facets}.xdmf"
    return pw.read_mesh(folder / f"{name}.xdmf", MPI.COMM_SELF, facets=facets, **options)


@pytest.mark.parametrize("facets", ["same", "renumbered"])
def test_facets_from_a_second_file(folder, facets):
    domain = read(folder, "cells", facets)
    assert [area(domain, 1), area(domain, 2)] == exactly([1.5 / 49, 3 / 49])
    assert [length(domain, tag) for tag in (5, 6, 7)] == exactly([3 / 7, 1 / 7, 2 / 7])


def test_facets_that_do_not_belong(folder):
    with pytest.warns(UserWarning, match="group 8 has lines that lie on no cell"):
        assert length(read(folder, "cells", "stray"), 5) == exactly(3 / 7)
    with pytest.raises(ValueError, match="foreign.xdmf: none of its lines is a facet"):
        read(folder, "cells", "foreign")
    with pytest.raises(ValueError, match="two.xdmf: it has no lines with tags"):
        read(folder, "cells", "two")
    with pytest.raises(FileNotFoundError, match="absent.xdmf"):
        read(folder, "cells", "absent")


def test_several_attributes(folder):
    with pytest.warns(UserWarning, match="'partition', 'material'.*cell_tags="):
        assert area(read(folder, "two"), 1) == exactly(3 / 49)
    assert area(read(folder, "two", cell_tags="material"), 1) == exactly(1.5 / 49)
    with pytest.raises(ValueError, match="no cell attribute 'metal'.*'partition', 'material'"):
        read(folder, "two", cell_tags="metal")


@pytest.mark.parametrize(
    ("points", "complaint"), [(10**8, "more numbers than it holds"), (10**12, "max_cells")]
)
def test_declared_sizes(folder, points, complaint):
    text = (folder / "cells.xdmf").read_text().replace("cells.h5", "hollow.h5")
    (folder / "hollow.xdmf").write_text(text.replace('"4 2"', f'"{points} 2"'))
    with pytest.raises(ValueError, match=complaint):
        read(folder, "hollow")
