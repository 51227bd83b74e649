"""Each fast solver is really used where it pays: a fall-back would give the same field."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.linalg import petsc, solve

from exact import Disk, plane_wave
from meshing import rectangle
from small_problems import PLAIN_LU, ring_problem


@pytest.fixture
def solvers(caplog):
    """Gives the names of the solvers that have succeeded so far, from the log of rank 0."""
    caplog.set_level("DEBUG", "dolfinx_pwdg")
    marker = " coefficients by "
    return lambda: MPI.COMM_WORLD.bcast(
        [message.split(marker)[1] for message in caplog.messages if marker in message]
    )


@pytest.fixture
def factorisations(monkeypatch):
    """The kinds of factorisation that PETSc has made so far."""
    kinds, set_up = [], petsc.PetscSolver._set_up

    def watched(solver):
        set_up(solver)
        kinds.append(solver._ksp.getPC().getType())

    monkeypatch.setattr(petsc.PetscSolver, "_set_up", watched)
    return kinds


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("k", "waves", "options", "solver", "factorisation"),
    [
        (9, 28, None, "the condensed LU", "cholesky"),
        (9, 29, None, "the condensed LU", "lu"),
        (9 - 0.5j, 28, None, "the condensed LU", "lu"),
        (2, 13, None, "plain LU", "lu"),
        (9, 28, PLAIN_LU, "the chosen solver", "lu"),
    ],
)
def test_many_waves_are_condensed_and_a_real_basis_gets_ldlt(
    solvers, factorisations, k, waves, options, solver, factorisation
):
    domain, exact = rectangle(2), plane_wave(k, 0.3)
    problem = pw.Helmholtz(domain, k, pw.Dirichlet(exact))
    u = problem.solve(pw.PlaneWaves(domain, waves), petsc_options=options)
    assert solvers() == [solver] and factorisations == [factorisation]
    assert u.history == [] and u.error(exact) < 1e-5


def test_a_small_dtn_circle_is_a_border(solvers):
    problem = ring_problem()
    assert problem.solve(pw.PlaneWaves(problem.domain, 26)).history == []
    assert solvers() == ["the bordered LU"]


@pytest.mark.parametrize(("loads", "solver"), [(1, "GMRES"), (3, "the bordered LU")])
def test_a_large_dtn_circle_is_iterated_on_for_few_loads(solvers, monkeypatch, loads, solver):
    # Half of what is allowed, so that slower convergence is noticed too.
    monkeypatch.setattr(solve, "_MOST_ITERATIONS", 30)
    domain, k, angles = pw.annulus(0.6, 1, 24), 90.0, np.arange(6.0)
    problem = pw.Helmholtz(domain, k, {"inner": pw.Dirichlet(), "outer": pw.DtN()})
    u = problem.sweep([pw.PlaneWave(0.3 + j) for j in range(loads)], pw.PlaneWaves(domain, 72))[0]
    assert solvers() == [solver] and u.history == []
    expected = Disk(k, "soft", 0.3, radius=0.6).far_field(angles)
    assert u.far_field(angles) == pytest.approx(expected, abs=3e-7)
