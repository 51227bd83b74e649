"""The cell matrices that DOLFINx assembles agree with quadrature on the tables of Basix."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.spaces.lagrange.element import lagrange


@pytest.mark.parallel
@pytest.mark.parametrize("loss", [0, 1j])
def test_cell_matrices_are_the_quadrature_of_their_coefficients(loss):
    element = lagrange(4)
    _, weights, (phi, *gradient) = element.rule
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, len(weights), 4))
    c = real + loss * imaginary
    c[1, :, :3], c[2] = c[1, 0, :3], 0  # One cell has a constant G, and one has no coefficient.
    exact = np.einsum("q,cqab,aqi,bqj->cij", weights, c[..., [[0, 1], [1, 2]]], gradient, gradient)
    exact -= np.einsum("q,cq,qi,qj->cij", weights, c[..., 3], phi, phi)
    matrices = element.matrices(MPI.COMM_WORLD, c)
    np.testing.assert_allclose(matrices, exact, atol=1e-12)
    assert np.iscomplexobj(matrices) == bool(loss)
    assert element.matrices(MPI.COMM_WORLD, c[:0]).shape == (0, 15, 15)
