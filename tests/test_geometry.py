"""Domains against independent facts: areas, perimeters, and which side of a curve a point is on."""

from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import ellipe

from dolfinx import mesh
from dolfinx.io.gmsh import model_to_mesh, read_from_msh

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.cellmap import cell_quadrature
from dolfinx_pwdg.geometry.locate import locate

from problems import triangles

WORLD = MPI.COMM_WORLD
DATA = Path(__file__).parent / "data" / "meshes"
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
    outside = domain.sides.twin_rank < 0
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


def curve(function):
    """The Curve of a complex function."""
    return pw.Curve(lambda t: np.stack([function(t).real, function(t).imag]))


def tagged_boundary(grid):
    grid.topology.create_connectivity(1, 2)
    return mesh.meshtags(grid, 1, mesh.exterior_facet_indices(grid.topology), 1)


def fan(outline, center=0j, comm=WORLD):
    """Triangles from a centre to a closed outline, whose facets have the tag 1."""
    z, n = np.append(outline, center), len(outline)
    cells = [(j, (j + 1) % n, n) for j in range(n)]
    grid = triangles(np.stack([z.real, z.imag], axis=1), cells, comm)
    return grid, None, tagged_boundary(grid)


# DOLFINx meshes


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
    assert len(cells.indices) == len(grid.geometry.dofmaps[0])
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
    for partitioner in (None, mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)):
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
    assert np.array_equal(domain.sides.curve >= 0, domain.sides.twin_rank < 0)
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


# Circle, Curve and annulus


@pytest.mark.parametrize(
    ("sectors", "layers"), [pytest.param(3, 1, marks=pytest.mark.parallel), (4, 3), (17, 2)]
)
def test_annulus(sectors, layers):
    domain = pw.annulus(0.5, 1, sectors, layers)
    assert area(domain) == exactly(0.75 * np.pi)
    assert [length(domain, "inner"), length(domain, "outer")] == exactly([np.pi, 2 * np.pi])
    rng = np.random.default_rng(sectors)
    radii = np.append(rng.uniform(0, 1.2, 400), np.outer([0.5, 1], [1 - 1e-7, 1 + 1e-7] * 50))
    points = radii * np.exp(2j * np.pi * rng.random(len(radii)))
    assert np.array_equal(holds(domain, points), (radii > 0.5) & (radii < 1))
    cells, _ = locate(domain.sides, points)
    found = np.stack([points[cells >= 0], domain.sides.centers[cells[cells >= 0]]])
    assert np.array_equal(*np.angle(found) % (2 * np.pi) // (2 * np.pi / sectors))


@pytest.mark.parametrize(
    "arguments", [(1, 0.5, 8), (0, 1, 8), (0.5, 1, 2), (0.5, 1, 8.0), (0.5, 1, 8, 0)]
)
def test_bad_annulus(arguments):
    with pytest.raises(ValueError, match="annulus needs|must be an integer"):
        pw.annulus(*arguments)


PARAMETERS = {
    "plain": lambda t: t,
    "seam inside a facet": lambda t: t + 0.3721,
    "reversed": lambda t: 0.81 - t,
    "uneven": lambda t: t + 0.14 * np.sin(2 * np.pi * t),
    "faster at the end": lambda t: 0.05 + (t + 2 * t**2) / 3,
    "at rest at the seam": lambda t: t**2 * (3 - 2 * t),
}


@pytest.mark.parametrize("seed", range(len(PARAMETERS)), ids=PARAMETERS)
def test_a_closed_curve_in_any_parametrisation(seed):
    rng = np.random.default_rng(seed)
    depth, lobes, phase = rng.uniform(0.05, 0.2), rng.integers(2, 5), rng.uniform(0, 6)

    def star(s):
        return (1 + depth * np.cos(2 * np.pi * lobes * s + phase)) * np.exp(2j * np.pi * s)

    parameter = list(PARAMETERS.values())[seed]
    vertices = star(np.append(0, np.arange(1, 9) + rng.uniform(-0.2, 0.2, 8)) / 9)
    domain = pw.Domain(*fan(vertices), curves={1: curve(lambda t: star(parameter(t)))})
    # A facet across the seam has a jump in its speed, which Gauss's rule feels.
    assert area(domain) == exactly(np.pi * (1 + depth**2 / 2), 1e-2 if seed == 4 else 1e-11)
    scales = 1 + rng.choice([-1, 1], 500) * 10 ** rng.uniform(-7, -0.2, 500)
    assert np.array_equal(holds(domain, scales * star(rng.random(500))), scales < 1)
    assert solution_error(domain, 21) < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELLS)
def test_an_open_curve_on_an_interface(cell_type):
    """The bulges of a sine between the vertices move area from one material to the other."""
    parts = tagged_rectangle(cell_type=cell_type)
    wavy = curve(lambda t: 0.5 + 0.03 * np.sin(3 * np.pi * t**2) + 1j * (1 - t**2))
    domain = pw.Domain(*parts, curves={7: wavy})
    moved = 0.06 / (3 * np.pi)
    assert [area(domain, 5), area(domain, 6)] == exactly([0.5 + moved, 1.5 - moved])
    assert solution_error(domain) < 1e-6


def test_vertices_with_few_digits_are_moved_onto_the_curve():
    vertices = np.exp(2j * np.pi * np.arange(7) / 7).round(5)
    domain = pw.Domain(*fan(vertices), curves={1: pw.Circle((0, 0), 1)})
    assert [area(domain), length(domain)] == exactly([np.pi, 2 * np.pi])


@pytest.mark.parametrize(("center", "radius"), [(0j, 1e-6), (0j, 1e4), (5e5 + 4e6j, 2.0)])
def test_any_unit_and_origin(center, radius):
    def circle(t):
        return center + radius * np.exp(2j * np.pi * t)

    parts = fan(circle(np.arange(5) / 5 + 0.1), center)
    for shape in (pw.Circle((center.real, center.imag), radius), curve(circle)):
        domain = pw.Domain(*parts, curves={1: shape})
        assert area(domain) == exactly(np.pi * radius**2, 1e-12 + 1e-14 * abs(center))
        rays = circle(np.linspace(0, 1, 50)) - center
        assert holds(domain, center + (1 - 1e-6) * rays).all()
        assert not holds(domain, center + (1 + 1e-6) * rays).any()


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [
        pytest.param(pw.Circle((0, 0), 1.1), "does not fit.*by 0.1", marks=pytest.mark.parallel),
        (curve(lambda t: np.exp(1j * np.pi * t)), "does not fit"),
        (curve(lambda t: np.exp(1.8j * np.pi * t)), "detour"),
        (curve(lambda t: 0 * t + 1j), "does not fit"),
        (pw.Curve(lambda t: np.stack([t, t], axis=1)), r"shape \(2, "),
        (pw.Curve(lambda t: [t, 0]), "Curve's function"),
        (pw.Curve(lambda t: [t, np.nan * t]), "finite"),
        (pw.Curve(lambda t: [float(t), 0]), "raised TypeError"),
        (np.sin, "is no curve"),
    ],
)
def test_a_wrong_curve_is_refused(shape, complaint):
    with pytest.raises(ValueError, match=complaint):
        pw.Domain(*fan(np.exp(2j * np.pi * np.arange(6) / 6)), curves={1: shape})


def test_a_curve_that_folds_a_cell_is_refused():
    grid = triangles([(-1, 0), (1, 0), (0, 0.2)], [(0, 1, 2)])
    base = mesh.meshtags(grid, 1, mesh.locate_entities(grid, 1, lambda x: x[1] == 0), 1)
    with pytest.raises(ValueError, match="curved side crosses it"):
        pw.Domain(grid, None, base, curves={1: pw.Circle((0, -1), np.sqrt(2))})


@pytest.mark.parametrize("arguments", [((0, 0), 0), ((0, 0), np.nan), (0, 1), ((0, "a"), 1)])
def test_bad_circle(arguments):
    with pytest.raises(ValueError, match="Circle's"):
        pw.Circle(*arguments)


# gmsh models


def swept_area(m, entity):
    """The area within a closed curve, from a fine polygon and Richardson's extrapolation."""
    (start,), (end,) = m.getParametrizationBounds(1, entity)
    x = m.getValue(1, entity, np.linspace(start, end, 4001))
    z = x[0::3] + 1j * x[1::3]
    fine, coarse = (abs((w[:-1].conj() * w[1:]).imag.sum()) / 2 for w in (z, z[::2]))
    return (4 * fine - coarse) / 3


@pytest.mark.parametrize("recombined", [False, True])
@pytest.mark.parametrize("kernel", ["geo", "occ"])
def test_arcs_and_ellipses(kernel, recombined):
    """An elliptic interface in a circle."""
    with model(0.6, RecombineAll=recombined) as m:
        cad, loops = getattr(m, kernel), []
        center = cad.addPoint(0, 0, 0)
        for a, b in [(1, 0.6), (2, 2)]:
            p = [cad.addPoint(x, y, 0) for x, y in [(a, 0), (0, b), (-a, 0), (0, -b)]]
            pairs = zip(p, p[1:] + p[:1], strict=True)
            arcs = [
                cad.addCircleArc(s, center, e) if a == b else cad.addEllipseArc(s, center, p[0], e)
                for s, e in pairs
            ]
            loops.append(cad.addCurveLoop(arcs))
        cad.addPlaneSurface(loops[:1]), cad.addPlaneSurface(loops[::-1])
        cad.synchronize()
        m.addPhysicalGroup(2, [1], name="core"), m.addPhysicalGroup(2, [2], name="air")
        m.addPhysicalGroup(1, [1, 2, 3, 4], name="interface")
        domain = pw.Domain.from_gmsh(m)
    assert [area(domain, "core"), area(domain, "air")] == exactly([0.6 * np.pi, 3.4 * np.pi])
    assert [length(domain, "interface"), length(domain)] == exactly([4 * ellipe(0.64), 4 * np.pi])
    assert solution_error(domain) < 1e-6


@pytest.mark.parametrize("kind", ["addSpline", "addBSpline"])
@pytest.mark.parametrize("kernel", ["geo", "occ"])
def test_splines(kernel, kind):
    """A closed spline is an interface in a square."""
    with model(0.5) as m:
        cad = getattr(m, kernel)
        angles = 2 * np.pi * np.arange(7) / 7
        outline = (1 + 0.2 * np.cos(3 * angles)) * np.exp(1j * angles)
        p = [cad.addPoint(z.real, z.imag, 0) for z in outline]
        inner = cad.addCurveLoop([getattr(cad, kind)(p + p[:1])])
        q = [cad.addPoint(2 * x, 2 * y, 0) for x, y in [(1, 1), (-1, 1), (-1, -1), (1, -1)]]
        outer = cad.addCurveLoop([cad.addLine(q[j - 1], q[j]) for j in range(4)])
        cad.addPlaneSurface([inner]), cad.addPlaneSurface([outer, inner])
        cad.synchronize()
        m.addPhysicalGroup(2, [1], 1), m.addPhysicalGroup(2, [2], 2)
        domain, inside = pw.Domain.from_gmsh(m), swept_area(m, 1)
        assert gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") == 0
        (start,), (end,) = m.getParametrizationBounds(1, 1)
        x = m.getValue(1, 1, np.linspace(start, end, 100)[1:-1])
    # Gauss's rule converges slowly on a facet that holds a knot.
    assert [area(domain, 1), area(domain, 2)] == exactly([inside, 16 - inside], 1e-5)
    on_spline = x[0::3] + 1j * x[1::3]
    for scale, tag in [(1 - 1e-7, 1), (1 + 1e-7, 2)]:
        assert domain.cells_in(tag)[locate(domain.sides, scale * on_spline)[0]].all()
    assert solution_error(domain) < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_a_meshed_model_is_left_as_it_is(order):
    with model(0.5, ElementOrder=order) as m:
        m.occ.addDisk(0, 0, 0, 1, 0.5)
        m.occ.synchronize()
        m.mesh.generate(2)
        m.mesh.refine()
        m.mesh.setOrder(order)
        before = m.mesh.getNodes()[1].copy()
        domain = pw.Domain.from_gmsh(m if WORLD.rank == 0 else None)
        assert np.array_equal(m.mesh.getNodes()[1], before)
        assert domain.mesh.topology.index_map(2).size_global == len(m.mesh.getElements(2)[1][0])
    assert area(domain) == exactly(np.pi / 2)


@pytest.mark.parametrize("curved", [False, True])
def test_a_slit_from_the_crack_plugin(curved):
    with model(0.4) as m:
        m.occ.addDisk(0, 0, 0, 2, 2)
        a, b, c = (m.occ.addPoint(x, y, 0) for x, y in [(1, 0), (0, 1), (0, 0)])
        screen = m.occ.addCircleArc(a, c, b) if curved else m.occ.addLine(a, b)
        m.occ.synchronize()
        m.mesh.embed(1, [screen], 2, 1)
        m.addPhysicalGroup(2, [1], 1), m.addPhysicalGroup(1, [screen], 2, "screen")
        m.mesh.generate(2)
        gmsh.plugin.setNumber("Crack", "Dimension", 1)
        gmsh.plugin.setNumber("Crack", "PhysicalGroup", 2)
        gmsh.plugin.run("Crack")
        domain = pw.Domain.from_gmsh(m)
    assert area(domain) == exactly(4 * np.pi)
    assert length(domain) == exactly(4 * np.pi + (np.pi if curved else 2 * np.sqrt(2)))
    assert (domain.sides.twin_rank[domain.sides_in("screen")] < 0).all()


@pytest.mark.parallel
def test_wrong_models_are_refused():
    with pytest.raises(ValueError, match="takes gmsh.model"):
        pw.Domain.from_gmsh("disk.geo")
    with pytest.raises(ValueError, match="gmsh is not running"):
        pw.Domain.from_gmsh(gmsh.model)
    with model(0.5) as m:
        m.occ.addDisk(0, 0, 0, 1, 1), m.occ.addDisk(0, 0, 0, 0.5, 0.5)
        with pytest.raises(ValueError, match="synchronize"):
            pw.Domain.from_gmsh(m)
        m.occ.synchronize()
        with pytest.raises(ValueError, match="Fragment"):
            pw.Domain.from_gmsh(m)
