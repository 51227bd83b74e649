"""The fit of very high frequencies, tried here at lower ones."""

import logging

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg import schwarz as iterated_fit
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.linalg.krylov import ShellSolver
from dolfinx_pwdg.linalg.multipole import FastMultipoleProduct
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains import forecasts
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.spaces.fundamental.layout import lay_out_sources

from exact import Disk, point_source, point_source_slope
from meshing import example, rectangle

POINTS = np.random.default_rng(0).uniform(0.55, 0.7, (2, 200))


@pytest.fixture
def iterations(monkeypatch):
    """Iterate from a few hundred sources on; the list gains an entry for each such solve."""
    monkeypatch.setattr(forecasts, "_ITERATED", 200)
    monkeypatch.setattr(forecasts, "_ITERATED_IN_THE_OPEN", 200)
    monkeypatch.setattr(forecasts, "_SOURCES_PER_LOAD", 50)
    calls, solve = [], iterated_fit.SchwarzFit.solve
    monkeypatch.setattr(iterated_fit.SchwarzFit, "solve", lambda *a: calls.append(1) or solve(*a))
    return calls


def assert_close(u, exact, tol):
    assert np.linalg.norm(u(POINTS) - exact(POINTS)) < tol * np.linalg.norm(exact(POINTS))


def test_gmres_solves_a_least_squares_whose_residual_stays():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(40, 30)) + 1j * rng.normal(size=(40, 30)))[0]
    M = Q @ (np.eye(30) + 0.05 * rng.normal(size=(30, 30))) @ Q.conj().T
    loads = rng.normal(size=(40, 3)) + 0j
    gmres = ShellSolver(MPI.COMM_SELF, lambda y: M @ y, None, {"ksp_type": "gmres"})
    y = gmres.solve(loads, np.ones(3), lambda residuals: len(residuals) > 16)
    least = np.linalg.norm(loads - Q @ (Q.conj().T @ loads), axis=0)
    assert gmres.residuals[-1] == pytest.approx(np.sqrt(np.mean(least**2)), rel=1e-9)
    assert np.linalg.norm(loads - M @ y, axis=0) == pytest.approx(least, rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize(("k", "convention"), [(150, "+iwt"), (150 + 2j, "-iwt")])
def test_the_transfer_equals_the_matrix(k, convention):
    boundary = {"obstacle": pw.Impedance(), "outer": pw.DtN()}
    model = model_of(pw.Helmholtz(example("square_obstacle"), k, boundary, convention=convention))
    plan = TrefftzPlan.first(model, Run([[]], 1e-6, "galerkin", None, np.inf))
    layout = lay_out_sources(plan.partition, plan.sizing, plan.corners, model.i)
    residual = Residual(model, plan.partition, layout.collocation)
    matrix, rows = ClusteredMatrix(model.comm, residual, layout, 8.69), residual.rows[0]
    transfer = FastMultipoleProduct(model.comm, matrix, residual, np.array_split(rows, 40))
    assert transfer._transfers.any()
    c = np.random.default_rng(0).normal(size=(layout.dim, 2)) + 0j
    assert transfer(c) == pytest.approx(matrix.entries(rows, np.arange(layout.dim)) @ c, abs=1e-10)


@pytest.mark.parallel
def test_a_front_ten_thousand_times_weaker_is_not_missed(iterations, k=300.0):
    fronts = [((-0.5, 0.3), 1), ((0.7, 1.6), 1e-4)]

    def exact(x):
        return sum(a * point_source(k, s)(x) for s, a in fronts)

    def data(x, n):
        return sum(a * point_source_slope(k, s)(x, n) for s, a in fronts) + 1j * k * exact(x)

    u = pw.Helmholtz(rectangle(1), k, pw.Impedance(data)).solve(tol=1e-6)
    assert_close(u, exact, 1e-6)
    assert iterations and "fell back" not in str(u.history)


def test_a_sweep_round_a_hard_disk_and_the_option_to_factorise(iterations, k=300.0):
    problem = pw.Helmholtz(example("disk"), k, {"obstacle": pw.Neumann(), "outer": pw.DtN()})
    waves = [pw.PlaneWave(0.0), pw.PlaneWave(2.0)]
    [direct] = problem.sweep(waves[:1], tol=1e-5, direct=True)
    assert not iterations
    for u, wave in zip([*problem.sweep(waves, tol=1e-5), direct], [*waves, waves[0]], strict=True):
        assert_close(u, Disk(k, "hard", wave.towards), 1e-5)
    assert iterations


def test_a_reverberant_room_is_factorised(iterations, monkeypatch, caplog, k=400.0):
    exact = point_source(k, (-0.5, 0.3))
    room = pw.Helmholtz(rectangle(1, size=(1.0, 0.8)), k, pw.Dirichlet(exact))
    room.solve(tol=1e-4)
    assert not iterations
    monkeypatch.setattr(forecasts, "_LEAST_ABSORBED", -1)
    monkeypatch.setattr(iterated_fit, "_MOST_STEPS", (40, 40))
    with caplog.at_level(logging.INFO, "dolfinx_pwdg"):
        u = room.solve(tol=1e-4)
    assert "fell back from the iteration" in u.history[0].reason and "iteration" in caplog.text
    assert_close(u, exact, 1e-4)


def test_no_source_is_lost_between_an_arc_and_its_chord(k=20_000.0):
    boundary = {"obstacle": pw.Dirichlet(), "outer": pw.DtN()}
    model = model_of(pw.Helmholtz(example("disk"), k, boundary))
    plan = TrefftzPlan.first(model, Run([[]], 1e-4, "galerkin", None, np.inf))
    assert lay_out_sources(plan.partition, plan.sizing, plan.corners, model.i).dim > k


@pytest.mark.parallel
def test_options_reach_gmres(iterations, k=300.0):
    options = {"ksp_max_it": 1, "pc_type": "lu"}
    exact = point_source(k, (-0.5, 0.3))

    def data(x, n):
        return point_source_slope(k, (-0.5, 0.3))(x, n) + 1j * k * exact(x)

    u = pw.Helmholtz(rectangle(1), k, pw.Impedance(data)).solve(
        tol=1e-6, waves="auto", petsc_options=options
    )
    assert iterations and "fell back from the iteration" in u.history[0].reason
    assert_close(u, exact, 1e-6)
