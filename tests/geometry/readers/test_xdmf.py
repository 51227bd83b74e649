"""XDMF meshes, whole and damaged."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx.io import XDMFFile

import dolfinx_pwdg as pw

from domain_checks import DATA, area, exactly, length, model
from mesh_files import expected, field, in_parallel
from stock_reader import model_to_mesh, read_from_msh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WORLD = MPI.COMM_WORLD


def write_xdmf(path, name="ok41", encoding=XDMFFile.Encoding.HDF5, gdim=2):
    data = read_from_msh(DATA / f"{name}.msh", WORLD, gdim=gdim)
    data.mesh.topology.create_connectivity(1, 2)
    with XDMFFile(WORLD, path, "w", encoding) as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    return path


@pytest.mark.parametrize(
    ("name", "gdim"),
    [in_parallel("ok41", 2), ("z1", 3), ("quad", 2), ("tri_o2", 2), ("quad_o2", 2)],
)
def test_xdmf(shared_tmp, name, gdim):
    domain = pw.read_mesh(write_xdmf(shared_tmp / "maillé 1.xdmf", name, gdim=gdim))
    assert field(domain, 11, 12, 1) == exactly(field(pw.read_mesh(DATA / f"{name}.msh")), 1e-9)


def test_xdmf_as_text(shared_tmp):
    path = write_xdmf(shared_tmp / "a.xdmf", encoding=XDMFFile.Encoding.ASCII)
    assert field(pw.read_mesh(path), 11, 12, 1) == expected()


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_cubic_xdmf(shared_tmp, quadrilaterals):
    with model(0.4, RecombineAll=quadrilaterals, ElementOrder=3) as m:
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        m.addPhysicalGroup(2, [1], 1)
        m.mesh.generate(2)
        grid = model_to_mesh(m, WORLD, 0, gdim=2).mesh
    with XDMFFile(WORLD, shared_tmp / "a.xdmf", "w") as file:
        file.write_mesh(grid)
    assert area(pw.read_mesh(shared_tmp / "a.xdmf")) == exactly(area(pw.Domain(grid)))


def test_xdmf_of_mixed_cells_as_meshio_writes_it(written):
    text = """<Xdmf Version="3.0"><Domain><Grid Name="Grid">
      <Geometry GeometryType="XY">
        <DataItem Dimensions="5 2">0 0 1 0 1 1 0 1 2 0</DataItem></Geometry>
      <Topology TopologyType="Mixed" NumberOfElements="3">
        <DataItem Dimensions="13">2 2 4 2 5 0 1 2 3 4 1 4 2</DataItem></Topology>
      <Attribute Name="gmsh:physical" Center="Cell">
        <DataItem Dimensions="3">7 1 2</DataItem></Attribute>
    </Grid></Domain></Xdmf>"""
    domain = pw.read_mesh(written("a.xdmf", text))
    assert [area(domain, 1), area(domain, 2), length(domain, 7)] == exactly([1, 0.5, np.sqrt(2)])


def test_damaged_xdmf(written, shared_tmp):
    path = write_xdmf(shared_tmp / "a.xdmf")
    with pytest.raises(ValueError, match="b.xdmf: the file is damaged"):
        pw.read_mesh(written("b.xdmf", path.read_bytes()[:-40]))
    with pytest.raises(FileNotFoundError, match="a.h5"):
        pw.read_mesh(written("elsewhere/a.xdmf", path.read_bytes()))
    written("a.h5", (shared_tmp / "a.h5").read_bytes()[:3000])
    with pytest.raises(ValueError, match="a.h5, which is damaged"):
        pw.read_mesh(path)


PLAIN = """<Xdmf Version="3.0"><Domain><DataItem Name="x" Dimensions="8">0 0 2 0 2 1 0 3</DataItem>
  <Grid><Topology TopologyType="Triangle"><DataItem Dimensions="6">0 1 2 0 2 3</DataItem></Topology>
  <Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 2 0 2 1 0 3</DataItem></Geometry>
  <Attribute Name="tags" Center="Cell"><DataItem Dimensions="2">1 2</DataItem></Attribute>
</Grid></Domain></Xdmf>"""
POINTS, CELLS = 'Dimensions="4 2">0 0 2 0 2 1 0 3', '><DataItem Dimensions="6">0 1 2 0 2 3'
COLUMNS = 'Dimensions="4">0 2 2 0</DataItem><DataItem Dimensions="4">0 0 1 3'
BINARY = 'Dimensions="4 2" Format="Binary" Precision="8" Endian="Big" Seek="8">x.bin'
SPELLINGS = {
    "Type": {"TopologyType": "Type", "GeometryType": "Type", "Center": 'Type="Scalar" Center'},
    "cases": {"Triangle": "TRIANGLE", "XY": "xy", "Cell": "cell", POINTS: f'Format="xml" {POINTS}'},
    "BaseOffset": {CELLS: ' BaseOffset="1"><DataItem Dimensions="6">1 2 3 1 3 4'},
    "mixed": {"Triangle": "Mixed", CELLS: ' Offset="1"><DataItem Dimensions="8">4 1 2 3 4 1 3 4'},
    "Order": {
        "Triangle": "Quadrilateral",
        CELLS: ' Order="0 1 3 2"><DataItem Dimensions="8">0 1 5 4 4 2 5 3',
        POINTS: 'Dimensions="6 2">0 0 2 0 2 1 0 3 2 0.5 0 0.5',
    },
    "columns": {"XY": "X_Y", POINTS: COLUMNS},
    "binary": {POINTS: BINARY},
    "reference": {POINTS: 'Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]'},
    "short reference": {POINTS: 'Reference="/Xdmf/Domain/DataItem[1]">'},
    "collection": {"<Grid>": '<Grid GridType="Collection"><Grid>', "</Grid>": "</Grid></Grid>"},
}


def respelt(written, changes):
    text = PLAIN
    for old, new in changes.items():
        text = text.replace(old, new)
    written("x.bin", np.array([9, 0, 0, 2, 0, 2, 1, 0, 3], ">f8").tobytes())
    return pw.read_mesh(written("a.xdmf", text))


@pytest.mark.parametrize("name", SPELLINGS)
def test_other_legal_spellings(written, name):
    domain = respelt(written, SPELLINGS[name])
    assert [area(domain, 1), area(domain, 2)] == exactly([1, 3])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({CELLS: f' BaseOffset="1"{CELLS}'}, "nodes that it does not hold"),
        ({CELLS: f' BaseOffset="one"{CELLS}'}, "BaseOffset 'one'"),
        ({CELLS: f' Order="0 0 1"{CELLS}'}, "Order does not list"),
        ({"XY": "VXVY"}, "has the type VXVY"),
        ({POINTS: BINARY.replace('Seek="8"', 'Seek="16"')}, "not the size"),
        ({POINTS: 'Reference="/Xdmf/Domain/Grid/Geometry/DataItem">'}, "leads to no data"),
    ],
)
def test_spellings_that_make_no_sense(written, changes, cause):
    with pytest.raises(ValueError, match=cause):
        respelt(written, changes)
