"""The adaptive loop."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.directions.adaptivity.actions import mark

import problems as paper
from meshing import rectangle


def on_lshape(**options):
    domain = paper.lshape()
    problem = paper.dirichlet_problem(domain, 12, paper.corner_field)
    return pw.adapt(problem, pw.PlaneWaves(domain, paper.equispaced(5, np.pi)), **options)


@pytest.mark.parallel
@pytest.mark.parametrize("theta", [0.1, 0.4, 0.99])
def test_marking_takes_the_fewest_cells(theta):
    comm, indicators = MPI.COMM_WORLD, np.random.default_rng(0).lognormal(size=50)
    ordered = np.sort(indicators)[::-1]
    least = ordered[np.searchsorted(np.cumsum(ordered), theta * ordered.sum())]
    own = indicators[comm.rank :: comm.size]
    assert (mark(comm, own, theta) == (own >= least)).all()


@pytest.mark.parallel
@pytest.mark.parametrize(("residual", "most"), [(0.05, 400), (5e-3, 2500)])
def test_the_lshape_needs_few_coefficients(residual, most):
    u = on_lshape(residual=residual)
    assert u.relative_residual <= residual and u.dim <= most
    assert u.error(paper.corner_field) < 2 * residual
    assert max(step.evaluations for step in u.history) <= 2


def test_the_baseline_needs_as_many_as_the_papers():
    u = on_lshape(residual=0.05, actions=("refine",))
    assert u.dim == pytest.approx(11290, rel=0.1) and len(u.history) - 1 == 16
    assert (u.space.directions == paper.equispaced(5, np.pi)).all()


@pytest.mark.parallel
@pytest.mark.many_solves
def test_the_papers_rules():
    u = on_lshape(residual=0.75, rules="paper")
    assert u.relative_residual <= 0.75 and u.history[1].evaluations > 8


@pytest.mark.parametrize("actions", [("enrich",), ("move", "refine"), ("enrich", "refine")])
def test_only_the_allowed_actions_are_taken(actions):
    u = on_lshape(residual=0.15, actions=actions)
    assert u.relative_residual <= 0.15
    for action in {"move", "enrich", "refine"} - set(actions):
        assert all(f"{action} 0" in step.reason for step in u.history[1:])


def test_crossing_waves_need_half_the_equispaced_coefficients():
    domain, exact = paper.square(4), paper.hankel_sources(200, (-1.8, 0.4), (0.7, 2.1))
    u = pw.adapt(
        paper.dirichlet_problem(domain, 200, exact), pw.PlaneWaves(domain, 5), residual=1e-3
    )
    assert u.dim <= 2100 and u.error(exact) < 1e-3


@pytest.mark.parallel
@pytest.mark.many_solves
def test_refined_sectors_keep_their_curves_and_tags():
    domain = pw.annulus(0.5, 1, 6)
    problem, exact = paper.soft_disk(domain, wavenumber=3.0)
    u = pw.adapt(problem, pw.PlaneWaves(domain, 11), residual=1e-3, actions=("refine",))
    assert u.dim > 12 * 11 and u.error(exact) < 1e-3
    assert problem.solve(u.space).residual == pytest.approx(u.residual)


@pytest.mark.parallel
def test_a_rank_may_have_no_cell():
    domain, exact = rectangle(1), paper.hankel_sources(9, (-0.4, 0.3))
    u = pw.adapt(paper.dirichlet_problem(domain, 9, exact), pw.PlaneWaves(domain, 3), residual=1e-4)
    assert u.error(exact) < 2e-4


@pytest.mark.parametrize(
    ("options", "cause"), [({"actions": ("move",)}, "no longer"), ({"max_dim": 200}, "max_dim")]
)
def test_an_unreachable_residual_raises_with_the_best_solution(options, cause):
    with pytest.raises(pw.ConvergenceError, match=cause) as caught:
        on_lshape(residual=0.05, **options)
    best = caught.value.solution
    assert best.relative_residual == min(step.relative_residual for step in best.history) > 0.05
