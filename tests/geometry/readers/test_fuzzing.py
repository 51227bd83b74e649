"""Damaged files are read or refused with a ValueError: no other error, no crash and no hang."""

import os
import re
from contextlib import suppress

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import mesh
from dolfinx.io import XDMFFile

import dolfinx_pwdg as pw

from domain_checks import DATA, area

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 12))
NUMBERS = b"0 -1 1 2 3 7 0.5 nan inf 1e300 1e-300 2000000000 99999999999999999999 x".split()
SCRIPT = b"""SetFactory("OpenCASCADE"); /* a ring */ Disk(1) = {0, 0, 0, 1}; // 'unit'
Printf("%g", 1) > "log"; Physical Curve("rim", 2) = {1}; Mesh 2; Save "a.msh"; Exit;"""
MIXED = b"""<Xdmf><Domain><Grid><Geometry GeometryType="XY">
<DataItem Dimensions="5 2">0 0 1 0 1 1 0 1 2 0</DataItem></Geometry><Topology TopologyType="Mixed">
<DataItem Dimensions="13">2 2 4 2 5 0 1 2 3 4 1 4 2</DataItem></Topology>
<Attribute Name="a" Center="Cell"><DataItem Dimensions="3">7 1 2</DataItem></Attribute>
</Grid></Domain></Xdmf>"""


def damaged(data, rng):
    start, other = rng.integers(len(data), size=2)
    match rng.integers(6):
        case 0:
            return data[:start] + data[start + rng.integers(1, 30) :]
        case 1:
            return data[:start] + data[other : other + 30] + data[start:]
        case 2:
            return data[:start] + rng.bytes(2) + data[start + 2 :]
    numbers = list(re.finditer(rb"\d[\d.]*", data))
    number = numbers[int(len(numbers) * rng.random() ** 2)]  # Headers come first.
    return data[: number.start()] + NUMBERS[rng.integers(len(NUMBERS))] + data[number.end() :]


@pytest.mark.parametrize(
    "name", ["ok41.msh", "ok22.msh", "bin41.msh", "a.geo", "mixed.xdmf", "a.xdmf", "a.h5"]
)
def test_damaged_files(tmp_path, name):
    path = tmp_path / name
    if name.endswith(".msh"):
        path.write_bytes((DATA / name).read_bytes())
    elif name in ("a.xdmf", "a.h5"):
        with XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
            file.write_mesh(mesh.create_unit_square(MPI.COMM_SELF, 2, 2))
    else:
        path.write_bytes(SCRIPT if name == "a.geo" else MIXED)
    opened = tmp_path / name.replace(".h5", ".xdmf")
    data, rng = path.read_bytes(), np.random.default_rng(0)
    intact = area(pw.read_mesh(opened, MPI.COMM_SELF))
    for _ in range(ROUNDS):
        path.write_bytes(damaged(data, rng))
        with suppress(ValueError, FileNotFoundError):
            assert area(pw.read_mesh(opened, MPI.COMM_SELF, timeout=3)) > 0
    path.write_bytes(data)
    assert area(pw.read_mesh(opened, MPI.COMM_SELF)) == intact


@pytest.mark.parametrize("name", ["ok41.msh", "ok22.msh"])
def test_a_false_count_of_nodes(tmp_path, name):
    text = re.sub(r"(\$Nodes\n(\d+ )?)\d+", r"\g<1>2000000000", (DATA / name).read_text())
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match="declares 2,000,000,000 nodes"):
        pw.read_mesh(tmp_path / name, MPI.COMM_SELF)
