"""The paper's experiments with moving directions."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

import problems as paper
from report import evaluations

METHODS = ["galerkin", "least_squares"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("k", "published"), [(4, 6), (8, 8), (12, 12)])
def test_three_hidden_waves(k, published, method):
    domain, exact = (
        paper.square(6),
        paper.plane_waves(k, paper.THREE_ANGLES, paper.THREE_AMPLITUDES),
    )
    problem, start = (
        paper.dirichlet_problem(domain, k, exact),
        pw.PlaneWaves(domain, paper.THREE_START),
    )
    u = pw.optimize_directions(problem, start, method=method)
    assert u.error(exact) < 1e-13 and evaluations(u) <= 2 * published
    assert np.sort(u.space.directions) == pytest.approx(paper.THREE_ANGLES, abs=1e-12)
    residuals = [step.residual for step in u.history]
    assert residuals == sorted(residuals, reverse=True) and "roundoff" in u.history[-1].reason


def test_continuation_and_sobol_starts_find_a_hard_triple():
    domain, angles = paper.square(6), np.radians([41, 177, 303])
    fields = {k: paper.plane_waves(k, angles, paper.THREE_AMPLITUDES) for k in (1, 2, 4, 8)}
    problems = [paper.dirichlet_problem(domain, k, field) for k, field in fields.items()]
    u = pw.optimize_directions(problems, pw.PlaneWaves(domain, paper.THREE_START))
    assert u.error(fields[8]) < 1e-13
    poor = pw.PlaneWaves(domain, np.radians([90, 100, 110]))
    assert pw.optimize_directions(problems[-1], poor, max_evaluations=15).error(fields[8]) > 0.1
    assert (
        pw.optimize_directions(problems[-1], poor, max_evaluations=15, starts=8).error(fields[8])
        < 1e-12
    )


@pytest.mark.parametrize(
    ("n", "degrees", "transmitted", "conditions"),
    [
        pytest.param(2, 69, np.radians(44.2143563895), (10.06, 1.84), marks=pytest.mark.parallel),
        (4, 69, np.radians(44.2143563895), (22.95, 2.92)),
        pytest.param(2, 29, 1.1582805855j, (1.218e9, 2.25), marks=pytest.mark.parallel),
        (4, 29, 1.1582805855j, (4.282e4, 3.52)),
    ],
)
def test_transmission(n, degrees, transmitted, conditions):
    u, problem, exact = paper.recover_transmission(n, degrees)
    assert u.error(exact) < 1e-13
    assert u.space.directions[paper.ABOVE] == pytest.approx([transmitted], abs=1e-10)
    raw = pw.PlaneWaves(problem.domain, u.space.directions, basis="raw")
    assert pw.condition_numbers(problem, raw) == pytest.approx(conditions, rel=3e-3)


@pytest.mark.parametrize(
    ("source", "error", "residual"),
    [((0, 0), 7.663e-2, 0.11518), ((0.18, -0.12), 9.407e-2, 0.16669)],
)
@pytest.mark.parallel
def test_hankel_fans(source, error, residual):
    u, _, exact = paper.aim_fans(source)
    assert (u.error(exact), u.residual) == pytest.approx((error, residual), rel=2e-4)


def test_part_b():
    u, exact = paper.part_b(1)
    assert (u.residual, u.error(exact)) == pytest.approx((0.456044, 0.35462), rel=1e-4)
    assert paper.part_b(4)[0].residual < 2.541e-2


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("n", "free_width", "agreement"), [(1, True, 1e-5), (8, False, 1e-10), (6, True, 1e-3)]
)
def test_the_minimiser_does_not_depend_on_the_ranks(n, free_width, agreement):
    """The larger meshes take Gauss–Newton steps. J is nearly flat in the widths of their fans."""
    exact, ends = paper.hankel_sources(8, (-1.6, 0.3)), []
    fan = pw.Fan(lambda x: np.arctan2(0.3 - x[1], -1.6 - x[0]) + 0.1, 0.3, 3, free_width)
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        domain = paper.square(n, comm)
        problem = paper.dirichlet_problem(domain, 8, exact)
        u = pw.optimize_directions(problem, pw.PlaneWaves(domain, fan), max_evaluations=8)
        assert u.residual < 0.8 * u.history[0].residual
        ends.append([u.residual, *u(np.array([[0.3], [0.1]]))])
    assert ends[0] == pytest.approx(ends[1], rel=agreement)


@pytest.mark.parametrize("method", METHODS)
def test_directions_may_coalesce(method):
    domain, exact = paper.square(2), paper.plane_waves(4, np.array([1.0]), np.ones(1))
    start = pw.PlaneWaves(domain, [0.8, 0.8, 0.8 + 1e-9, 1.3], basis="raw")
    u = pw.optimize_directions(paper.dirichlet_problem(domain, 4, exact), start, method=method)
    assert u.error(exact) < 1e-7


def test_eta_stays_within_its_bound():
    domain, exact = paper.square(2), paper.plane_waves(2, np.array([1 + 0.9j]), np.ones(1))
    problem, start = paper.dirichlet_problem(domain, 2, exact), pw.PlaneWaves(domain, [1.1])
    u = pw.optimize_directions(problem, start, evanescent=True, max_eta=0.5)
    assert u.space.directions.imag == pytest.approx([0.5], abs=1e-4)
