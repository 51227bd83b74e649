"""Saved files hold coefficients in this basis, so no release of Basix may change it."""

import numpy as np
import pytest
from scipy.special import eval_jacobi, eval_legendre

from dolfinx_pwdg.spaces.lagrange.dubiner import dubiner

POINTS = np.array([[0, 1, 0.2 + 0.3j], [0.05 + 0.9j, 0.5 + 0.5j, -0.1 + 0.4j]])


def by_formula(degree, points):
    xi, eta = points.real, points.imag
    return np.array(
        [
            np.sqrt(2 * (2 * m + 1) * (m + n + 1))
            * (1 - eta) ** m
            * eval_legendre(m, 2 * xi / (1 - eta) - 1)
            * eval_jacobi(n, 2 * m + 1, 0, 2 * eta - 1)
            for total in range(degree + 1)
            for n, m in enumerate(range(total, -1, -1))
        ]
    )


@pytest.mark.parametrize("degree", [0, 1, 9])
def test_values_and_derivatives_follow_the_formula(degree):
    values, *derivatives = dubiner(degree, POINTS, derivatives=True)
    assert values == pytest.approx(by_formula(degree, POINTS), abs=1e-10)
    for step, found in zip([1e-6, 1e-6j], derivatives, strict=True):
        change = by_formula(degree, POINTS + step) - by_formula(degree, POINTS - step)
        assert found == pytest.approx(change / 2e-6, rel=1e-6, abs=1e-6)


def test_no_points():
    assert dubiner(2, np.zeros((0, 4), dtype=complex)).shape == (1, 6, 0, 4)
