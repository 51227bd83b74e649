"""This module computes the spectrum of the trace Gramian of one sector of an annulus."""

import math

import numpy as np

from dolfinx_pwdg.precision.arithmetic import hermitian_eigenvalues, product, working_precision
from dolfinx_pwdg.precision.sectors import Annulus
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import whole_number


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
    """Return the eigenvalues of the trace Gramian of one sector's waves. Not collective.

    The inner product is ``m_K(u, v) = ∮ κ u conj v + ∂n u conj ∂n v / κ``, the paper's (26).

    Args:
        p: The number of equispaced plane waves in the sector.
        digits: The number of decimal digits in the Gramian and in its eigensolve.
        kappa: The wavenumber.
        inner: The inner radius of the annulus.
        outer: The outer radius of the annulus.
        sectors: The number of sectors of the annulus.
        sector: The index of the sector, counted anticlockwise from angle 0.
        center_radius: The radius of the point at which the waves have phase 0.
        points: The number of Gauss points on each edge.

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
    digits = whole_number(digits, "digits", 7)  # IEEE single precision has about seven.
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
