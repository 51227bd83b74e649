"""Monopoles and dipoles from the compiled Hankel kernel, against SciPy."""

import numpy as np
import pytest

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions

from exact import SIGN, outgoing

# Under exp(−iωt): real, lossy, in a conductor, evanescent, with a negative index, and tiny.
WAVENUMBERS = [1.0, 700.0, 9 + 0.4j, 20 + 20j, 6j, -3 + 1j, 1e-9, 1e-12 + 1e-12j]


def directions(rng, count):
    return np.exp(2j * np.pi * rng.random(count))


@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize("k", WAVENUMBERS)
@pytest.mark.parametrize("order", [0, 1], ids=["monopole", "dipole"])
def test_values_and_derivatives_over_thirteen_decades(order, k, convention):
    rng, i, (H, dH) = np.random.default_rng(0), 1j * SIGN[convention], outgoing(convention)
    k = np.conj(k) if convention == "+iwt" else k
    r, rays, normals = np.geomspace(1e-12, 10, 3000), directions(rng, 3000), directions(rng, 3000)
    axis, weight = np.exp(0.7j), 0.6 - 0.8j
    source = FundamentalSolutions.single(np.zeros(1), axis, weight * (1 - order), weight * order)

    # The function is H_m(κr) cos mθ, with θ from its axis.
    turn, radial = (rays / axis) ** order, normals / rays
    h, dh = weight * H(order, k * r), weight * k * dH(order, k * r)
    slope = dh * turn.real * radial.real - h * turn.imag / r * radial.imag
    # Rounding r moves the phase by κr times as much.
    rtol = 2e-14 * (1 + abs(k) * r)
    assert (abs(source.traces(k, i, r * rays)[:, 0] - h * turn.real) < rtol * abs(h)).all()
    found = source.traces(k, i, r * rays, 0, 1, normals)[:, 0]
    assert (abs(found - slope) < rtol * (abs(dh) + order * abs(h) / r)).all()


@pytest.mark.parametrize("convention", SIGN)
def test_both_sides_of_the_joints_of_the_table(convention):
    joints = np.outer(2.0 ** np.arange(-40, 6), 1 + np.arange(8) / 8).ravel()
    r = np.concatenate([joints, np.nextafter(joints, 0)])
    found = FundamentalSolutions.single(np.zeros(1), 1, 1, 0).traces(1.0, 1j * SIGN[convention], r)
    assert found[:, 0] == pytest.approx(outgoing(convention)[0](0, r), rel=1e-13, abs=0)


@pytest.mark.parametrize("convention", SIGN)
def test_complex_weights_on_a_sum_of_sources_that_share_places(convention, k=4.0, step=1e-5):
    rng, (H, _) = np.random.default_rng(1), outgoing(convention)
    places, axes = 0.3 * directions(rng, 4).repeat(2), directions(rng, 8)
    monopoles, dipoles, coefficients = directions(rng, (3, 8))
    points, normals, of_value, of_derivative = directions(rng, (4, 50))

    def exact(z):
        d = z[:, None] - places
        r = np.abs(d)
        return (
            monopoles * H(0, k * r) + dipoles * H(1, k * r) * (d / axes).real / r
        ) @ coefficients

    slope = (exact(points + step * normals) - exact(points - step * normals)) / (2 * step)
    total = FundamentalSolutions.single(places, axes, monopoles, dipoles).summed(coefficients)
    found = total.traces(k, 1j * SIGN[convention], points, of_value, of_derivative, normals)
    assert found[:, 0] == pytest.approx(of_value * exact(points) + of_derivative * slope, abs=1e-7)
