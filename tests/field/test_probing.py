"""Values at points."""

import numpy as np
import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


@pytest.mark.parallel
def test_ranks_may_ask_for_different_points(scattering):
    u, exact = scattering
    z = np.linspace(0.5, 2, 5 * WORLD.rank + 3 * (WORLD.size == 1)) * np.exp(1j * WORLD.rank)
    x = np.array([z.real, z.imag])
    assert np.allclose(u.scattered(x), exact(x), atol=1e-5)
    assert np.isnan(u([[0.1, np.nan], [0, 0]])).all()
