"""When cells take over from subdomains, and that the ranks change nothing."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion

from exact import plane_wave
from meshing import from_script, rectangle, with_materials
from routes import fell_back, on_subdomains
from small_problems import POINTS, ring_problem
from thin_shapes import Drawing

pytestmark = pytest.mark.parallel


def block(comm):
    """A penetrable triangle with singular corners, beside a point source."""
    g = Drawing("Built-in")
    body = g.polygon(np.array([-0.4 - 0.3j, 0.5 - 0.2j, 0.1 + 0.5j]))
    domain = with_materials(g.script([body], [g.circle(0, 1.2), body]), comm)
    source = pw.PointSource((-0.6, 0.4))
    return pw.Helmholtz(domain, {1: 6, 2: 4}, pw.DtN(), density={1: 3, 2: 1}, source=source)


def one_cell(comm):
    """Every rank but one has no cell."""
    wall = pw.Dirichlet(plane_wave(3, 0.4))
    return pw.Helmholtz(rectangle(1, "quadrilateral", comm=comm), 3, wall)


@pytest.mark.parametrize("pose", [ring_problem, block, one_cell])
def test_all_ranks_together_find_what_each_finds_alone(pose):
    u, alone = (on_subdomains(pose(comm), 1e-5) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert isinstance(u.field.expansion, SubdomainExpansion) and u.dim == alone.dim
    assert u(POINTS) == pytest.approx(alone(POINTS), rel=1e-8)
    assert u.residual == pytest.approx(alone.residual, rel=0.1, abs=0)


def test_a_screen_with_no_room_for_a_subdomain_falls_back_on_cells_and_says_why():
    """With no inner vertices, the cells on both of its faces touch the DtN circle."""
    g = Drawing("Built-in", 0.8)
    screen = g.add("Line", [g.point(-0.9 + 0j), g.point(0.9 + 0j)])
    script = g.script([g.circle(0, 1)])
    script += f"Curve{{{screen}}} In Surface{{{g.count}}}; Physical Curve(7) = {{{screen}}};"
    domain = from_script(script + f"Physical Surface(1) = {{{g.count}}}; Mesh.Algorithm = 3;")
    boundary = {7: pw.Neumann(), ...: pw.DtN()}
    u = pw.Helmholtz(domain, 3, boundary, source=pw.PlaneWave(0)).solve(tol=1e-3)
    assert (
        fell_back(u) and "No source points fit behind the wall at (-0.9, 0)" in u.history[0].reason
    )
    # The wave runs along the screen, and so does not notice it.
    assert (
        not isinstance(u.field.expansion, SubdomainExpansion) and u.error(plane_wave(3, 0)) < 1e-3
    )


def test_options_for_petsc_choose_cells_without_a_fall_back():
    u = ring_problem().solve(tol=1e-3, petsc_options={})
    assert not fell_back(u) and not isinstance(u.field.expansion, SubdomainExpansion)
