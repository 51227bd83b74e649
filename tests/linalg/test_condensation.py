"""The condensed solver copes with dependent waves and with resonant cells."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.problem import model_of

import problems as paper
from meshing import rectangle
from small_problems import PLAIN_LU, POINTS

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


def test_condensation_at_a_resonance_of_the_cells():
    k, domain = 2 * np.pi * np.sqrt(2), rectangle(4, "quadrilateral", size=(2.0, 2.0))
    problem = pw.Helmholtz(domain, k, pw.Impedance(lambda x, n: x[0]))
    space = pw.PlaneWaves(domain, 28)
    expected = problem.solve(space, petsc_options=PLAIN_LU)(POINTS)
    assert problem.solve(space)(POINTS) == pytest.approx(expected, rel=1e-9)
