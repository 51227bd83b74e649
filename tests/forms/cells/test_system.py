"""The assembled system is the one that is solved."""

import pytest
from petsc4py import PETSc

import dolfinx_pwdg as pw

from small_problems import ring_problem

pytestmark = pytest.mark.parallel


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
