"""Progress and fall-backs between solvers reach the logger and the history."""

import logging

import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.linalg import condensation, petsc, solve

SPEAKS = MPI.COMM_WORLD.rank == 0


def ring(k):
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(pw.annulus(0.5, 1, 8, 1), k, boundary, source=pw.PlaneWave(0))


def solved(k, waves, **options):
    problem = ring(k)
    return problem.solve(pw.PlaneWaves(problem.domain, waves), **options)


@pytest.mark.parallel
def test_a_fallback_to_plain_lu_is_logged_and_kept(monkeypatch, caplog):
    caplog.set_level("INFO", "dolfinx_pwdg")
    assert solved(9, 30).history == [] and not caplog.messages
    monkeypatch.setattr(condensation, "_MOST_KEPT", -1)
    [step] = solved(9, 30).history
    assert step.reason.startswith("fell back from the bordered LU to plain LU (too few cells")
    assert caplog.messages == [step.reason] * SPEAKS
    reason = ring(20).solve(tol=1e-4, petsc_options={}).history[-1].reason
    assert reason.startswith("the tolerance is met; fell back from the bordered LU")


def test_a_fallback_from_gmres(monkeypatch):
    monkeypatch.setattr(solve, "_MOST_ITERATIONS", 1)
    [step] = solved(90, 100).history
    assert step.reason.startswith("fell back from GMRES to the bordered LU")


def test_a_fallback_to_the_stable_basis():
    problem = ring(3)
    space = pw.PlaneWaves(problem.domain, [0.0, 0.0, 1.0], basis="raw")
    [step] = problem.solve(space, method="least_squares").history
    assert "from the raw basis to the stable basis" in step.reason


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="PETSc's own LU is serial")
def test_a_fallback_from_mumps(monkeypatch):
    monkeypatch.setattr(petsc, "_has_package", lambda name: False)
    assert "from MUMPS" in solved(3, 5).history[0].reason


def test_steps_are_logged_on_request(caplog):
    ring(3).solve(tol=1e-2)
    assert not caplog.messages
    caplog.set_level("INFO", "dolfinx_pwdg")
    ring(3).solve(tol=1e-2)
    assert any("solve: step 1" in message for message in caplog.messages) == SPEAKS


def test_without_a_handler_steps_go_to_standard_error(monkeypatch, caplog, capsys):
    caplog.set_level("INFO", "dolfinx_pwdg")
    monkeypatch.setattr(logging.getLogger("dolfinx_pwdg"), "propagate", False)
    ring(3).solve(tol=1e-2)
    assert ("solve: step 1" in capsys.readouterr().err) == SPEAKS
