"""Compression gives an orthonormal basis, however nearly dependent the functions are."""

import numpy as np
import pytest

from dolfinx_pwdg.spaces.plane_waves.compression import orthonormalise


@pytest.mark.parametrize("digits", range(1, 9))
def test_the_basis_is_orthonormal_to_six_digits(digits, count=12):
    rng = np.random.default_rng(digits)
    U, V = (np.linalg.qr(rng.normal(size=(n, count, 2)) @ [1, 1j])[0] for n in (40, count))
    traces = (U * np.logspace(0, -digits, count)) @ V
    basis = traces @ orthonormalise(traces[None])[0]
    assert basis.conj().T @ basis == pytest.approx(np.eye(count), abs=1e-6)
