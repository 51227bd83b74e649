"""solve(tol) meets its tolerance, or says why not."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

import problems as paper
from exact import Disk
from meshing import example, rectangle
from routes import ON_CELLS, on_subdomains

POINTS = np.linspace(0.52, 0.98, 11)[:, None] * np.exp(1j * np.arange(150))
POINTS = np.array([POINTS.real.ravel(), POINTS.imag.ravel()])


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("k", [0.01, 20, 190])
def test_disks_up_to_thirty_wavelengths_across(k, tol, route):
    boundary = {"obstacle": pw.Neumann(), "outer": pw.DtN()}
    u = pw.Helmholtz(example("disk"), k, boundary, source=pw.PlaneWave(0.3)).solve(tol=tol, **route)
    exact = Disk(k, "hard", 0.3)(POINTS)
    assert np.linalg.norm(u(POINTS) - exact) < tol * np.linalg.norm(exact)
    assert u.history[-1].error <= tol


@pytest.mark.parallel
@pytest.mark.parametrize(("tol", "method"), [(1e-3, "least_squares"), (1e-6, "galerkin")])
def test_the_lshape(tol, method, route):
    problem = paper.dirichlet_problem(paper.lshape(), 12, paper.corner_field)
    u = problem.solve(tol=tol, method=method, **route)
    assert u.error(paper.corner_field) < tol and u.dim <= 4000


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.many_solves
def test_a_singularity_just_outside_the_mesh(cell, route):
    exact = paper.hankel_sources(10, (-0.01, 0.4))
    assert paper.dirichlet_problem(rectangle(1, cell), 10, exact).solve(**route).error(exact) < 1e-6


@pytest.mark.parametrize("detuning", [1e-2, 1e-6])
def test_near_a_resonance_the_tolerance_still_holds(detuning, route):
    k = np.pi * np.sqrt(5) + detuning
    exact = paper.hankel_sources(k, (-0.3, 0.4))
    assert (
        paper.dirichlet_problem(rectangle(2), k, exact).solve(tol=1e-5, **route).error(exact) < 1e-5
    )


@pytest.mark.parallel
@pytest.mark.parametrize(
    "data", [lambda x: x[0] + x[1] ** 2, lambda x: np.sin(np.pi * 5**0.5 * x[0])]
)
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_resonance_is_reported(data, tol, route):
    """With the second data a solution exists, but it is not unique."""
    problem = paper.dirichlet_problem(rectangle(2), np.pi * np.sqrt(5), data)
    with pytest.raises(pw.ConvergenceError, match="resonance"):
        problem.solve(tol=tol, **route)


@pytest.mark.parametrize("detuning", [1e-12, 1e-10, 1e-8])
def test_beside_a_resonance_no_wrong_field_is_called_converged(detuning, route):
    k = np.pi * np.sqrt(2) * (1 + detuning)
    problem = paper.dirichlet_problem(rectangle(4), k, exact := lambda x: np.sin(k * x[0]))
    try:
        assert problem.solve(tol=1e-6, **route).error(exact) < 1e-6
    except pw.ConvergenceError as error:
        assert "resonance" in str(error) and detuning < 1e-8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 1e-17}, "Roundoff"),
        ({"tol": 1e-17, **ON_CELLS}, "Roundoff"),
        ({"tol": 1e-9, "max_dim": 400, **ON_CELLS}, "max_dim"),
    ],
)
def test_a_tolerance_out_of_reach_raises_with_the_best_solution(options, cause):
    exact = paper.hankel_sources(5, (-0.2, 0.4))
    with pytest.raises(pw.ConvergenceError, match=cause) as caught:
        paper.dirichlet_problem(rectangle(2), 5, exact).solve(**options)
    assert caught.value.solution.error(exact) < 1e-4


def test_max_dim_stops_the_sources_and_keeps_their_best_solution():
    """Beside a resonance, the first space falls short."""
    k = np.pi * np.sqrt(5) + 1e-6
    exact = paper.hankel_sources(k, (-0.3, 0.4))
    problem = paper.dirichlet_problem(rectangle(2), k, exact)
    first = on_subdomains(problem, 1e-8).history[0]
    with pytest.raises(pw.ConvergenceError, match="max_dim") as caught:
        problem.solve(tol=1e-8, max_dim=first.dim)
    best = caught.value.solution
    assert best.dim <= first.dim and best.error(exact) < first.error < 1e-2


def test_a_max_dim_that_admits_no_space(route):
    with pytest.raises(pw.ConvergenceError, match="max_dim"):
        paper.dirichlet_problem(rectangle(2), 5, 1).solve(max_dim=10, **route)


def test_no_data_gives_no_field(route):
    with pytest.warns(UserWarning, match="Nothing drives"):
        u = pw.Helmholtz(rectangle(2), 3.0, pw.Impedance()).solve(**route)
    assert u.residual == 0 and u(np.array([[0.3], [0.6]])) == 0
