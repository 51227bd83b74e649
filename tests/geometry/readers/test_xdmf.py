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
