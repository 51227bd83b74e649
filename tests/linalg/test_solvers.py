"""The linear solvers agree with each other and on any number of ranks, and fail aloud."""

import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from small_problems import PLAIN_LU, POINTS, ring_problem, two_cells

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
@pytest.mark.parametrize("make", [ring_problem, two_cells])
@pytest.mark.parametrize("fewest", [5, 26])
def test_every_number_of_ranks_gives_the_serial_answer(make, method, fewest):
    """Of three ranks, one has no cell of the two."""
    answers = []
    for problem in map(make, (MPI.COMM_WORLD, MPI.COMM_SELF)):
        space = pw.PlaneWaves(problem.domain, lambda x: fewest + 3 * (x[0] > 0.4))
        u = problem.solve(space, method=method)
        answers.append([u.dim, u.residual, *u(POINTS)])
    assert answers[0] == pytest.approx(answers[1], rel=1e-7)
    assert answers[0][1] > 1e-14


@pytest.mark.parametrize("options", [PLAIN_LU, pw.ITERATIVE])
def test_other_solvers_agree_with_the_default(options):
    problem = ring_problem()
    space = pw.PlaneWaves(problem.domain, 26)
    expected = problem.solve(space)(POINTS)
    assert problem.solve(space, petsc_options=options)(POINTS) == pytest.approx(expected, rel=1e-7)


def test_least_squares_by_conjugate_gradients():
    problem = two_cells(MPI.COMM_WORLD)
    space, options = pw.PlaneWaves(problem.domain, 11), {"ksp_type": "cg", "pc_type": "jacobi"}
    options["ksp_cg_type"] = "hermitian"
    direct = problem.solve(space, method="least_squares")
    iterated = problem.solve(space, method="least_squares", petsc_options=options)
    assert iterated(POINTS) == pytest.approx(direct(POINTS), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2},
        {"ksp_type": "preonly", "pc_type": "jacobi"},
    ],
)
def test_a_failed_iteration_raises(options):
    problem = ring_problem()
    with pytest.raises(pw.ConvergenceError, match="linear solver"):
        problem.solve(pw.PlaneWaves(problem.domain, 9), petsc_options=options)


def test_a_sweep_equals_single_solves():
    problem, angles = ring_problem(), [0.0, 1.0, 4.0]
    space = pw.PlaneWaves(problem.domain, 26)
    swept = problem.sweep([pw.PlaneWave(angle) for angle in angles], space)
    assert swept[1](POINTS) == pytest.approx(problem.solve(space)(POINTS), rel=1e-10)
    assert swept[0](POINTS) != pytest.approx(swept[1](POINTS), rel=0.1)
