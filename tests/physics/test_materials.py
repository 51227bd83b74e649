"""Metals, porous media and conductors, and tables with the key ``...``."""

import re
import warnings

import numpy as np
import pytest

import dolfinx_pwdg as pw

from exact import SIGN, Disk
from meshing import at_x, example, tagged

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def half_filled():
    """A duct whose right half is cell group 1, with a piston, facet group 1, at its left end."""
    facets = {1: at_x(0), 2: at_x(0.5), 3: at_x(1)}
    return tagged([4, 1], size=(1, 0.25), cells={1: lambda x: x[0] > 0.5}, facets=facets)


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize("permittivity", [-1.08 - 5.8j, -9 - 0.3j, -4 + 0j])
def test_a_metal_wire(permittivity, convention, route):
    metal = complex(permittivity.real, SIGN[convention] * permittivity.imag)
    k, inside = 3.0, 3.0 * np.sqrt(metal)
    problem = pw.Helmholtz(
        example("penetrable_disk"),
        {"disk": inside, ...: k},
        pw.DtN(),
        density={"disk": metal, ...: 1},
        source=pw.PlaneWave(0),
        convention=convention,
    )
    assert problem.solve(tol=1e-5, **route).error(Disk(k, (inside, metal), 0, convention)) < 1e-5


@pytest.mark.parallel
@pytest.mark.parametrize(("k", "density"), [(8 - 8.4j, -0.14 - 19j), (4j, -2), (-4j, -2)])
def test_an_impedance_wall_behind_a_negative_density(k, density, route):
    """The wall lets out the wave that decays, so the right half acts as if it had no end."""
    boundary = {1: pw.Dirichlet(1), 3: pw.Impedance(), ...: pw.Neumann()}
    problem = pw.Helmholtz(half_filled(), {1: k, ...: 2}, boundary, density={1: density, ...: 1})
    k = k.real - 1j * abs(k.imag)
    expected = np.exp(-0.25j * k) / (np.cos(1) + 1j * k / (2 * density) * np.sin(1))
    assert problem.solve(tol=1e-8, **route)([[0.75], [0.1]]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("k", "density"), [(1 + 3j, -8 + 6j), (1 - 3j, -8), (3 + 1j, 1)])
def test_gain_is_noticed_with_either_sign_of_the_density(k, density):
    with pytest.warns(UserWarning, match="gain"):
        pw.Helmholtz(example("square"), k, pw.Dirichlet(1), density=density)


@pytest.mark.parallel
def test_refusals_name_their_cure():
    with pytest.raises(ValueError, match="exactly -1.*some loss"):
        pw.Helmholtz(half_filled(), {1: 2j, ...: 2}, pw.Neumann(1), density={1: -3, ...: 3})
    with pytest.raises(ValueError, match=r"no wavenumber.*`\.\.\.`"):
        pw.Helmholtz(half_filled(), {1: 2}, pw.Neumann(1))
    with pytest.raises(ValueError, match=r"no condition.*`\.\.\.`"):
        pw.Helmholtz(half_filled(), 2, {1: pw.Neumann(1)})


@pytest.mark.parallel
@pytest.mark.parametrize(
    "route",
    [{"petsc_options": {}}, {}],
    ids=["cells", "elements"],
)
def test_a_good_conductor_is_pointed_to_its_impedance(route):
    k, density, domain = 1e7 * (1 - 1j), 1e6, half_filled()
    boundary = {1: pw.Dirichlet(1), ...: pw.Neumann()}
    materials = {"wavenumber": {1: k, ...: 2}, "density": {1: density, ...: 1}}
    with warnings.catch_warnings(), pytest.raises(ValueError, match="Impedance") as caught:
        warnings.filterwarnings("ignore", ".*good conductor")
        pw.Helmholtz(domain, boundary=boundary, **materials).solve(**route)
    admittance = complex(re.search(r"admittance=(.*?)\)", str(caught.value))[1])
    boundary[2] = pw.Impedance(admittance=admittance)
    u = pw.Helmholtz(domain, boundary=boundary, **materials).solve(tol=1e-8)
    expected = 1 / (np.cos(1) + 1j * k / (2 * density) * np.sin(1))
    assert u([[0.5], [0.1]]) == pytest.approx(expected, rel=1e-6)
