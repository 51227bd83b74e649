"""Graded materials and volume sources meet their tolerance, and make one `Solution`."""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import j1

from dolfinx import fem

import dolfinx_pwdg as pw

from exact import Disk, point_source
from graded import (
    ANGLES,
    GRID,
    GradedDisk,
    blob,
    disguised,
    radius,
    relative,
    rings,
    scene,
    square_space,
)
from meshing import ROOT, from_script, rectangle

K = 6.0
POINTS = np.array([[0.1, -0.3, 0.45, 0.7, 0.2, 3.0], [0.05, 0.2, -0.1, 0.3, -0.9, 1.0]])


def wavenumber(r):
    return K * np.sqrt(2 - 4 * r**2 + 0.2j)


def density(r):
    return 1.5 + 2 * r**2


@cache
def lens():
    """A lossy one, with a jump of the density at its rim; and its exact field."""
    problem = pw.Helmholtz(
        rings(0.5, 1.0),
        {"r0": lambda x: wavenumber(radius(x)), "r1": K},
        {...: pw.DtN()},
        density={"r0": lambda x: density(radius(x)), "r1": 1},
        source=pw.PlaneWave(0.4),
        convention="-iwt",
    )
    return problem.solve(tol=1e-6), GradedDisk(K, 0.5, wavenumber, density, 0.4, "-iwt")


@pytest.mark.parallel
def test_a_lens_gives_values_gradients_and_a_far_field():
    u, exact = lens()
    assert u.error(exact) < 1e-6 and relative(u(POINTS), exact(POINTS)) < 3e-6
    steps = 1e-5 * np.eye(2)[..., None]
    slopes = [(exact(POINTS + step) - exact(POINTS - step)) / 2e-5 for step in steps]
    assert relative(u.gradient(POINTS), slopes) < 1e-4
    assert relative(u.far_field(ANGLES), exact.far_field(ANGLES)) < 3e-6


def test_the_cross_sections_of_a_lens_obey_the_optical_theorem():
    u, exact = lens()
    widths, forward = u.cross_sections(), exact.far_field(np.array([0.4]))[0]
    extinction = -np.sqrt(8 * np.pi / K) * (np.exp(0.25j * np.pi) * forward).real
    scattering = 2 * np.pi * np.mean(abs(exact.far_field(ANGLES[:-1])) ** 2)
    assert [widths.scattering, widths.extinction] == pytest.approx([scattering, extinction], 1e-5)
    assert widths.absorption > 0.1


@pytest.mark.parallel
def test_a_lens_is_interpolated_drawn_and_saved(shared_tmp):
    u, exact = lens()
    V = square_space(3, 2, half=0.7)
    values, x = u.to_function(V).x.array, V.tabulate_dof_coordinates().T
    np.testing.assert_allclose(values, exact(x), atol=2e-5)
    u.write(shared_tmp / "lens.vtu")
    u.save(shared_tmp / "lens.pwdg")
    loaded = pw.load(shared_tmp / "lens.pwdg")
    np.testing.assert_allclose(loaded(POINTS), u(POINTS), atol=1e-12)
    np.testing.assert_allclose(loaded.gradient(POINTS), u.gradient(POINTS), atol=1e-10)
    np.testing.assert_allclose(loaded.far_field(ANGLES), u.far_field(ANGLES), atol=1e-10)


@pytest.mark.parametrize("wall", ["Dirichlet", "Neumann"])
def test_a_conformal_image_of_a_plane_wave_between_walls(wall):
    """With f analytic and s harmonic, ``exp(iκ Re f) / s`` suits ``κ |f'|`` and ``ρ = 1 / s²``."""

    def exact(x):
        return np.exp(5j * (x[0] + 0.2 * (x[0] ** 2 - x[1] ** 2))) / (1 + x[0])

    def slope(x, n):
        return exact(x) * (5j * (n[0] + 0.4 * (x[0] * n[0] - x[1] * n[1])) - n[0] / (1 + x[0]))

    problem = pw.Helmholtz(
        rectangle(2, "quadrilateral", seed=1),
        lambda x: 5 * np.hypot(1 + 0.4 * x[0], 0.4 * x[1]),
        pw.Dirichlet(exact) if wall == "Dirichlet" else pw.Neumann(slope),
        density=lambda x: (1 + x[0]) ** -2.0,
    )
    assert problem.solve(tol=1e-7).error(exact) < 1e-7


@pytest.mark.parallel
def test_a_function_on_another_mesh_is_a_coefficient():
    squared = fem.Function(square_space(3, 2, half=0.6))
    squared.interpolate(lambda x: density(radius(x)))
    problem = pw.Helmholtz(
        rings(0.5, 1.0), K, {...: pw.DtN()}, density={"r0": squared, ...: 1}, source=pw.PlaneWave(0)
    )
    exact = GradedDisk(K, 0.5, lambda r: K + 0 * r, density)
    assert problem.solve(tol=1e-5).error(exact) < 1e-5


def test_a_profile_may_reach_the_dtn_circle():
    def profile(r):
        return K * np.sqrt(2 - r**2)

    problem = pw.Helmholtz(rings(1.0), lambda x: profile(radius(x)), pw.DtN())
    exact = GradedDisk(K, 1.0, profile, towards=1.0)
    [u] = problem.sweep([pw.PlaneWave(1.0)], tol=1e-6)
    assert u.error(exact) < 1e-6 and relative(u(POINTS), exact(POINTS)) < 3e-6


@pytest.mark.parallel
@pytest.mark.parametrize("convention", ["+iwt", "-iwt"])
def test_a_sweep_over_a_blob_a_point_and_a_wave(convention):
    width, center = 0.05, (0.05, -0.02)
    problem = pw.Helmholtz(rings(0.5, 1.0), K, {...: pw.DtN()}, density=3, convention=convention)
    sources = [pw.VolumeSource(blob(center, width), "r0"), pw.PointSource((0.7, 0.1))]
    spread, point, both = problem.sweep([*sources, sources], tol=1e-5)
    x = POINTS[:, 1:]
    exact = point_source(K, center, convention)(x) * np.exp(-((K * width) ** 2) / 2)
    other = point_source(K, (0.7, 0.1), convention)(x)
    for u, values in ((spread, exact), (point, other), (both, exact + other)):
        assert relative(u(x), values) < 2e-5


@pytest.mark.parallel
def test_a_region_so_small_that_some_rank_holds_none_of_it():
    domain = from_script("""SetFactory("OpenCASCADE");
        Disk(1) = {2.2, 0, 0, 0.2}; Disk(2) = {0, 0, 0, 3}; BooleanFragments{Surface{:}; Delete;}{}
        Physical Surface("speck") = {1}; Physical Surface("air") = {2}; MeshSize{:} = 0.4;""")
    held = MPI.COMM_WORLD.allgather(bool(domain.cells_in("speck").any()))
    assert len(held) == 1 or not all(held)
    wavenumbers = {"speck": disguised(5.0), "air": 2.0}
    u = pw.Helmholtz(domain, wavenumbers, pw.DtN(), source=pw.PlaneWave(0)).solve(tol=1e-5)
    assert u.error(Disk(2.0, (5.0, 1.0), radius=0.2, center=2.2)) < 1e-5


def test_a_narrow_source_on_a_broad_one_is_found():
    narrow, x = blob((0.13, 0.07), 5e-4), POINTS[:, 3:]
    spread = pw.VolumeSource(lambda x: narrow(x) + 1, "r0")
    u = pw.Helmholtz(rings(0.5, 1.0), K, {...: pw.DtN()}, source=spread).solve(tol=1e-4)
    broad = point_source(K, (0, 0))(x) * np.pi * j1(K / 2) / K
    assert relative(u(x), point_source(K, (0.13, 0.07))(x) + broad) < 1e-4


def test_a_wall_may_seal_the_graded_cells_off():
    boundary, wave = {"c0": pw.Neumann(), ...: pw.DtN()}, pw.PlaneWave(0)
    u = pw.Helmholtz(rings(0.5, 1.0), {"r0": disguised(4.0), ...: K}, boundary, source=wave).solve()
    assert u.error(Disk(K, "hard")) < 1e-6 and np.isnan(u([0.0, 0.0]))


@pytest.mark.parallel
def test_the_corners_of_a_heavy_notched_block_take_few_solves():
    """The waves must expect the singularities of an interface there, and not those of a wall."""
    domain = from_script("""SetFactory("OpenCASCADE");
        Rectangle(1) = {-0.6, -0.6, 0, 1.2, 1.2}; Rectangle(2) = {0, 0, 0, 1, 1};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
        Disk(2) = {0, 0, 0, 1.2}; BooleanFragments{Surface{:}; Delete;}{}
        Physical Surface("block") = {1}; Physical Surface("air") = {2}; MeshSize{:} = 0.6;""")
    options = {"density": {"block": 5, ...: 1}, "source": pw.PlaneWave(0.4)}
    u, exact = (
        pw.Helmholtz(domain, {"block": inner, ...: 3.0}, pw.DtN(), **options).solve(tol=tol)
        for inner, tol in ((disguised(4.0), 1e-5), (4.0, 1e-6))
    )
    assert relative(u(GRID), exact(GRID)) < 1e-5 and len(u.history) <= 3


def test_constant_materials_compile_nothing(tmp_path):
    script = """if True:
        import dolfinx_pwdg as pw, dolfinx.jit
        dolfinx.jit.ffcx_jit = None
        boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
        problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=pw.PlaneWave(0.0))
        problem.solve().save("u.pwdg")
        assert pw.load("u.pwdg").error(problem.solve(pw.PlaneWaves(problem.domain, 15))) < 1e-2"""
    bare = {"CC": "/nowhere", "XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, env=os.environ | bare, check=True, timeout=300)
    assert not list(tmp_path.rglob("*.c"))


OPEN, HARD = pw.DtN(), pw.Neumann()
DUCT = {"left": OPEN, "right": OPEN, ...: HARD}
SQUARE, ON_FLOOR = "Rectangle -0.5, 0.3, 0, 0.4, 0.4", "Rectangle -0.5, 0, 0, 0.4, 0.7"
SCENES = {
    "beside a material": ([SQUARE, "Rectangle -0.1, 0.4, 0, 0.4, 0.4"], pw.PML(), pw.PlaneWave(1)),
    "round a source": ([SQUARE], pw.Impedance(), pw.PointSource((-0.3, 0.5))),
    "at an absorbing side": ([ON_FLOOR], pw.Absorbing(), pw.PointSource((0.8, 0.85))),
    "at a duct's inlet": (["Rectangle -1, 0, 0, 0.9, 1"], DUCT, pw.Mode("left")),
    "in a grating": (
        ["Disk 0.4, 0.5, 0, 0.3, 0.2"],
        {"left": pw.Periodic("right"), ...: OPEN},
        pw.PlaneWave(-1.1),
    ),
}


@pytest.mark.parametrize("name", SCENES)
def test_a_constant_in_disguise_agrees_with_the_number(name):
    """The solve with the number has no polynomials. `trials.py` has many more scenes."""
    parts, boundary, source = SCENES[name]

    def field(inner, tol):
        wavenumbers = {"a": inner, "air": 4.0, ...: 3.0}
        return pw.Helmholtz(scene(*parts), wavenumbers, boundary, source=source).solve(tol=tol)(
            GRID
        )

    assert relative(field(disguised(5.5), 1e-4), field(5.5, 1e-5)) < 1e-4


@pytest.mark.parallel
def test_a_sweep_over_frequencies_takes_profiles_and_volume_sources():
    def pose(k):
        spread = pw.VolumeSource(1.0, "r0")
        return pw.Helmholtz(rings(0.5, 1.0), {"r0": disguised(k), ...: k}, pw.DtN(), source=spread)

    wavenumbers, x = np.array([2.0, 2.2, 2.4]), [[0.8], [0.0]]
    found = pw.sweep_frequencies(pose, wavenumbers, tol=1e-5, measure=lambda u: u(x)[0])
    # A uniform disk of radius a radiates as a point source of the strength 2πa J₁(κa) / κ.
    exact = [point_source(k, (0, 0))(np.ravel(x)) * np.pi * j1(k / 2) / k for k in wavenumbers]
    np.testing.assert_allclose(found, exact, rtol=2e-5)
