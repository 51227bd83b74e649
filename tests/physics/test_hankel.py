"""The recurrences for Hankel functions against SciPy's values."""

import numpy as np
import pytest

from dolfinx_pwdg.physics import hankel

from exact import SIGN, outgoing


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize(("inner", "outer"), [(0.1, 1.0), (4.0, 8.0), (50.0, 90.0)])
def test_the_modes_that_are_dropped_decay_to_twelve_digits(inner, outer, convention):
    H, _ = outgoing(convention)
    order = hankel.modes_that_reach(inner, outer, 1j * SIGN[convention], 1000, 11.7)
    orders = np.array([0, order - 1, order])
    mean, last, dropped = np.abs(H(orders, outer) / H(orders, inner))
    assert dropped < 1e-11 * mean and last > 1e-13 * mean
