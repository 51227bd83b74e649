"""The error estimate in a given space: its size, and where it puts the error."""

from contextlib import closing

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.cells.estimate import estimate_error
from dolfinx_pwdg.refinement.guided_waves import find_guided_waves
from dolfinx_pwdg.solution.solution import solutions

import problems as paper


@pytest.fixture(scope="module")
def lshape():
    """The estimate, the true error, and the cells' corners, for a field singular at the origin."""
    domain = paper.lshape()
    model = model_of(paper.dirichlet_problem(domain, 12, paper.corner_field))
    discretisation = Discretisation(model, pw.PlaneWaves(domain, 25), local_scale=True)
    coefficients, residual, solver = solve(discretisation, "galerkin", None)
    guided = find_guided_waves(model, [model.sources], 1e-6)
    with closing(solver):
        estimate = estimate_error(
            discretisation, "galerkin", coefficients, residual, solver, guided
        )
    [u] = solutions(discretisation, coefficients, residual)
    return estimate, u.error(paper.corner_field), model.geometry.sides.corners


def test_the_estimate_bounds_the_pollution_from_a_corner(lshape):
    estimate, error, _ = lshape
    assert error < estimate.error < 10 * error


def test_a_corner_gets_its_share_from_the_two_sides_that_meet_there(lshape):
    estimate, _, corners = lshape
    assert estimate.at_corners.sum(axis=1) == pytest.approx(estimate.local.sum(axis=1), 1e-12, 0)
    adjacent = estimate.local + np.roll(estimate.local, 1, axis=1)
    assert (estimate.at_corners <= adjacent * (1 + 1e-12)).all()
    assert np.abs(corners.flat[estimate.at_corners.argmax()]) < 1e-12
