"""This module measures the error of PWDG for the sound-soft disk, all at one precision."""

import numpy as np

from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.precision.arithmetic import I, gauss, product, solve, working_precision
from dolfinx_pwdg.precision.bessel import hankel, significant_bessel
from dolfinx_pwdg.precision.sectors import Annulus
from dolfinx_pwdg.precision.system import assemble
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import whole_number


def disk_error(
    p: int,
    bits: int,
    *,
    kappa: float = 8.0,
    inner: float = 0.5,
    outer: float = 1.0,
    sectors: int = 8,
    center_radius: float = 0.75,
    modes: int = 40,
    points: int = 44,
    error_points: int = 24,
    flux: Flux = Flux(),  # noqa: B008 (it is frozen)
) -> float:
    """Solve for the field that a sound-soft disk scatters, in the raw plane-wave basis.

    The data on the disk are ``−exp(iκx)``, under the convention ``exp(+iωt)``. Not collective.

    Args:
        p: The number of equispaced plane waves in each sector.
        bits: The length of the mantissa in assembly, solve and evaluation: 53 as in double
            precision, 64 as in the x87 80-bit format, 113 as in binary128, or any other from 24.
        kappa: The wavenumber.
        inner: The radius of the disk.
        outer: The radius of the DtN circle.
        sectors: The number of equal sectors, each of which is a cell.
        center_radius: The radius of the points at which the waves have phase 0.
        modes: The DtN map keeps the Fourier modes ``|m| ≤ modes``.
        points: The number of Gauss points on each edge.
        error_points: The number of Gauss points in each of r and θ for the error on a sector.
        flux: The flux parameters.

    Returns:
        The relative L2 error of the scattered field on the annulus, against the exact series.

    Raises:
        ValueError: If an argument is out of range, or the matrix is singular at this precision.

    Examples:
        >>> from dolfinx_pwdg.precision import disk_error
        >>> small = dict(kappa=2.0, sectors=4, modes=6, points=10, error_points=4)
        >>> disk_error(9, 64, **small) < disk_error(5, 64, **small)
        True
    """
    # The shortest mantissa allowed is that of IEEE single precision.
    bits = whole_number(bits, "bits (the length of the mantissa)", 24)
    modes = whole_number(modes, "modes", 0)
    error_points = whole_number(error_points, "error_points", 1)
    if not isinstance(flux, Flux):
        raise ValueError(f"flux must be a Flux(alpha, beta, delta), not {flux!r}.")
    with working_precision(bits):
        annulus = Annulus(p, kappa, inner, outer, sectors, center_radius, points)
        # On an arc mapped to [−1, 1], mode m has the wavenumber mπ/sectors.
        if modes * np.pi / sectors >= 2 * points:
            raise ValueError(
                f"points={points} cannot integrate modes={modes} on the arcs of {sectors} sectors. "
                "Use more points or fewer modes."
            )
        coefficients = solve(*assemble(annulus, modes, flux))
        return _relative_error(annulus, coefficients.reshape(sectors, p, 1), error_points)


def _relative_error(annulus: Annulus, coefficients: Array, points: int) -> float:
    """Return the relative L2 error of the field with the coefficients ``(sectors, p, 1)``."""
    r, dr = gauss(points, annulus.inner, annulus.outer)
    series = cosine_series(annulus, r)
    orders = np.arange(series.shape[1]).astype(object)
    error = norm = 0
    for cell, column in enumerate(coefficients):
        theta, dtheta = gauss(points, *annulus.angles(cell))
        weights = np.outer(r * dr, dtheta).ravel()
        exact = product(series, np.cos(np.outer(orders, theta))).ravel()
        waves = annulus.waves(cell, np.outer(r, np.exp(I * theta)).ravel())
        error += np.sum(weights * abs(product(waves, column).ravel() - exact) ** 2)
        norm += np.sum(weights * abs(exact) ** 2)
    return float(error / norm) ** 0.5


def cosine_series(annulus: Annulus, radii: Array) -> Array:
    """Return the coefficients of ``cos mθ`` in the exact scattered field, ``(radii, orders)``.

    They are ``−ε_m i^m J_m(κa) H_m(κr) / H_m(κa)``, as in the paper's (88). Here a is the radius of
    the disk, ε_0 = 1, and ε_m = 2 for m > 0.
    """
    ka = annulus.kappa * annulus.inner
    bessel = significant_bessel(ka)
    count = len(bessel)
    incident = np.array([(2 if m else 1) * I**m for m in range(count)]) * bessel
    outgoing = np.array([hankel(count, annulus.kappa * r) for r in radii])
    return -incident / hankel(count, ka) * outgoing
