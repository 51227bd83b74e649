"""solve(tol) finds the jumps and the narrow features of boundary data."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.physics.model import boundary_of
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.data_features import find_features

from meshing import rectangle

K = 7.0
MODES = np.pi * np.arange(1, 4000)
POINTS = np.random.default_rng(0).uniform([0.004, 0], [1, 1], (300, 2)).T


def driven_room(drive):
    """The unit square, hard but for the flux `drive(y)` through x = 0."""
    return pw.Helmholtz(rectangle(2), K, pw.Neumann(lambda x, n: (n[0] < -0.5) * drive(x[1])))


def by_modes(mean, cosines):
    """The field at POINTS, for the flux mean + Σ cosines[j] cos(MODES[j] y)."""
    q, (x, y) = np.r_[0, MODES][:, None], POINTS
    g = np.sqrt(q**2 - K**2 + 0j)
    along = (np.exp(-g * x) + np.exp(-g * (2 - x))) / (g * (1 - np.exp(-2 * g)))
    return np.r_[mean, cosines] @ (along * np.cos(q * y))


def assert_met(problem, exact, tol, route):
    u = problem.solve(tol=tol, **route)
    assert np.linalg.norm(u(POINTS) - exact) < tol * np.linalg.norm(exact)


@pytest.mark.parallel
@pytest.mark.parametrize(("low", "high"), [(0.361, 0.372), (0.5, 0.83)])
def test_a_piston_between_the_vertices(low, high, route):
    exact = by_modes(high - low, 2 * (np.sin(MODES * high) - np.sin(MODES * low)) / MODES)
    assert_met(driven_room(lambda y: (y > low) & (y < high)), exact, 1e-4, route)


@pytest.mark.parametrize("center", [0.29, 0.5])
def test_a_narrow_bell(center, route, width=3e-3):
    mass = width * np.sqrt(2 * np.pi)
    exact = by_modes(mass, 2 * mass * np.cos(MODES * center) * np.exp(-((MODES * width) ** 2) / 2))
    assert_met(
        driven_room(lambda y: np.exp(-(((y - center) / width) ** 2) / 2)), exact, 1e-5, route
    )


@pytest.mark.parametrize("seed", range(8))
def test_both_edges_of_the_narrowest_promised_piston_are_found(seed):
    low = np.random.default_rng(seed).uniform(0.01, 0.99)
    high = low + 1e-4 * 4
    model = model_of(driven_room(lambda y: 1 + (y > low) * (y < high)))
    jumps = find_features(model, boundary_of(model), 1e-6).jumps
    assert np.sort(jumps.imag) == pytest.approx([low, high], abs=1e-10)


def test_smooth_data_have_no_features():
    model = model_of(driven_room(lambda y: np.exp(1j * K * y)))
    features = find_features(model, boundary_of(model), 1e-10)
    assert not len(features.jumps) and not len(features.centers)
