"""Each kind of open problem in a given space, under the optimiser, and in a saved file."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from open_problems import OPEN_PROBLEMS, at

KINDS = pytest.mark.parametrize("kind", OPEN_PROBLEMS)
POINTS = np.array([0.2 + 0.3j, -0.3 + 0.1j, 2.3 + 0.2j, 0.1 + 3j])


@pytest.mark.parallel
@KINDS
@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
def test_a_given_space_converges(kind, method):
    problem, exact = OPEN_PROBLEMS[kind]()
    coarse, fine = (problem.solve(pw.PlaneWaves(problem.domain, p), method=method) for p in (7, 19))
    assert fine.error(exact) < 1e-5 and fine.error(exact) < coarse.error(exact) / 100


@KINDS
def test_the_assembled_residual_is_that_of_the_solution(kind):
    problem, _ = OPEN_PROBLEMS[kind]()
    space = pw.PlaneWaves(problem.domain, 5)
    system, u = problem.assemble(space), problem.solve(space, method="least_squares")
    size = system.M.getSize()[0]
    matrix, load = system.M.getValues(range(size), range(size)), system.d.array.copy()
    system.destroy()
    least = system.gamma - np.vdot(load, np.linalg.solve(matrix, load))
    assert least == pytest.approx(u.residual, rel=1e-6)


@pytest.mark.parametrize("kind", ["duct", "grating", "ground", "layers"])
def test_the_optimiser_finds_the_directions(kind):
    problem, exact = OPEN_PROBLEMS[kind]()
    start = {"duct": [0.8, -0.8, 2.5], "ground": [-0.9, 1.1]}.get(
        kind, {"0": [-0.9, 1.1], "1": [-1.1, 1.3]}
    )
    u = pw.optimize_directions(problem, pw.PlaneWaves(problem.domain, start))
    assert u.error(exact) < 1e-8


@pytest.mark.parallel
@KINDS
def test_a_saved_solution_opens_whole(kind, route, shared_tmp):
    u = OPEN_PROBLEMS[kind]()[0].solve(tol=1e-3, **route)
    u.save(shared_tmp / "u.pwdg")
    v = pw.load(shared_tmp / "u.pwdg", MPI.COMM_SELF)
    for field in (lambda w: at(w, POINTS), lambda w: at(w.scattered, POINTS)):
        np.testing.assert_allclose(field(v), field(u), atol=1e-10)
    if kind in ("duct", "grating"):
        tag = "right" if kind == "duct" else "top"
        np.testing.assert_allclose(v.modes(tag), u.modes(tag), atol=1e-10)
    if kind == "ground":
        np.testing.assert_allclose(v.far_field([1, 4]), u.far_field([1, 4]), atol=1e-10)
