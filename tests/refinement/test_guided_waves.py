"""Waves that are far shorter than those of the medium, at their resonances."""

import numpy as np
import pytest
from scipy import optimize, special

import dolfinx_pwdg as pw
from dolfinx_pwdg.physics.surface_waves import HalfSpace, shortest_surface_waves

RADIUS, ORDER, SOURCE = 0.5, 14, 0.78 * np.exp(0.4j)
POINTS = np.linspace(0.503, 0.99, 400) * np.exp(2.4j * np.arange(400))


def beside_impedance_disk(k, admittance, z):
    """The series for a unit source beside a disk on which ∂r u = −iκYu, for exp(−iωt)."""
    m, x = np.arange(60), k * RADIUS
    incident = 0.25j * special.hankel1(m, k * abs(SOURCE)) * np.where(m, 2, 1)
    regular = special.jvp(m, x) + 1j * admittance * special.jv(m, x)
    outgoing = special.h1vp(m, x) + 1j * admittance * special.hankel1(m, x)
    modes = special.hankel1(m, k * np.abs(z)[:, None]) * np.cos(m * np.angle(z / SOURCE)[:, None])
    return 0.25j * special.hankel1(0, k * abs(z - SOURCE)) - modes @ (incident * regular / outgoing)


def resonant_admittance(k, loss):
    """The admittance at which the surface wave of ORDER fits round the disk."""
    slope = (special.h1vp(ORDER, k * RADIUS) / special.hankel1(ORDER, k * RADIUS)).real
    return (1j - loss) * slope


@pytest.mark.parametrize("space", ["fundamental solutions", "plane waves", "Lagrange elements"])
def test_a_resonant_surface_wave_is_found_in_every_space(space):
    k, tol = 1.3, 1e-2
    admittance = resonant_admittance(k, 1e-5)
    problem = pw.Helmholtz(
        pw.annulus(RADIUS, 1, 8),
        (lambda x: k + 0 * x[0]) if space == "Lagrange elements" else k,
        {"inner": pw.Impedance(admittance=admittance), "outer": pw.DtN()},
        source=pw.PointSource((SOURCE.real, SOURCE.imag)),
        convention="-iwt",
    )
    u = problem.solve(tol=tol, petsc_options={} if space == "plane waves" else None)
    exact = beside_impedance_disk(k, admittance, POINTS)
    detuned = beside_impedance_disk(k, 1.03 * admittance, POINTS)
    assert np.linalg.norm(exact - detuned) > 10 * tol * np.linalg.norm(exact)
    error = np.linalg.norm(u([POINTS.real, POINTS.imag]) - exact)
    assert error < tol * np.linalg.norm(exact)


def half_space(wavenumber, density, half_thickness=1e100, wall=np.nan):
    return HalfSpace(*(np.array([value]) for value in (wavenumber, density, half_thickness, wall)))


def bound(left, right):
    return shortest_surface_waves(left, right, np.ones(1), 0.1, 1e9)[0][0]


@pytest.mark.parametrize("thickness", [1e-2, 1e-5])
@pytest.mark.parametrize("density", [-1.5, -40.0])
def test_the_bound_lies_just_above_the_plasmon_of_a_thin_film(density, thickness):
    def dispersion(rate):
        inside = np.sqrt(rate**2 + 1 - density)
        return inside / np.tanh(inside * thickness / 2) / density + rate

    rate = optimize.brentq(dispersion, 1e-3, 1e8)
    film = half_space(np.sqrt(density + 0j), density, thickness / 2)
    assert rate < bound(half_space(1, 1), film) < 3 * rate


def test_ordinary_walls_and_interfaces_guide_nothing():
    air = half_space(1, 1, 1e-3)
    for other in (half_space(1, 800), half_space(1, 1, wall=30j), half_space(1, 1, wall=30)):
        assert bound(air, other) == 0


def test_a_wave_too_short_to_resolve_is_reported_only_if_it_is_excited():
    boundary = {"inner": pw.Impedance(admittance=3e5j), "outer": pw.DtN()}
    ring = pw.annulus(RADIUS, 1, 8)
    soft = pw.Helmholtz(ring, 2.0, boundary | {"inner": pw.Dirichlet()}, source=pw.PlaneWave(0.0))
    u = pw.Helmholtz(ring, 2.0, boundary, source=pw.PlaneWave(0.0)).solve(tol=1e-4)
    assert u.dim < 100 and u.error(soft.solve(tol=1e-5)) < 1e-4
    near = pw.PointSource((RADIUS + 1e-5, 0))
    with pytest.warns(UserWarning, match="guides a surface wave"):
        pw.Helmholtz(ring, 2.0, boundary, source=near).solve(tol=1e-2)


def test_a_smooth_wall_has_no_corners_at_a_tight_tolerance():
    boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
    problem = pw.Helmholtz(pw.annulus(RADIUS, 1, 64), 5.0, boundary, source=pw.PlaneWave(0.0))
    assert problem.solve(tol=1e-11).dim < 2 * problem.solve(tol=1e-7).dim
