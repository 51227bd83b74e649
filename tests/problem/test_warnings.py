"""A problem that nothing drives, or that is changed once posed, gets a warning."""

import pytest

import dolfinx_pwdg as pw

from exact import point_source
from meshing import rectangle

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parallel
@pytest.mark.parametrize("data", [0, lambda x: 0 * x[0]])
def test_a_problem_that_nothing_drives_warns(data):
    problem = pw.Helmholtz(rectangle(2), 2, pw.Dirichlet(data))
    with pytest.warns(UserWarning, match="Nothing drives"):
        problem.solve()
    problem.sweep([pw.PointSource((0.3, 0.4))], pw.PlaneWaves(problem.domain, 5))


@pytest.mark.parametrize("name", ["wavenumber", "density", "boundary", "source", "domain"])
def test_changing_a_problem_warns_and_changes_nothing(name):
    wave = point_source(2, (-0.2, 0.5))
    problem = pw.Helmholtz(rectangle(1), 2, pw.Dirichlet(wave))
    with pytest.warns(UserWarning, match=f"Setting {name} is ignored"):
        setattr(problem, name, 7)
    assert problem.solve(tol=1e-4).error(wave) < 1e-4
