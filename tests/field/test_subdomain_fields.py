"""Solutions in fundamental solutions agree with exact fields and satisfy identities."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import fem

import dolfinx_pwdg as pw

from exact import SIGN, Disk, point_source, point_source_slope
from meshing import example, from_script
from problems import equispaced, triangles

ANGLES = equispaced(9)
BLOCK = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.4, -0.3, 0, 0.8, 0.6}; Disk(2) = {0, 0, 0, 1};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("block") = {1}; Physical Surface("air") = {2};
MeshSize{:} = 0.7;
"""


def solved(problem, tol):
    u = problem.solve(tol=tol)
    assert u.functions.startswith("fundamental solutions") and ";" not in u.functions
    return u


def xy(z):
    return np.array([z.real, z.imag])


def optical_theorem(u, k, towards, convention):
    forward = u.far_field(towards) * np.exp(-1j * SIGN[convention] * np.pi / 4)
    return -np.sqrt(8 * np.pi / k) * forward.real


@pytest.mark.parametrize(
    ("outer", "k", "convention"),
    [pytest.param(0.501, 9, "+iwt", marks=pytest.mark.parallel), (1, 9 + 2j, "-iwt")],
)
def test_the_field_on_and_beyond_the_circle(outer, k, convention):
    disk = Disk(k, "soft", 0.3, convention)
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    domain, wave = pw.annulus(0.5, outer, 8), pw.PlaneWave(0.3)
    u = solved(pw.Helmholtz(domain, k, boundary, source=wave, convention=convention), 1e-9)
    radii = np.array([0.5, outer, 1.001 * outer, 1.29 * outer, 1.31 * outer, 2])
    x = xy(np.outer(radii, np.exp(1j * equispaced(8))).ravel())
    np.testing.assert_allclose(u(x), disk(x), rtol=1e-8, atol=2e-8)
    steps = 1e-5 * np.eye(2)[..., None]
    slopes = [(disk(x + step) - disk(x - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(u.gradient(x), slopes, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(u.far_field(ANGLES), disk.far_field(ANGLES), atol=1e-8)
    assert u.error(disk) < 1e-9
    assert np.isnan(u([[0.0, np.inf, np.nan], [0.0, 0.0, 0.0]])).all()
    if not np.imag(k):
        far = abs(u.scattered(xy(1e12 * np.exp(1j * ANGLES)))) * 1e6
        np.testing.assert_allclose(far, abs(disk.far_field(ANGLES)), atol=1e-8)
    for function, total in ((u.indicators, u.residual), (u.ranks, u.dim)):
        owned = function.x.array[: function.function_space.dofmap.index_map.size_local]
        assert domain.comm.allreduce(owned.sum()) == pytest.approx(total, abs=0, rel=1e-10)


def test_the_field_on_an_interface():
    materials = {"wavenumber": {"disk": 7, ...: 4}, "density": {"disk": 2, ...: 1}}
    problem = pw.Helmholtz(
        example("penetrable_disk"), boundary=pw.DtN(), source=pw.PlaneWave(0), **materials
    )
    x = xy(0.5 * np.exp(1j * equispaced(28)))
    np.testing.assert_allclose(solved(problem, 1e-9)(x), Disk(4, (7, 2))(x), atol=2e-8)


@pytest.mark.parallel
def test_corners_and_ranks_with_no_cells(shared_tmp):
    corners = np.array([0, 1, 1j])
    domain = pw.Domain(triangles(xy(corners).T, [(0, 1, 2)]))
    exact, slope = point_source(5, (1, 1)), point_source_slope(5, (1, 1))
    u = solved(pw.Helmholtz(domain, 5, pw.Dirichlet(exact)), 1e-9)
    u.save(shared_tmp / "u.pwdg")
    u.write(shared_tmp / "u.vtu")
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        np.testing.assert_allclose(v(xy(corners)), exact(xy(corners)), atol=1e-8)
        np.testing.assert_allclose(
            v.gradient(xy(corners))[0], slope(xy(corners), (1, 0)), atol=1e-5
        )
        assert v.error(exact) < 1e-9
        V = fem.functionspace(v.space.domain.mesh, ("Lagrange", 3))
        nodes = V.tabulate_dof_coordinates().T
        np.testing.assert_allclose(v.to_function(V).x.array, exact(nodes), atol=1e-8)


@pytest.mark.parallel
def test_a_lossy_block_obeys_the_optical_theorem():
    convention = "-iwt"
    loss = -1j * SIGN[convention]
    problem = pw.Helmholtz(
        from_script(BLOCK),
        {"block": 5 + loss, ...: 3},
        pw.DtN(),
        density={"block": 6 + 2 * loss, ...: 1},
        source=pw.PlaneWave(0.4),
        convention=convention,
    )
    u = solved(problem, 1e-7)
    expected = optical_theorem(u, 3, 0.4, convention)
    assert u.cross_sections().extinction == pytest.approx(expected, rel=2e-7)


@pytest.mark.parametrize(
    "wall",
    [
        pytest.param(pw.Impedance(admittance=2), marks=pytest.mark.parallel),
        pw.Dirichlet(lambda x: 1 + x[0]),
    ],
)
def test_walls_with_corners_obey_the_optical_theorem(wall):
    boundary = {"obstacle": wall, "outer": pw.DtN()}
    u = solved(pw.Helmholtz(example("square_obstacle"), 4, boundary, source=pw.PlaneWave(1)), 1e-8)
    expected = optical_theorem(u, 4, 1.0, "+iwt")
    assert u.cross_sections().extinction == pytest.approx(expected, rel=2e-8)


@pytest.mark.parametrize(("k", "sectors"), [(4, 12), (60, 12), (150, 6)])
def test_nodes_inside_an_obstacle_keep_clear_of_its_source_points(k, sectors):
    domain = pw.annulus(0.5, 1, sectors, comm=MPI.COMM_SELF)
    # The normal derivative is known, so the field just inside is, to second order in the depth.
    boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
    u = solved(pw.Helmholtz(domain, k, boundary, source=pw.PlaneWave(0)), 1e-8)
    V = fem.functionspace(domain.mesh, ("Lagrange", 8))
    z = V.tabulate_dof_coordinates() @ [1, 1j, 0]
    inside = abs(z) < 0.5
    on_wall = Disk(k, "hard")(xy(0.5 * z[inside] / abs(z[inside])))
    misses = abs(u.to_function(V).x.array[inside] - on_wall)
    phases = k * (0.5 - abs(z[inside]))
    assert (misses < 1e-6 + 2 * np.minimum(phases**2, 1 + phases)).all()
