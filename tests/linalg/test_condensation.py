"""The condensed solver copes with dependent waves and with resonant cells."""

from contextlib import closing

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.tools.parallel import largest

import problems as paper
from exact import plane_wave
from meshing import rectangle

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("waves", [28, 29])
@pytest.mark.parametrize("wall", [pw.Dirichlet(1), pw.Neumann(1), pw.Impedance(1, 0.3 + 2j)])
def test_the_condensed_solver_needs_no_fallback(wall, waves):
    """An even count of waves makes its matrix symmetric."""
    domain = paper.square(2)
    materials = {paper.BELOW: 9.0, paper.ABOVE: 6.0}
    problem = pw.Helmholtz(domain, materials, wall, density={paper.BELOW: 1, paper.ABOVE: 3})
    solver = solve(
        Discretisation(model_of(problem), pw.PlaneWaves(domain, waves)), "galerkin", None
    )[2]
    solver.close()
    assert isinstance(solver, CondensedSolver)


def test_nearly_dependent_waves_need_no_fallback():
    """It would take three times the memory that was forecast."""
    domain = rectangle(3, size=(3.0, 3.0))
    discretisation = Discretisation(
        model_of(pw.Helmholtz(domain, 50, pw.Impedance(1))), pw.PlaneWaves(domain, 110)
    )
    solver = solve(discretisation, "galerkin", None)[2]
    solver.close()
    assert isinstance(solver, CondensedSolver)


def square_with_resonant_cells(cuts):
    """A square cut at these x and y, in which a cell of 0.5 × 0.5 has a Dirichlet resonance."""
    n, k = len(cuts) - 1, 2 * np.pi * np.sqrt(2)
    grid = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
    grid.geometry.x[:, :2] = np.array(cuts)[np.rint(n * grid.geometry.x[:, :2]).astype(int)]
    exact = plane_wave(k, 0.3)

    def data(x, n):
        return 1j * k * (1 - np.cos(0.3) * n[0] - np.sin(0.3) * n[1]) * exact(x)

    problem = pw.Helmholtz(pw.Domain(grid), k, pw.Impedance(data))
    return problem, pw.PlaneWaves(problem.domain, 28), exact


def test_condensation_keeps_a_resonant_cell():
    problem, space, exact = square_with_resonant_cells([0, 0.4, 0.9, 1.3, 1.7])
    discretisation = Discretisation(model_of(problem), space)
    with closing(CondensedSolver(discretisation, None, bordered=True)) as solver:
        assert MPI.COMM_WORLD.allreduce(len(solver._kept)) == 28
        # Without refinement, which would hide a fault in the kept cell.
        loads = discretisation.tested(discretisation.data, "galerkin")
        defects = discretisation.tested(discretisation.residual(solver.solve(loads)), "galerkin")
    assert largest(problem.comm, np.abs(defects)) < 1e-9 * largest(problem.comm, np.abs(loads))
    u = problem.solve(space)
    assert u.history == [] and u.error(exact) < 1e-8


def test_many_resonant_cells_fall_back_to_plain_lu():
    problem, space, exact = square_with_resonant_cells([0, 0.5, 1, 1.5, 2])
    u = problem.solve(space)
    assert "from the condensed LU to plain LU (too few cells" in u.history[0].reason
    assert u.error(exact) < 1e-8
