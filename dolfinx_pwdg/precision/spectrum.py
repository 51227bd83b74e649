"""The spectrum of the trace Gramian of one sector."""

import math

import numpy as np

from dolfinx_pwdg.precision.arithmetic import hermitian_eigenvalues, product, working_precision
from dolfinx_pwdg.precision.sectors import Annulus
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import whole_number

# About IEEE single precision.
FEWEST_DIGITS = 7


def trace_spectrum(
    p: int,
    digits: int = 50,
    *,
    kappa: float = 8.0,
    inner: float = 0.5,
    outer: float = 1.0,
    sectors: int = 8,
    sector: int = 0,
    center_radius: float = 0.75,
    points: int = 44,
) -> Array:
    """Eigenvalues of the Gramian of ``m_K(u, v) = ∮ κ u conj v + ∂n u conj ∂n v / κ``.

    That is the paper's (26). Not collective.

    Args:
        p: Equispaced plane waves in the sector.
        digits: Decimal digits in the Gramian and in its eigensolve.
        kappa: The wavenumber.
        inner: Inner radius of the annulus.
        outer: Outer radius of the annulus.
        sectors: Number of sectors of the annulus.
        sector: Which of them, counted anticlockwise from angle 0.
        center_radius: Radius of the point at which the waves have phase 0.
        points: Gauss points on each edge.

    Returns:
        The ``p`` eigenvalues divided by the largest, in decreasing order, as doubles. Those below
        about ``10**-digits`` are roundoff, and may be negative.

    Raises:
        ValueError: If an argument is out of range.

    Examples:
        >>> from dolfinx_pwdg.precision import trace_spectrum
        >>> spectrum = trace_spectrum(7, digits=20, points=12)
        >>> spectrum.shape, float(spectrum[0])
        ((7,), 1.0)
    """
    digits = whole_number(digits, "digits", FEWEST_DIGITS)
    sector = whole_number(sector, "sector", 0)
    with working_precision(math.ceil(digits * math.log2(10))):
        annulus = Annulus(p, kappa, inner, outer, sectors, center_radius, points)
        if sector >= sectors:
            raise ValueError(f"There is no sector {sector}. Choose one from 0 to {sectors - 1}.")
        traces = [annulus.traces(sector, edge) for edge in annulus.edges(sector)]
        # The rows (u, q/κ) give m_K/κ, which has the same relative spectrum.
        samples = np.vstack([rows for u, q in traces for rows in (u, q / annulus.kappa)])
        values = hermitian_eigenvalues(product(samples.conj().T, samples))
        return np.array([float(value / values[0]) for value in values])
