"""Pictures, ParaView files, DOLFINx functions and values at points, against exact fields."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import hankel2

import basix.ufl
import ufl
from dolfinx import fem, mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.output import surface

from problems import dirichlet_problem, plane_waves, soft_disk, square, triangles

WORLD = MPI.COMM_WORLD
WAVES = plane_waves(6.0, np.array([0.3, 2.0]), np.array([1, 0.5j]))


def solved(domain, count=21):
    return dirichlet_problem(domain, 6.0, WAVES).solve(pw.PlaneWaves(domain, count))


def node_error(function, exact):
    x = function.function_space.tabulate_dof_coordinates().T
    return WORLD.allreduce(np.abs(function.x.array - exact(x)).max(initial=0), MPI.MAX)


@pytest.fixture(scope="module")
def scattering():
    """A plane wave on a sound-soft disk, and the exact scattered field."""
    domain = pw.annulus(0.5, 1, 16, 2)
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(domain, 8.0, boundary, source=pw.PlaneWave(np.pi))
    return problem.solve(pw.PlaneWaves(domain, 31)), soft_disk(domain)[1]


@pytest.fixture(scope="module")
def radiator():
    """A point source on a vertex, and its exact field."""

    def exact(x):
        return -0.25j * hankel2(0, 6 * np.hypot(x[0], x[1]))

    domain = square(2)
    problem = pw.Helmholtz(domain, 6.0, pw.Dirichlet(exact), source=pw.PointSource((0, 0)))
    return problem.solve(pw.PlaneWaves(domain, 9)), exact


def read_grid(path):
    import pyvista

    grid = pyvista.read(path)
    fields = (grid[f"{name}_real"] + 1j * grid[f"{name}_imag"] for name in ("total", "scattered"))
    return grid, *fields


def read_picture(path):
    from PIL import Image

    return np.asarray(Image.open(path).convert("RGB")).astype(int)


@pytest.mark.parallel
def test_paraview_file_resolves_waves_and_curves(scattering, shared_tmp):
    u, exact = scattering
    u.write(shared_tmp / "new folder" / "field.VTU")
    assert [path.name for path in (shared_tmp / "new folder").iterdir()] == ["field.VTU"]
    if WORLD.rank == 0:
        grid, total, scattered = read_grid(shared_tmp / "new folder" / "field.VTU")
        x, corners = grid.points.T, grid.cells.reshape(-1, 4)[:, 1:]
        assert np.abs(scattered[::7] - exact(x[:, ::7])).max() < 1e-5
        assert np.allclose(total - scattered, np.exp(8j * x[0]))
        assert np.allclose(grid["total_abs"], np.abs(total))
        assert grid.area == pytest.approx(0.75 * np.pi, rel=1e-4)
        middles = x[:, corners[::7]].mean(axis=2)
        assert np.abs(scattered[corners[::7]].mean(axis=1) - exact(middles)).max() < 0.01


@pytest.mark.parallel
def test_output_is_finite_at_a_source_and_bounded_in_size(radiator, shared_tmp, monkeypatch):
    monkeypatch.setattr(surface, "MOST_POINTS", 40)
    with pytest.warns(UserWarning, match="fewer than 4"):
        radiator[0].write(shared_tmp / "coarse.vtu")
    if WORLD.rank == 0:
        grid, total, scattered = read_grid(shared_tmp / "coarse.vtu")
        assert grid.n_points <= 40 and grid.area == pytest.approx(4)
        assert np.isfinite(total).all() and np.abs(scattered).max() < 1e-10


@pytest.mark.parallel
def test_picture_shows_the_field_the_right_way_up(shared_tmp):
    domain = pw.Domain(triangles([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]))
    u = solved(domain)
    u.plot(shared_tmp / "plain.png", part="imag")
    u.plot(shared_tmp / "lines.png", part="imag", mesh=True, directions=True)
    plain, lines = read_picture(shared_tmp / "plain.png"), read_picture(shared_tmp / "lines.png")
    rows, columns = np.mgrid[50:1100:50, 50:1100:50].reshape(2, -1)
    exact = WAVES(np.array([columns - 30, 1130 - rows]) / 1100).imag
    redness = plain[rows, columns, 0] - plain[rows, columns, 2]
    assert (np.sign(redness) == np.sign(exact))[np.abs(exact) > 0.1].all()
    assert 0.002 < (plain != lines).any(axis=2).mean() < 0.1


def test_a_point_source_does_not_wash_out_the_picture(radiator, tmp_path):
    radiator[0].plot(tmp_path / "source.png")
    picture = read_picture(tmp_path / "source.png")[30:-30, 30:1130]
    assert np.median(np.ptp(picture, axis=2)) > 40


@pytest.mark.parallel
def test_bad_requests_for_output(scattering, shared_tmp):
    u, png = scattering[0], shared_tmp / "field.png"
    for request, words in [
        (lambda: u.write(shared_tmp / "field.xdmf"), r"\.vtu.*to_function"),
        (lambda: u.write(shared_tmp), "folder"),
        (lambda: u.write(3), "path"),
        (lambda: u.plot(shared_tmp / "field.pdf"), r"\.png"),
        (lambda: u.plot(png, part="phase"), "part must"),
        (lambda: u.plot(png, limits=(1, -1)), "limits must"),
    ]:
        with pytest.raises(ValueError, match=words):
            request()
    assert not list(shared_tmp.iterdir())


@pytest.mark.parallel
@pytest.mark.parametrize("element", [("Lagrange", 1), ("Lagrange", 4), ("DG", 0), ("DG", 3)])
def test_function_on_straight_cells_of_a_curved_domain(element):
    u = solved(pw.annulus(0.5, 1, 8))
    function = u.to_function(fem.functionspace(u.space.domain.mesh, element))
    assert node_error(function, WAVES) < 1e-6


@pytest.mark.parallel
def test_function_on_other_meshes():
    coarse = fine = pw.annulus(0.5, 1, 8)
    for _ in range(3):
        fine = refine(fine, np.ones(len(fine.sides.corners), bool), quarter=True)
    function = solved(fine, 13).to_function(fem.functionspace(coarse.mesh, ("Lagrange", 4)))
    assert node_error(function, WAVES) < 1e-6

    u = solved(square(3))
    for comm in (WORLD, MPI.COMM_SELF):
        finer = mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [7, 5], mesh.CellType.quadrilateral)
        assert node_error(u.to_function(fem.functionspace(finer, ("Q", 3))), WAVES) < 1e-6


@pytest.mark.parallel
def test_function_on_a_rank_with_no_cells():
    u = solved(pw.Domain(triangles([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])), 27)
    assert node_error(u.to_function(fem.functionspace(u.space.domain.mesh, ("P", 2))), WAVES) < 1e-6


@pytest.mark.parallel
def test_discontinuous_function_keeps_each_cell_to_itself():
    u = solved(square(2), 5)
    V = fem.functionspace(u.space.domain.mesh, ("DG", 1))
    function, nodes = u.to_function(V), V.tabulate_dof_coordinates()[V.dofmap.list]
    inside = nodes + 1e-7 * (nodes.mean(axis=1, keepdims=True) - nodes)
    assert np.allclose(function.x.array[V.dofmap.list], u(inside.T).T, atol=1e-5)


def test_function_in_a_form():
    u = solved(square(3))
    function = u.to_function(fem.functionspace(u.space.domain.mesh, ("Lagrange", 6)))
    kx, ky = 6 * np.cos([0.3, 2.0]), 6 * np.sin([0.3, 2.0])
    exact = 4 * np.sin(kx) / kx * np.sin(ky) / ky @ [1, 0.5j]
    integral = WORLD.allreduce(fem.assemble_scalar(fem.form(function * ufl.dx)))
    assert integral == pytest.approx(exact, abs=1e-4)


@pytest.mark.parallel
def test_node_on_a_point_source(radiator):
    u, exact = radiator
    with pytest.warns(UserWarning, match="PointSource"):
        function = u.to_function(fem.functionspace(u.space.domain.mesh, ("Lagrange", 2)))
    assert node_error(function, lambda x: exact([np.hypot(*x[:2]).clip(1 / 8), 0])) < 1e-10


@pytest.mark.parallel
def test_spaces_that_cannot_hold_the_field(scattering):
    u = scattering[0]
    own = u.space.domain.mesh
    vectors = fem.functionspace(own, ("Lagrange", 1, (2,)))
    modal = basix.ufl.element("DG", "quadrilateral", 1, basix.LagrangeVariant.legendre)
    for V, words in [
        (vectors, "scalar"),
        (vectors.sub(0), "collapse"),
        (fem.functionspace(own, modal), "values at points"),
        (own, "function space"),
        (fem.functionspace(square(4).mesh, ("Lagrange", 1)), r"outside the solution's domain"),
    ]:
        with pytest.raises(ValueError, match=words):
            u.to_function(V)
    with pytest.raises(ValueError, match="outside the solution's domain"):
        solved(square(2), 5).to_function(fem.functionspace(pw.annulus(5, 6, 4).mesh, ("P", 1)))


@pytest.mark.parallel
def test_ranks_may_ask_for_different_points(scattering):
    u, exact = scattering
    z = np.linspace(0.5, 2, 5 * WORLD.rank + 3 * (WORLD.size == 1)) * np.exp(1j * WORLD.rank)
    x = np.array([z.real, z.imag])
    assert np.allclose(u.scattered(x), exact(x), atol=1e-5)
    assert np.isnan(u([[0.1, np.nan], [0, 0]])).all()
