"""Where the adaptive loop learns its directions."""

import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.directions.adaptivity import reference

import problems as paper


@pytest.mark.parallel
def test_one_solve_on_subdomains_serves_every_mesh(monkeypatch):
    monkeypatch.delattr(reference, "equispaced_space")
    domain = paper.lshape()
    problem = paper.dirichlet_problem(domain, 12, paper.corner_field)
    u = pw.adapt(problem, pw.PlaneWaves(domain, 5), residual=5e-3)
    assert u.error(paper.corner_field) < 1e-2 and "refine 0" not in u.history[1].reason
    assert [step.evaluations for step in u.history[2:]] == [1] * (len(u.history) - 2)


@pytest.mark.parallel
def test_refined_cells_learn_from_their_own_material():
    domain = paper.square(2)
    problem, exact = paper.transmission(domain, 60.0, 69)
    u = pw.adapt(problem, pw.PlaneWaves(domain, 3), residual=1e-3)
    assert "refine 0" not in u.history[1].reason
    assert u.error(exact) < 2e-3 and u.dim < 600


def test_equispaced_waves_stand_in_where_subdomains_fail(monkeypatch):
    def refuse(*_):
        raise pw.ConvergenceError("No source point fits.")

    monkeypatch.setattr(reference.SubdomainPlan, "first", refuse)
    domain = paper.lshape()
    problem = paper.dirichlet_problem(domain, 12, paper.corner_field)
    u = pw.adapt(problem, pw.PlaneWaves(domain, 5), residual=0.02)
    assert u.error(paper.corner_field) < 0.04
    assert (
        "from fundamental solutions to equispaced waves (No source point fits)"
        in u.history[1].reason
    )
