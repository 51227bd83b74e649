"""Rings of few sectors, which must be cut across before they can be cut into triangles."""

import numpy as np
import pytest
from scipy import special

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.cellmap import jacobian_ratios
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.tools.parallel import count

from domain_checks import area, exactly, length


@pytest.mark.parametrize("sectors", [3, 4])
@pytest.mark.parametrize("inner", [1e-8, 0.01, 0.3, 0.6, 0.9, 0.995])
def test_refinement_keeps_the_ring(inner, sectors):
    domain, rng = pw.annulus(inner, 1, sectors, 1 + sectors % 3), np.random.default_rng(sectors)
    for quarter in (True, False, True):
        domain = refine(domain, rng.random(len(domain.sides.corners)) < 0.5, quarter=quarter)
    assert not count(domain.comm, jacobian_ratios(domain.sides.patch) <= 0)
    assert area(domain) == exactly(np.pi * (1 - inner**2), 1e-9)
    assert length(domain) == exactly(2 * np.pi * (1 + inner))


@pytest.mark.parametrize(
    ("inner", "sectors"), [pytest.param(0.5, 3, marks=pytest.mark.parallel), (0.99, 4), (1e-3, 3)]
)
def test_an_outgoing_wave(inner, sectors):
    def wave(x):
        return special.hankel2(0, 4 * np.hypot(x[0], x[1]))

    boundary = {"inner": pw.Dirichlet(wave), "outer": pw.DtN(modes=8)}
    u = pw.Helmholtz(pw.annulus(inner, 1, sectors), 4.0, boundary).solve(tol=1e-5)
    assert u.error(wave) < 1e-5
