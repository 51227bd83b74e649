"""When cells take over from large elements, and that the ranks change nothing."""

import numpy as np
import pytest
from mpi4py import MPI
from thin_shapes import Drawing

import dolfinx_pwdg as pw
from dolfinx_pwdg.field.pole_expansion import PoleExpansion

from exact import plane_wave
from meshing import at_x, rectangle, tagged, with_materials
from routes import fell_back, on_elements
from small_problems import POINTS, ring_problem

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
    u, alone = (on_elements(pose(comm), 1e-5) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert isinstance(u.field.expansion, PoleExpansion) and u.dim == alone.dim
    assert u(POINTS) == pytest.approx(alone(POINTS), rel=1e-8)
    assert u.residual == pytest.approx(alone.residual, rel=0.1, abs=0)


def test_a_slit_falls_back_on_cells_and_says_why():
    wave = plane_wave(3, np.pi / 2)  # It runs along the slit, and so does not notice it.
    domain = tagged([4, 4], facets={1: lambda x: at_x(0.5)(x) & (np.abs(x[1] - 0.5) < 0.25)})
    u = pw.Helmholtz(domain, 3, {1: pw.Neumann(), ...: pw.Dirichlet(wave)}).solve(tol=1e-3)
    assert fell_back(u) and "No pole fits behind the wall at (0.5, 0." in u.history[0].reason
    assert not isinstance(u.field.expansion, PoleExpansion) and u.error(wave) < 1e-3


def test_options_for_petsc_choose_cells_without_a_fall_back():
    u = ring_problem().solve(tol=1e-3, petsc_options={})
    assert not fell_back(u) and not isinstance(u.field.expansion, PoleExpansion)
