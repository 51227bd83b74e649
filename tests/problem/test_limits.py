"""Absurd sizes are refused before any work."""

import pytest

import dolfinx_pwdg as pw

from meshing import ROOT, rectangle

RING, DISK = (ROOT / "tests" / "data" / f"{name}_v1.pwdg" for name in ("ring", "disk"))
LIMITS = "DOLFINX_PWDG_LIMITS"


def on_ring(k, outer):
    domain = pw.annulus(0.5, 1, 8)
    problem = pw.Helmholtz(domain, k, {"inner": pw.Dirichlet(1.0), "outer": outer})
    return problem.solve(pw.PlaneWaves(domain, 5))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("k", "outer", "words"),
    [
        (1e6, pw.Absorbing(), "wavelengths long"),
        (1e12, pw.DtN(), "wavelengths long"),
        (3.0, pw.DtN(modes=10**9), "modes up to"),
    ],
)
def test_absurd_sizes_are_refused(k, outer, words):
    with pytest.raises(ValueError, match=f"{words}.*{LIMITS}") as caught:
        on_ring(k, outer)
    assert isinstance(caught.value, pw.ConvergenceError)


def test_a_fast_evanescent_wave_counts_as_short():
    domain = rectangle(1)
    with pytest.raises(ValueError, match="wavelengths long"):
        pw.Helmholtz(domain, 3.0, pw.Dirichlet(1.0)).solve(pw.PlaneWaves(domain, [0, 1 + 20j]))


def test_the_limits_can_be_set(monkeypatch):
    monkeypatch.setenv(LIMITS, "wavelengths=2, file_gb=1e-6")
    with pytest.raises(ValueError, match="unpack.*file_gb"):
        pw.load(RING)
    with pytest.raises(ValueError, match="limit is 2") as caught:
        on_ring(30.0, pw.Absorbing())
    monkeypatch.setenv(LIMITS, str(caught.value).split('"')[1])
    assert on_ring(30.0, pw.Absorbing()).dim == 40
    monkeypatch.setenv(LIMITS, "wavelength=2")
    with pytest.raises(ValueError, match="Cannot understand 'wavelength=2'"):
        on_ring(3.0, pw.Absorbing())
