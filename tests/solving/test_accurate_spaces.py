"""The space of a solution on subdomains serves wherever a space is asked for."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.spaces.plane_waves.space import AccurateSpace

from exact import Disk
from meshing import at_x, example, tagged

WALLS = {"inner": pw.Dirichlet(), "outer": pw.DtN()}


def scattering(domain, k):
    return pw.Helmholtz(domain, k, WALLS, source=pw.PlaneWave(0))


@pytest.mark.parallel
@pytest.mark.parametrize("k", [3, 4])
def test_every_solver_takes_it(k):
    domain = pw.annulus(0.5, 1, 8)
    space, problem = scattering(domain, 3).solve(tol=1e-4).space, scattering(domain, k)
    exact = Disk(k, "soft")
    assert isinstance(space, AccurateSpace)
    assert problem.solve(space).error(exact) < 1e-4
    assert problem.sweep([pw.PlaneWave(1)], space)[0].error(Disk(k, "soft", 1)) < 1e-4
    assert problem.solve(space, method="graph_riesz").error(exact) < 1e-2
    assert pw.adapt(problem, space, residual=1e-2).error(exact) < 1e-2
    assert pw.optimize_directions(problem, space, max_evaluations=2).error(exact) < 1e-2
    assert pw.condition_numbers(problem, space).graph_riesz > 1
    system = problem.assemble(space)
    assert system.A.getSize()[0] >= space.total_waves()
    system.destroy()


def test_it_keeps_its_accuracy_on_cells():
    boundary = {"obstacle": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(example("square_obstacle"), 3, boundary, source=pw.PlaneWave(0))
    u = problem.solve(tol=1e-4)
    assert problem.solve(u.space, petsc_options={}).error(u) < 2e-4


def test_too_many_waves_are_refused_before_they_are_made():
    domain = pw.annulus(0.5, 1, 8)
    problem, space = scattering(domain, 3), AccurateSpace(domain, np.full(8, 10**11), 1e-4)
    assert problem.solve(space).error(Disk(3, "soft")) < 1e-4
    with pytest.raises(ValueError, match="memory.*fundamental solutions"):
        problem.assemble(space)
    with pytest.raises(ValueError, match="at most 5000"):
        pw.condition_numbers(problem, space)


@pytest.mark.parallel
def test_a_sealed_region_is_left_out(shared_tmp):
    domain = tagged((4, 2), size=(2.0, 1.0), facets={1: at_x(1)})
    boundary = {1: pw.Dirichlet(), ...: pw.Impedance()}
    problem = pw.Helmholtz(domain, 2, boundary, source=pw.PointSource((0.4, 0.5)))
    reference = problem.solve(tol=1e-7, petsc_options={})
    problem.solve(tol=1e-6).save(shared_tmp / "u.pwdg")
    u = pw.load(shared_tmp / "u.pwdg")
    for v in (u, problem.solve(u.space)):
        assert isinstance(v.space, AccurateSpace) and v.error(reference) < 1e-6
        assert np.isnan(v([[1.5], [0.5]])).all()
    problem.assemble(u.space).destroy()
