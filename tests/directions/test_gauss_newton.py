"""The preconditioner of the Gauss–Newton steps, whose faults would only slow the descent."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.directions.gauss_newton import _cell_blocks
from dolfinx_pwdg.directions.linearisation import Linearisation
from dolfinx_pwdg.directions.parameters import Parameters
from dolfinx_pwdg.problem.helmholtz import model_of

import problems as paper
from meshing import rectangle


def test_the_block_of_a_lone_cell_is_the_hessian_at_a_zero_residual(h=1e-5):
    domain, angles = rectangle(1, "quadrilateral", comm=MPI.COMM_SELF), np.array([0.3, 2.0, 4.1])
    problem = paper.dirichlet_problem(domain, 6, paper.plane_waves(6, angles, np.array([1, 1j, 2])))
    parameters = Parameters.of(pw.PlaneWaves(domain, angles), max_eta=1.0)
    with closing(Linearisation(model_of(problem), parameters.space, "least_squares")) as state:
        [block], _ = _cell_blocks(SimpleNamespace(best=state, parameters=parameters))
    for step in np.random.default_rng(0).normal(size=(3, 6)):
        J = problem.solve(parameters.moved(h * step), method="least_squares").residual
        assert step @ block @ step == pytest.approx(2 * J / h**2, rel=1e-3)
