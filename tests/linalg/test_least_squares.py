"""The dense QR factorisations, against NumPy's least squares."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.linalg.least_squares import ROUNDOFF, DistributedQR, Reflections

pytestmark = pytest.mark.parallel


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def solved(matrix, loads):
    qr = DistributedQR(MPI.COMM_WORLD, matrix.shape, lambda a, b: matrix[:, a:b], ROUNDOFF)
    return qr.solve(loads)


# Seven columns make fewer panels than there are ranks, and 250 make several for each.
@pytest.mark.parametrize("width", [1, 7, 96, 97, 250])
def test_columns_of_any_scale(width):
    rng = np.random.default_rng(width)
    matrix, loads = normal(rng, 2 * width + 5, width), normal(rng, 2 * width + 5, 3)
    scales = 10 ** rng.uniform(-20, 20, width)
    found = solved(matrix * scales, loads) * scales[:, None]
    assert np.abs(found - np.linalg.lstsq(matrix, loads)[0]).max() < 1e-12


def test_dependent_and_zero_columns_still_fit_to_roundoff():
    x = np.linspace(-1, 1, 300)
    powers = np.vander(x, 90) + 0j
    matrix, loads = np.c_[powers, powers[:, -3:], 0 * x], np.exp(3j * x)[:, None]
    found = solved(matrix, loads)
    assert np.abs(matrix @ found - loads).max() < 1e-12 and np.abs(found).max() < 10


@pytest.mark.parametrize("width", [5, 48, 110])
def test_the_explicit_columns_are_orthonormal_and_give_the_matrix_back(width):
    matrix = normal(np.random.default_rng(0), 200, width)
    qr = Reflections.of(np.array(matrix, order="F"), ROUNDOFF)
    Q = qr.orthonormal_columns()
    assert np.abs(Q.conj().T @ Q - np.eye(width)).max() < 1e-13
    assert np.abs(Q @ np.triu(qr.R) - matrix).max() < 1e-12
