"""The cross-sections of faint scatterers, against their series."""

from dataclasses import replace

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.solution.solution import step_of

from exact import SIGN, Disk
from meshing import example

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scattering_width(disk):
    return 2 * np.pi * np.mean(np.abs(disk.far_field(np.arange(32) * np.pi / 16)) ** 2)


def extinction_width(disk):
    """The optical theorem."""
    forward = disk.far_field(np.zeros(1))[0] * np.exp(-disk.i * np.pi / 4)
    return -np.sqrt(8 * np.pi / disk.k) * forward.real


@pytest.mark.parametrize("admittance", [0, 1e-4j, pytest.param(1e-8, marks=pytest.mark.parallel)])
def test_the_cross_sections_of_a_weak_rod(admittance, shared_tmp):
    disk = Disk(0.1, admittance or "hard", radius=0.02)
    boundary = {"inner": pw.Impedance(admittance=admittance), "outer": pw.DtN()}
    u = pw.Helmholtz(pw.annulus(0.02, 0.1, 6), 0.1, boundary, source=pw.PlaneWave(0)).solve(
        tol=1e-7
    )
    u.save(shared_tmp / "u.pwdg")
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        widths = v.cross_sections()
        assert widths.scattering == pytest.approx(scattering_width(disk), rel=1e-3, abs=0)
        assert widths.extinction == pytest.approx(extinction_width(disk), rel=1e-3, abs=0)
        assert (widths.absorption == 0) == (admittance.real == 0)
    rough = replace(u, history=[step_of(u, error=1e-3)])
    with pytest.warns(UserWarning, match="swamp.*tol="):
        rough.cross_sections()


@pytest.mark.parametrize("convention", SIGN)
def test_the_cross_sections_of_a_faint_lossy_disk(convention):
    loss = -1e-9j * SIGN[convention]
    k, density = 2 * (1 + 1e-4 + 2 * loss), 1 + loss
    u = pw.Helmholtz(
        example("penetrable_disk"),
        {"disk": k, ...: 2},
        pw.DtN(),
        density={"disk": 3 * density, ...: 3},
        source=pw.PlaneWave(0, 2j),
        convention=convention,
    ).solve()
    expected = extinction_width(Disk(2, (k, density), 0, convention))
    assert u.cross_sections().extinction == pytest.approx(expected, rel=1e-4, abs=0)
