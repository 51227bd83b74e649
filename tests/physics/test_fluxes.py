"""Properties of the flux coefficients that an accurate field does not show."""

import numpy as np
import pytest

from dolfinx_pwdg.physics import fluxes


@pytest.mark.parametrize("i", [1j, -1j])
@pytest.mark.parametrize("admittance", [0, 1, 0.3 + 2j, 50 - 7j])
def test_the_weight_of_an_impedance_wall_does_not_grow_with_its_admittance(admittance, i, xi=7.0):
    """Over traces with ``ξ|u|² + |q|²/ξ = 1``, the largest weighted squared residual is 1."""
    term = fluxes.impedance(fluxes.Flux(), xi, i, admittance)
    scaled = np.array(term.trial) * [xi**-0.5, xi**0.5]
    assert term.weight * np.linalg.norm(scaled) ** 2 == pytest.approx(1)


@pytest.mark.parametrize("delta", [0.2, 0.5, 0.8])
def test_the_impedance_term_has_no_pole_at_a_negative_admittance(delta):
    for admittance in (1 - 1 / delta) * np.array([0.5, 1 + 1e-9, 2], dtype=complex):
        term = fluxes.impedance(fluxes.Flux(delta=delta), 7.0, 1j, admittance)
        assert 0 < abs(term.test[0]) <= 1
