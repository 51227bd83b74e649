"""Problems that are posed in a way that would surprise: each gets its answer or a warning."""

import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import mesh

import dolfinx_pwdg as pw

from exact import SIGN, Disk, point_source
from meshing import at_x, example, rectangle, tagged

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parallel
def test_a_plug_keeps_the_free_field_from_the_far_end():
    k, plug, cells = 5, 9 - 8j, {1: lambda x: abs(x[0] - 2.5) < 0.5}
    domain = tagged([8, 1], size=(4, 0.2), cells=cells, facets={1: at_x(0, 4)})
    boundary, source = {1: pw.Absorbing(), ...: pw.Neumann()}, pw.PointSource((0.7, 0.1))
    u = pw.Helmholtz(domain, {1: plug, ...: k}, boundary, source=source).solve(tol=1e-7)
    before, at_face, behind = u([[1.5, 2, 3.9], [0.1] * 3])
    # Beyond the face there is one wave through the plug, and nothing returns from the end.
    expected = at_face * np.exp(-0.9j * k) / (np.cos(plug) + 1j * k / plug * np.sin(plug))
    assert abs(before) > 0.1
    assert behind == pytest.approx(expected, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_barrier_before_an_absorbing_boundary_warns():
    facets = {1: lambda x: at_x(2)(x) & (x[1] < 1.5), 2: lambda x: np.isclose(x[1], 0)}
    domain, source = tagged([4, 4], size=(4, 2), facets=facets), pw.PointSource((1.4, 0.3))
    space, boundary = pw.PlaneWaves(domain, 17), {2: pw.Neumann(), ...: pw.Absorbing()}
    pw.Helmholtz(domain, 6, boundary, source=source).solve(space)
    with pytest.warns(UserWarning, match="shields.*Impedance"):
        pw.Helmholtz(domain, 6, {1: pw.Neumann(), **boundary}, source=source).solve(space)
    u = pw.Helmholtz(domain, 6, pw.Absorbing(), source=source).solve(space)
    assert u.error(point_source(6, source.position)) < 1e-12


@pytest.mark.parallel
@pytest.mark.parametrize("data", [0, lambda x: 0 * x[0]])
def test_a_problem_that_nothing_drives_warns(data):
    problem = pw.Helmholtz(rectangle(2), 2, pw.Dirichlet(data))
    with pytest.warns(UserWarning, match="Nothing drives"):
        problem.solve()
    problem.sweep([pw.PointSource((0.3, 0.4))], pw.PlaneWaves(problem.domain, 5))


@pytest.mark.parametrize("name", ["wavenumber", "density", "boundary", "source", "domain"])
def test_changing_a_problem_warns_and_changes_nothing(name):
    wave = point_source(2, (-0.2, 0.5))
    problem = pw.Helmholtz(rectangle(1), 2, pw.Dirichlet(wave))
    with pytest.warns(UserWarning, match=f"Setting {name} is ignored"):
        setattr(problem, name, 7)
    assert problem.solve(tol=1e-4).error(wave) < 1e-4


def polygon(sides, center=2 + 1j, radius=0.5, **options):
    z = center + radius * np.r_[np.exp(2j * np.pi * np.arange(sides) / sides), 0]
    cells = np.array([[j, (j + 1) % sides, sides] for j in range(sides)])
    own = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    grid = mesh.create_mesh(MPI.COMM_WORLD, cells[own], element, np.c_[z.real, z.imag][own])
    grid.topology.create_connectivity(1, 2)
    tags = mesh.meshtags(grid, 1, mesh.exterior_facet_indices(grid.topology), 4)
    return pw.Domain(grid, facet_tags=tags, names={"wall": 4}, **options)


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_polygon_that_stands_for_a_circle_warns():
    def solve(domain, tol):
        return pw.Helmholtz(domain, 2, pw.Impedance(1)).solve(tol=tol)

    advice = re.escape("curves={'wall': Circle((2, 1), 0.5)}")
    with pytest.warns(UserWarning, match=advice):
        solve(polygon(12), 1e-2)
    solve(polygon(12), 0.1)
    solve(polygon(6), 1e-2)
    solve(polygon(12, curves={"wall": pw.Circle((2, 1), 0.5)}), 1e-2)


def scattering_width(disk):
    return 2 * np.pi * np.mean(np.abs(disk.far_field(np.arange(32) * np.pi / 16)) ** 2)


def extinction_width(disk):
    """The optical theorem."""
    forward = disk.far_field(np.zeros(1))[0] * np.exp(-disk.i * np.pi / 4)
    return -np.sqrt(8 * np.pi / disk.k) * forward.real


@pytest.mark.parametrize("admittance", [0, 1e-4j, pytest.param(1e-8, marks=pytest.mark.parallel)])
def test_the_cross_sections_of_a_weak_rod(admittance, shared_tmp):
    disk = Disk(0.1, admittance or "hard", radius=0.02)
    boundary = {"inner": pw.Impedance(admittance=admittance), "outer": pw.DtN()}
    u = pw.Helmholtz(pw.annulus(0.02, 0.1, 6), 0.1, boundary, source=pw.PlaneWave(0)).solve(
        tol=1e-7
    )
    u.save(shared_tmp / "u.pwdg")
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        widths = v.cross_sections()
        assert widths.scattering == pytest.approx(scattering_width(disk), rel=1e-3, abs=0)
        assert widths.extinction == pytest.approx(extinction_width(disk), rel=1e-3, abs=0)
        assert (widths.absorption == 0) == (admittance.real == 0)
    rough = replace(u, history=[u.step(error=1e-3)])
    with pytest.warns(UserWarning, match="swamp.*tol="):
        rough.cross_sections()


@pytest.mark.parametrize("convention", SIGN)
def test_the_cross_sections_of_a_faint_lossy_disk(convention):
    loss = -1e-9j * SIGN[convention]
    k, density = 2 * (1 + 1e-4 + 2 * loss), 1 + loss
    u = pw.Helmholtz(
        example("penetrable_disk"),
        {"disk": k, ...: 2},
        pw.DtN(),
        density={"disk": 3 * density, ...: 3},
        source=pw.PlaneWave(0, 2j),
        convention=convention,
    ).solve()
    expected = extinction_width(Disk(2, (k, density), 0, convention))
    assert u.cross_sections().extinction == pytest.approx(expected, rel=1e-4, abs=0)
