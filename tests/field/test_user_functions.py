"""A solution may be evaluated within the data of another problem."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from meshing import rectangle
from small_problems import two_cells

pytestmark = pytest.mark.parallel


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
