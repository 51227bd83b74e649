"""The Jacobi–Anger basis spans the equispaced waves, and keeps its digits."""

import numpy as np
import pytest
from scipy import special

from dolfinx_pwdg.spaces.plane_waves.jacobi_anger import cylindrical_traces


@pytest.mark.parametrize("count", [3, 8, 13])
@pytest.mark.parametrize("k", [2.0, 9.0, 4 - 1j])
def test_the_jacobi_anger_basis_spans_the_equispaced_waves(count, k):
    rng = np.random.default_rng(count)
    points = rng.uniform(0, 1, (1, 40)) * np.exp(7j * rng.random(40))
    normals = np.exp(7j * rng.random((1, 40)))
    basis = cylindrical_traces(count, np.array([k + 0j]), np.ones(1), points, normals)
    turned = np.exp(-2j * np.pi * np.arange(count) / count)[:, None]
    waves = np.exp(1j * k * (turned * points).real)
    waves = np.hstack([waves, 1j * k * (turned * normals).real * waves]).T
    basis = basis.reshape(count, -1).T
    assert np.abs(basis @ np.linalg.lstsq(basis, waves)[0] - waves).max() < 1e-12


def test_the_jacobi_anger_basis_keeps_its_digits_on_a_tiny_cell():
    points = np.array([[3e-7, 1e-6]]) + 0j
    basis = cylindrical_traces(41, np.ones(1) + 0j, np.array([1e-6]), points, None)[:20, 0, 0]
    bessel = special.jv(np.arange(20)[:, None], points.real)
    assert basis[:, 0] / basis[:, 1] == pytest.approx(bessel[:, 0] / bessel[:, 1], rel=1e-12, abs=0)
