"""Screens and thin bodies on subdomains, with an auxiliary subdomain on one face."""

from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import jv

import dolfinx_pwdg as pw

from exact import plane_wave
from meshing import at_x, from_script, tagged
from routes import ON_CELLS, fell_back, on_subdomains
from thin_shapes import Drawing

POINTS = np.random.default_rng(0).uniform(-1, 1, (2, 200))


def scene(screens=(), body=None, size=0.4, comm=MPI.COMM_WORLD):
    """A disk of air with walls of tag 1: polylines, and the curves that ``body`` draws."""
    g = Drawing("Built-in", size)
    lines = [
        g.add("Line", [g.point(complex(z)) for z in ends])
        for screen in screens
        for ends in pairwise(screen)
    ]
    curves = body(g) if body else []
    script = g.script([g.circle(0, 1.5), *([g.loop(curves)] if body else [])])
    script += "".join(f"Curve{{{line}}} In Surface{{{g.count}}};" for line in lines)
    script += f"Physical Curve(1) = {{{', '.join(map(str, lines + curves))}}};"
    return from_script(script + f"Physical Surface(1) = {{{g.count}}};", comm)


def scattering(domain, wall):
    return pw.Helmholtz(domain, 4, {1: wall, ...: pw.DtN()}, source=pw.PlaneWave(1.0))


def difference(u, v):
    return np.linalg.norm(u(POINTS) - v(POINTS)) / np.linalg.norm(v(POINTS))


@pytest.mark.parametrize(("n", "cell"), [(2, "triangle"), (6, "quadrilateral"), (30, "triangle")])
@pytest.mark.parametrize(("wall", "angular"), [(pw.Dirichlet, np.cos), (pw.Neumann, np.sin)])
def test_the_singular_field_of_a_crack_is_cheap_on_any_mesh(n, cell, wall, angular):
    def exact(x):
        z = x[0] + 1j * x[1] - (0.5 + 0.5j)
        return jv(0.5, 2 * np.abs(z)) * angular(np.angle(z) / 2)

    crack = {1: lambda x: np.isclose(x[1], 0.5) & (x[0] < 0.5)}
    domain = tagged([n, n], facets=crack, cell=cell)
    u = on_subdomains(pw.Helmholtz(domain, 2, {1: wall(), ...: pw.Dirichlet(exact)}), 1e-6)
    assert u.error(exact) < 1e-6 and u.dim < 2000


@pytest.mark.parametrize(
    ("screens", "wall"),
    [
        ([[-0.6, 0, 0.6], [0, 0.6j]], pw.Dirichlet()),
        ([[0.6 + 0.2j, -0.5, 0.6 - 0.2j]], pw.Neumann()),
        ([[-0.5, 0.5], [-0.5 + 0.2j, 0.5 + 0.2j]], pw.Impedance()),
    ],
    ids=["branched", "folded", "parallel"],
)
def test_screens_scatter_as_they_do_on_cells(screens, wall):
    problem = scattering(scene(screens), wall)
    assert difference(on_subdomains(problem, 1e-4), problem.solve(tol=1e-4, **ON_CELLS)) < 2e-4


@pytest.mark.parallel
def test_a_screen_may_stand_on_an_interface():
    wave = plane_wave(3, np.pi / 2)  # It runs along the screen, and so does not notice it.

    def exact(x):
        """Below the interface, the standing wave that has the same value and flux there."""
        phase = 3 * (x[1] - 0.5)
        below = wave(np.array([[0.0], [0.5]])) * (np.cos(phase) - 2j * np.sin(phase))
        return np.where(x[1] > 0.5, wave(x), below)

    cells = {1: lambda x: x[1] > 0.5, 2: lambda x: x[1] < 0.5}
    screen = {1: lambda x: at_x(0.5)(x) & (x[1] > 0.5) & (x[1] < 0.75)}
    boundary = {1: pw.Neumann(), ...: pw.Dirichlet(exact)}
    domain = tagged([8, 8], cells=cells, facets=screen)
    u = on_subdomains(pw.Helmholtz(domain, 3, boundary, density={1: 1, 2: 2}), 1e-5)
    assert u.error(exact) < 1e-5


def test_a_thin_ellipse_is_cheap_and_differs_from_a_strip_by_its_thickness():
    ellipse = scene(body=lambda g: g.arcs(0, 0.5, 0, 1e4))
    u, v = (
        on_subdomains(scattering(d, pw.Dirichlet()), 1e-6) for d in (ellipse, scene([[-0.5, 0.5]]))
    )
    assert u.dim < 2000 and 1e-5 < difference(u, v) < 4e-4


def test_a_refinement_that_folds_a_sliver_says_so():
    problem = scattering(scene(body=lambda g: g.arcs(0, 0.5, 0, 5e5), size=0.3), pw.Dirichlet())
    with pytest.raises(pw.ConvergenceError, match="Refinement folded a sliver"):
        problem.solve(tol=1e-6, **ON_CELLS)


@pytest.mark.parallel
def test_auxiliary_subdomains_do_not_depend_on_the_ranks_and_are_saved(shared_tmp):
    screens = [[-0.6, 0.1 + 0.1j, 0.6], [-0.5j, 0.4 - 0.7j]]
    u, alone = (
        on_subdomains(scattering(scene(screens, size=0.12, comm=comm), pw.Neumann()), 1e-4)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert len(u.field.expansion.fundamental) == 3 and u.history[0].dim == alone.history[0].dim
    assert difference(u, alone) < 1e-4
    u.save(shared_tmp / "u.pwdg")
    loaded, angles = pw.load(shared_tmp / "u.pwdg"), np.arange(6.0)
    assert difference(loaded, u) < 1e-12
    assert loaded.far_field(angles) == pytest.approx(alone.far_field(angles), abs=1e-3)


@pytest.mark.parallel
def test_penetrable_bodies_that_meet_in_a_corner_need_no_cells():
    """Plane waves on graded cells are independent of fundamental solutions, so can judge them."""
    domain = from_script(
        """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 0.5, 0.5};
        Rectangle(2) = {-0.5, -0.5, 0, 0.5, 0.5}; Disk(3) = {0, 0, 0, 1.2};
        BooleanFragments{Surface{:}; Delete;}{} MeshSize{:} = 0.8;
        Physical Surface("squares") = {1, 2}; Physical Surface("air") = {3};"""
    )
    options = {"density": {"air": 1, "squares": 2}, "source": pw.PlaneWave(0.4)}
    problem = pw.Helmholtz(domain, {"air": 3, "squares": 5}, pw.DtN(), **options)
    u, on_cells = problem.solve(tol=1e-4), problem.solve(tol=1e-5, **ON_CELLS)
    assert not fell_back(u) and u.dim < 700
    x = np.random.default_rng(0).uniform(-0.8, 0.8, (2, 300))
    assert np.linalg.norm(u(x) - on_cells(x)) < 1e-4 * np.linalg.norm(on_cells(x))
