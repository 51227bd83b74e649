"""Raising the order never costs accuracy, and no space overflows."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

import problems as paper
from exact import point_source, point_source_slope
from meshing import rectangle


def impedance_problem(domain, k, source=(-1.0, 0.4)):
    exact, slope = point_source(k, source), point_source_slope(k, source)
    boundary = pw.Impedance(lambda x, n: slope(x, n) + 1j * k * exact(x))
    return pw.Helmholtz(domain, k, boundary), exact


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("kh", [1e-6, 1e-2, 1, 20, 150])
def test_the_error_never_rises_with_the_order(kh, cell):
    domain = rectangle(1, cell) if cell == "triangle" else rectangle(2, cell, size=(2.0, 2.0))
    exact = point_source(kh, (-2.0, 0.4))
    problem, best = paper.dirichlet_problem(domain, kh, exact), np.inf
    x = np.random.default_rng(0).random((2, 400))
    for p in (3, 8, 17, 32, 61, 100, 171, 250):
        values = problem.solve(pw.PlaneWaves(domain, p))(x)
        error = np.linalg.norm(values - exact(x)) / np.linalg.norm(exact(x))
        assert error < max(10 * best, 1e-10), p
        best = min(best, error)
    assert best < (1e-11 if kh < 100 else 1e-7)


@pytest.mark.parametrize("size", [(1e-9, 1e-9), (1.0, 1e-5)])
@pytest.mark.parametrize("p", [9, 60])
def test_tiny_and_thin_cells(size, p):
    domain = rectangle(2, size=size)
    problem, exact = impedance_problem(domain, 2.0)
    assert problem.solve(pw.PlaneWaves(domain, p)).error(exact) < (1e-3 if p == 9 else 1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
def test_repeated_and_nearly_coincident_directions(method):
    domain, angles = rectangle(2), np.array([0.3, 0.3, 0.3 + 2 * np.pi, 0.3 + 1e-15, 2, 2 + 1e-7])
    exact = paper.plane_waves(6, np.array([0.3, 2]), np.ones(2))
    u = paper.dirichlet_problem(domain, 6, exact).solve(
        pw.PlaneWaves(domain, angles), method=method
    )
    assert u.dim == 8 * 3 and u.error(exact) < 1e-12


def test_raw_least_squares_survives_a_singular_matrix():
    domain, exact = rectangle(2), paper.plane_waves(6, np.array([0.3]), np.ones(1))
    space = pw.PlaneWaves(domain, [0.3, 0.3, 2.0], basis="raw")
    u = paper.dirichlet_problem(domain, 6, exact).solve(space, method="least_squares")
    assert u.error(exact) < 1e-12


def test_evanescent_waves_on_large_cells():
    domain, angles = rectangle(1), np.array([0.3, 1 + 1.8j, 4 - 1.8j, 2 + 0.5j])
    exact = paper.plane_waves(800, angles[:1], np.ones(1))
    problem = paper.dirichlet_problem(domain, 800, exact)
    assert problem.solve(pw.PlaneWaves(domain, angles)).relative_residual < 1e-11
    with pytest.raises(ValueError, match="overflows"):
        problem.solve(pw.PlaneWaves(domain, angles, basis="raw"))


def test_uneven_directions_pass_the_floor_of_the_raw_basis():
    domain = pw.annulus(0.5, 1, 8)
    problem, exact = paper.soft_disk(domain)
    angles = paper.equispaced(35) + np.random.default_rng(0).uniform(-1e-3, 1e-3, 35)
    assert problem.solve(pw.PlaneWaves(domain, angles)).error(exact) < 1.5e-5
