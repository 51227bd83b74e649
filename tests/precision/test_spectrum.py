"""The spectrum of the trace Gram matrix, in high precision."""

import numpy as np
import pytest

from dolfinx_pwdg.precision import trace_spectrum


@pytest.mark.parametrize(("p", "smallest"), [(29, 1.13e-17), (31, 8.96e-20), (35, 4.66e-24)])
def test_trace_spectrum(p, smallest):
    spectrum = trace_spectrum(p)
    assert spectrum.shape == (p,)
    assert spectrum[0] == 1
    assert (np.diff(spectrum) < 0).all()
    assert spectrum[-1] == pytest.approx(smallest, rel=5e-3, abs=0)
    # The paper's cutoff table has 184, 200 and 216 unknowns on eight sectors.
    assert [8 * np.sum(spectrum > cutoff) for cutoff in (1e-12, 1e-14, 1e-15)] == [184, 200, 216]


def test_trace_spectrum_is_converged_and_needs_its_digits():
    spectrum = trace_spectrum(35)
    np.testing.assert_allclose(trace_spectrum(35, 80, points=60), spectrum, rtol=1e-13)
    assert abs(trace_spectrum(35, 16)[-1]) > 1e3 * spectrum[-1]


def test_trace_spectrum_is_that_of_the_definition():
    """Against singular values of traces sampled in plain NumPy."""
    t, w = np.polynomial.legendre.leggauss(44)
    r, arc, turn = 0.75 + t / 4, np.exp(1j * np.pi * (1 + t) / 8), np.exp(1j * np.pi / 4)
    x = np.concatenate([arc / 2, arc, r, r * turn])[:, None]
    n = np.concatenate([-arc, arc, np.full(44, -1j), np.full(44, 1j * turn)])[:, None]
    ds = np.concatenate([w * np.pi / 16, w * np.pi / 8, w / 4, w / 4])[:, None]
    d = np.exp(-2j * np.pi * np.arange(29) / 29)
    u = np.sqrt(ds) * np.exp(8j * (d * x).real)
    sigma = np.linalg.svd(np.vstack([u, 1j * (d * n).real * u]), compute_uv=False)
    np.testing.assert_allclose(trace_spectrum(29), (sigma / sigma[0]) ** 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"digits": 3}, "digits must be.*at least 7"), ({"sector": 8}, "no sector 8.*0 to 7")],
)
def test_trace_spectrum_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        trace_spectrum(5, **options)
