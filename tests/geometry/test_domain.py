"""Domains from DOLFINx meshes keep their areas, lengths and tags, and bad meshes are refused."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.tools.compat import cell_nodes, ghosting_partitioner

from domain_checks import (
    CELLS,
    DATA,
    area,
    exactly,
    holds,
    length,
    model,
    solution_error,
    tagged_boundary,
    tagged_rectangle,
)
from problems import triangles
from stock_reader import model_to_mesh, read_from_msh

WORLD = MPI.COMM_WORLD


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "ghost_mode", "dtype"),
    [
        (CELLS[0], mesh.GhostMode.none, np.float64),
        (CELLS[0], mesh.GhostMode.shared_facet, np.float32),
        (CELLS[1], mesh.GhostMode.shared_facet, np.float64),
    ],
)
def test_tags_survive_wrapping(cell_type, ghost_mode, dtype):
    parts = tagged_rectangle(cell_type=cell_type, ghost_mode=ghost_mode, dtype=dtype)
    domain = pw.Domain(*parts, names={"left": (2, 5), "seam": 7, "floor": (1, 8)})
    assert [area(domain), area(domain, "left"), area(domain, 6)] == exactly([2, 0.5, 1.5])
    assert [length(domain), length(domain, "seam"), length(domain, "floor")] == exactly([6, 1, 2])
    assert solution_error(domain) < 1e-6

    # The tags are those of domain.mesh, ghosts included.
    grid, cells, facets = domain.mesh, domain.cell_tags, domain.facet_tags
    assert len(cells.indices) == len(cell_nodes(grid))
    x = mesh.compute_midpoints(grid, 2, cells.indices)[:, 0]
    assert np.array_equal(cells.values, np.where(x < 0.5, 5, 6))
    seam = mesh.locate_entities(grid, 1, lambda x: np.isclose(x[0], 0.5))
    assert np.array_equal(facets.find(7), np.sort(seam))


def test_a_suitable_mesh_is_used_as_it_is():
    grid = mesh.create_unit_square(WORLD, 4, 4)
    domain = pw.Domain(grid)
    assert domain.mesh is grid
    assert len(domain.cell_tags.indices) == len(domain.facet_tags.indices) == 0


@pytest.mark.parallel
def test_a_rank_may_have_no_cells():
    grid = triangles([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    arc = pw.Circle((0, 0), 1)
    facets = mesh.locate_entities_boundary(grid, 1, lambda x: x[0] + x[1] > 0.9)
    domain = pw.Domain(grid, None, mesh.meshtags(grid, 1, facets, 3), curves={3: arc})
    assert [area(domain), length(domain, 3)] == exactly([np.pi / 4, np.pi / 2])
    assert holds(domain, np.array([0.7 + 0.7j, 0.71 + 0.71j])).tolist() == [True, False]
    assert WORLD.allreduce(len(domain.facet_tags.indices)) == 1
    assert not len(domain.cell_tags.indices)
    assert solution_error(domain) < 1e-4


@pytest.mark.parallel
def test_a_refined_mesh():
    coarse = mesh.create_unit_square(WORLD, 3, 3)
    edges = mesh.locate_entities(coarse, 1, lambda x: x[0] < 0.4)
    for partitioner in (None, ghosting_partitioner()):
        domain = pw.Domain(mesh.refine(coarse, edges, partitioner=partitioner)[0])
        assert [area(domain), length(domain)] == exactly([1, 4])
        assert WORLD.size == 1 or WORLD.allreduce(domain.mesh.topology.index_map(2).num_ghosts)


@pytest.mark.parametrize("gdim", [2, 3])
@pytest.mark.parametrize("name", ["ok41", "reversed", "quad", "tri_o2", "quad_o2"])
def test_the_stock_reader_gives_the_same_domain(name, gdim):
    data = read_from_msh(DATA / f"{name}.msh", WORLD, gdim=gdim)
    domain = pw.Domain(data.mesh, data.cell_tags, data.facet_tags, names=data.physical_groups)
    ours = pw.read_mesh(DATA / f"{name}.msh")
    assert area(domain, "air") == exactly(area(ours))
    assert length(domain, "scatterer") == exactly(length(ours, "scatterer"))


@pytest.mark.parametrize(
    ("order", "quadrilaterals", "dtype"),
    [
        pytest.param(2, False, np.float64, marks=pytest.mark.parallel),
        (3, False, np.float64),
        (3, True, np.float64),
        (2, True, np.float32),
        (3, False, np.float32),
    ],
)
def test_facets_follow_high_order_nodes(order, quadrilaterals, dtype):
    with model(0.4, RecombineAll=quadrilaterals, ElementOrder=order) as m:
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        m.addPhysicalGroup(2, [1], 1)
        m.mesh.generate(2)
        grid = model_to_mesh(m, WORLD, 0, gdim=2, dtype=dtype).mesh
    domain = pw.Domain(grid)
    assert area(domain) == exactly(np.pi, 2e-4)
    assert np.array_equal(domain.sides.curve >= 0, domain.sides.neighbour_rank < 0)
    assert solution_error(domain) < 1e-6


def test_what_is_no_plane_mesh_is_refused():
    with pytest.raises(ValueError, match="read_mesh"):
        pw.Domain("disk.msh")
    with pytest.raises(ValueError, match="3D"):
        pw.Domain(mesh.create_unit_cube(WORLD, 1, 1, 1))
    with pytest.raises(ValueError, match="not in a plane"):
        pw.Domain(read_from_msh(DATA / "tilt60.msh", WORLD).mesh)


def test_wrong_tags_and_names_are_refused():
    grid, cells, facets = tagged_rectangle()
    for tags in [(facets, cells), (tagged_rectangle()[1], None), (cells.values, None)]:
        with pytest.raises(ValueError, match="cell_tags must be MeshTags"):
            pw.Domain(grid, *tags)
    for names in [{5: "left"}, ["left"], np.arange(2)]:
        with pytest.raises(ValueError, match="names must look like"):
            pw.Domain(grid, cells, names=names)
    with pytest.raises(ValueError, match=r"Unknown facet tag 'wall'.*7, 'floor' \(8\)"):
        pw.Domain(grid, cells, facets, names={"floor": 8}, curves={"wall": pw.Circle((0, 0), 1)})


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("points", "cells", "complaint"),
    [
        ([(0, 0), (1, 0), (2, 0), (1, 1)], [(0, 1, 2), (0, 2, 3)], r"degenerate cell at \(1, 0\)"),
        ([(0, 0), (1, 0), (0, 1), (np.nan, 1)], [(0, 1, 2), (1, 3, 2)], "not finite"),
        ([(0, 0), (1, 0), (0, 1), (0.2, 0.2)], [(0, 1, 2), (1, 3, 2)], "overlap"),
        ([(0, 0), (2, 0), (1, 0), (1, 1), (1, -1)], [(0, 1, 3), (0, 2, 4), (2, 1, 4)], "crack"),
    ],
    ids=["flat", "nan", "inverted", "hanging node"],
)
def test_bad_cells_are_refused(points, cells, complaint):
    grid = triangles(points, cells)
    with pytest.raises(ValueError, match=complaint):
        pw.Domain(grid)


def test_cells_may_meet_at_vertices_alone():
    """The black squares of a chessboard have no crack."""
    points = [(i, j) for i in range(5) for j in range(5)]
    black = [5 * i + j for i, j in np.ndindex(4, 4) if (i + j) % 2]
    cells = [(v, v + w, v + 6) for v in black for w in (1, 5)]
    assert area(pw.Domain(triangles(points, cells))) == exactly(8)


def test_a_slit_must_be_tagged():
    points = [(-2, 0), (-1, 0), (0, 0), (0, 0), (1, 0), (2, 0), (0, 1), (0, -1)]
    cells = [(0, 1, 6), (1, 2, 6), (2, 4, 6), (4, 5, 6), (0, 1, 7), (1, 3, 7), (3, 4, 7), (4, 5, 7)]
    grid = triangles(points, cells)
    with pytest.raises(ValueError, match="crack.*slit"):
        pw.Domain(grid)
    domain = pw.Domain(grid, None, tagged_boundary(grid))
    assert length(domain) == exactly(4 + 4 * np.sqrt(5))
    assert solution_error(domain) < 1e-4


def test_a_large_mesh():
    domain = pw.Domain(mesh.create_unit_square(WORLD, 150, 150))
    assert length(domain) == exactly(4)
