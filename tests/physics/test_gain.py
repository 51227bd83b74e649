"""A material with gain is a likely slip of the time convention."""

import pytest

import dolfinx_pwdg as pw

from exact import SIGN
from meshing import rectangle

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("convention", SIGN)
def test_gain_warns_and_names_the_convention(convention):
    domain, named = rectangle(1), convention.replace("+", r"\+")
    with pytest.warns(UserWarning, match=f"gain.*{named}"):
        pw.Helmholtz(domain, 5 + 1j * SIGN[convention], pw.Dirichlet(), convention=convention)
    with pytest.warns(UserWarning, match=f"gain.*{named}"):
        pw.Helmholtz(domain, 5, pw.Impedance(admittance=-1), convention=convention)
