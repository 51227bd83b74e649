"""Scattering, against exact solutions and physical laws."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from exact import SIGN, Disk, plane_wave, point_source
from meshing import example

pytestmark = pytest.mark.parallel
ANGLES = np.linspace(0, 2 * np.pi, 90, endpoint=False)


def scattering(domain, k, wall, source=None, **options):
    source = source or pw.PlaneWave(0.3)
    return pw.Helmholtz(domain, k, {"obstacle": wall, "outer": pw.DtN()}, source=source, **options)


def assert_matches(u, disk, tol):
    assert u.error(disk) < tol
    pattern = disk.far_field(ANGLES)
    assert np.abs(u.far_field(ANGLES) - pattern).max() < tol * np.abs(pattern).max()


def from_script(folder, text):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "shape.geo").write_text('SetFactory("OpenCASCADE");\n' + text)
    return pw.read_mesh(folder / "shape.geo")


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize(
    ("kind", "wall"),
    [("soft", pw.Dirichlet()), ("hard", pw.Neumann()), (0.6 + 0.8j, pw.Impedance(0, 0.6 + 0.8j))],
)
def test_disks_match_their_series(kind, wall, convention, route):
    u = scattering(example("disk"), 9.0, wall, convention=convention).solve(tol=1e-8, **route)
    disk = Disk(9.0, kind, 0.3, convention)
    assert_matches(u, disk, 1e-8)

    x = np.array([[0.7, -3.0, 0.1], [0.2, 5.0, 0.1]])
    assert u(x)[:2] == pytest.approx(disk(x[:, :2]), abs=1e-7) and np.isnan(u(x)[2])
    x, step = x[:, :2], 1e-5 * np.eye(2)[..., None]
    differences = [(disk(x + h) - disk(x - h)) / 2e-5 for h in step]
    assert u.gradient(x) == pytest.approx(np.array(differences), abs=1e-5)
    assert u.scattered(x) == pytest.approx(disk(x) - plane_wave(9, 0.3, convention)(x), abs=1e-7)


@pytest.mark.parametrize("convention", SIGN)
def test_a_lossy_disk_with_a_density_contrast(convention, route):
    inner = 11 - 0.8j * SIGN[convention]
    u = pw.Helmholtz(
        example("penetrable_disk"),
        {"disk": inner, "air": 7.0},
        {"outer": pw.DtN()},
        density={"disk": 2.5, "air": 1.0},
        source=pw.PlaneWave(0.3),
        convention=convention,
    ).solve(tol=1e-8, **route)
    disk = Disk(7.0, (inner, 2.5), 0.3, convention)
    assert_matches(u, disk, 1e-8)
    widths = u.cross_sections()
    forward = disk.far_field(np.array([0.3]))[0] * np.exp(-0.25j * np.pi * SIGN[convention])
    assert widths.scattering == pytest.approx(2 * np.pi * np.mean(abs(disk.far_field(ANGLES)) ** 2))
    assert widths.extinction == pytest.approx(-np.sqrt(8 * np.pi / 7) * forward.real)
    assert widths.absorption > 0.05


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
def test_a_large_circle(method, convention):
    """It has the cheaper form of the DtN condition: by iteration for one load, or directly."""
    domain, k = pw.annulus(0.6, 1, 24), 90.0
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(domain, k, boundary, convention=convention)
    for count in (1, 3):
        waves = [pw.PlaneWave(0.3 + j) for j in range(count)]
        u = problem.sweep(waves, pw.PlaneWaves(domain, 72), method=method)[0]
        pattern = Disk(k, "soft", 0.3, convention, radius=0.6).far_field(ANGLES)
        assert np.abs(u.far_field(ANGLES) - pattern).max() < 3e-7


@pytest.mark.parametrize("unit", [1.0, 1000.0])
def test_an_off_centre_circle_in_any_length_unit(shared_tmp, unit):
    domain = from_script(
        shared_tmp,
        f"""L = {unit};
        Circle(1) = {{2.1 * L, -L, 0, 0.5 * L}}; Circle(2) = {{2 * L, -0.8 * L, 0, 1.2 * L}};
        Curve Loop(1) = {{1}}; Curve Loop(2) = {{2}}; Plane Surface(1) = {{2, 1}};
        Physical Curve("obstacle") = {{1}}; Physical Curve("outer") = {{2}};
        Physical Surface("air") = {{1}}; MeshSize{{:}} = 0.6 * L;""",
    )
    u = scattering(domain, 7 / unit, pw.Neumann()).solve(tol=1e-8)
    disk = Disk(7 / unit, "hard", 0.3, radius=0.5 * unit, center=(2.1 - 1j) * unit)
    assert_matches(u, disk, 1e-8)


def test_two_obstacles_match_the_method_of_fundamental_solutions(shared_tmp):
    domain = from_script(
        shared_tmp,
        """Circle(1) = {-0.4, 0, 0, 0.25}; Circle(2) = {0.5, 0.2, 0, 0.25};
        Circle(3) = {0.1, 0, 0, 1.2};
        Curve Loop(1) = {1}; Curve Loop(2) = {2}; Curve Loop(3) = {3}; Plane Surface(1) = {3, 1, 2};
        Physical Curve("obstacle") = {1, 2}; Physical Curve("outer") = {3};
        Physical Surface("air") = {1}; MeshSize{:} = 0.4;""",
    )
    centers, turns = np.array([[-0.4], [0.5 + 0.2j]]), np.exp(2j * np.pi * np.arange(50) / 50)
    sources = [point_source(6, (z.real, z.imag)) for z in (centers + 0.14 * turns).ravel()]
    walls, wave = (centers + 0.25 * turns).ravel(), plane_wave(6, 0.3)
    walls, x = np.array([walls.real, walls.imag]), np.array([[0, -0.8, 3], [0.1, 0.3, 2]])
    strengths = np.linalg.solve(np.transpose([source(walls) for source in sources]), -wave(walls))
    u = scattering(domain, 6.0, pw.Dirichlet()).solve(tol=1e-9)
    assert u.scattered(x) == pytest.approx(strengths @ [source(x) for source in sources], abs=1e-8)


@pytest.mark.parametrize("wall", [pw.Dirichlet(), pw.Neumann()])
def test_a_square_obeys_reciprocity_and_the_optical_theorem(wall):
    k, a, b = 5.0, 0.3, 2.0
    problem = scattering(example("square_obstacle"), k, wall)
    u, v = problem.sweep([pw.PlaneWave(a), pw.PlaneWave(b + np.pi)], tol=1e-6)
    assert u.far_field([b]) == pytest.approx(v.far_field([a + np.pi]), rel=1e-6)
    scattered = 2 * np.pi * np.mean(np.abs(u.far_field(ANGLES)) ** 2)
    extinct = -np.sqrt(8 * np.pi / k) * (np.exp(-0.25j * np.pi) * u.far_field([a])[0]).real
    assert scattered == pytest.approx(extinct, rel=1e-6)


def test_an_absorbing_boundary_is_the_impedance_condition_on_the_scattered_field():
    domain, k, wave = pw.annulus(0.5, 1, 6), 5.0, plane_wave(5.0, 0.3)
    data = pw.Impedance(
        lambda x, n: 1j * k * (1 - np.cos(0.3) * n[0] - np.sin(0.3) * n[1]) * wave(x)
    )
    total = pw.Helmholtz(domain, k, {"inner": pw.Dirichlet(), "outer": data}).solve(tol=1e-8)
    boundary = {"inner": pw.Dirichlet(), "outer": pw.Absorbing()}
    u = pw.Helmholtz(domain, k, boundary, source=pw.PlaneWave(0.3)).solve(tol=1e-8)
    x = np.array([[0.6, -0.7], [0.5, 0.1]])
    assert u(x) == pytest.approx(total(x), abs=1e-7)
