"""The linear solvers agree with each other and on any number of ranks, and fail aloud."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import dolfinx_pwdg as pw
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.solve import solve

import problems as paper
from meshing import rectangle

pytestmark = pytest.mark.parallel
POINTS = np.array([[0.6, 0.2, 0.55], [0.3, 0.7, 0.8]])
PLAIN_LU = {"ksp_type": "preonly", "pc_type": "lu"}


def ring_problem(comm=MPI.COMM_WORLD, sectors=7, layers=2):
    boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
    return pw.Helmholtz(
        pw.annulus(0.5, 1, sectors, layers, comm), 9, boundary, source=pw.PlaneWave(1)
    )


def two_cells(comm):
    return paper.dirichlet_problem(rectangle(1, comm=comm), 9, paper.hankel_sources(9, (-1, 0)))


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


@pytest.mark.parametrize("waves", [28, 29])
@pytest.mark.parametrize("wall", [pw.Dirichlet(1), pw.Neumann(1), pw.Impedance(1, 0.3 + 2j)])
def test_the_condensed_solver_needs_no_fallback(wall, waves):
    """An even count of waves makes its matrix symmetric."""
    domain = paper.square(2)
    materials = {paper.BELOW: 9.0, paper.ABOVE: 6.0}
    problem = pw.Helmholtz(domain, materials, wall, density={paper.BELOW: 1, paper.ABOVE: 3})
    solver = solve(Discretisation(problem, pw.PlaneWaves(domain, waves)), "galerkin", None)[2]
    solver.close()
    assert isinstance(solver, CondensedSolver)


def test_nearly_dependent_waves_need_no_fallback():
    """It would take three times the memory that was forecast."""
    domain = rectangle(3, size=(3.0, 3.0))
    problem = Discretisation(pw.Helmholtz(domain, 50, pw.Impedance(1)), pw.PlaneWaves(domain, 110))
    solver = solve(problem, "galerkin", None)[2]
    solver.close()
    assert isinstance(solver, CondensedSolver)


@pytest.mark.parametrize("n", [1, 3])
def test_a_solution_may_serve_in_a_users_function(n):
    """It is collective, so ranks with fewer cells or none must call it as often as the others."""
    outer = two_cells(MPI.COMM_WORLD).solve(tol=1e-9)
    domain = rectangle(n, size=(0.5, 0.4))
    problem = pw.Helmholtz(domain, 9, pw.Dirichlet(outer))
    assert problem.solve(tol=1e-7).error(outer) < 1e-7

    def along_the_phase(x):
        slope = (outer.gradient(x) / outer(x)).imag
        return np.arctan2(slope[1], slope[0])

    for directions in (along_the_phase, pw.Fan(along_the_phase, 0.3, 3)):
        assert problem.solve(pw.PlaneWaves(domain, directions)).error(outer) < 0.5


def test_condensation_at_a_resonance_of_the_cells():
    k, domain = 2 * np.pi * np.sqrt(2), rectangle(4, "quadrilateral", size=(2.0, 2.0))
    problem = pw.Helmholtz(domain, k, pw.Impedance(lambda x, n: x[0]))
    space = pw.PlaneWaves(domain, 28)
    expected = problem.solve(space, petsc_options=PLAIN_LU)(POINTS)
    assert problem.solve(space)(POINTS) == pytest.approx(expected, rel=1e-9)


def test_least_squares_by_conjugate_gradients():
    problem = two_cells(MPI.COMM_WORLD)
    space, options = pw.PlaneWaves(problem.domain, 11), {"ksp_type": "cg", "pc_type": "jacobi"}
    options["ksp_cg_type"] = "hermitian"
    direct = problem.solve(space, method="least_squares")
    iterated = problem.solve(space, method="least_squares", petsc_options=options)
    assert iterated(POINTS) == pytest.approx(direct(POINTS), rel=1e-6)


def test_the_assembled_blocks_give_the_same_residual():
    problem = ring_problem()
    space = pw.PlaneWaves(problem.domain, 9)
    system = problem.assemble(space)
    ksp = PETSc.KSP().create(system.M.comm)
    ksp.setOperators(system.M)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")
    c = system.d.duplicate()
    ksp.solve(system.d, c)
    least = problem.solve(space, method="least_squares").residual
    assert system.gamma - c.dot(system.d).real == pytest.approx(least, rel=1e-8)
    assert system.A.getInfo()["mallocs"] == 0
    for item in (ksp, c, system):
        item.destroy()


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
