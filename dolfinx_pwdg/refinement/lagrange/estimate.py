"""The L2 error of the polynomials, from a second solve with two degrees fewer.

The difference d of the two solutions is about the error of the poorer one. It holds all that the
problem does to that error: pollution, resonances, and what reaches the waves. The better solution
errs by a share θ of d, which follows from the rate at which its coefficients fall with the degree
on each cell. Where they fall slowly, as at a corner, θ exceeds 1. Neither solve sees what the
quadrature misses of the data or of a curve, so the response to a finer rule is added.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.forms.lagrange.region import LagrangeRegion
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed

# A factor on the sum of the parts, with which the trials of docs/coupling.md found no miss.
MARGIN = 2.0
# The bounds of the factor by which two more degrees are taken to reduce a cell's error.
_FASTEST, _SLOWEST = 0.01, 0.75
# Coefficients below this share of the largest are rounding errors, which do not fall.
_ROUNDOFF = 1e-14
# The poorer solution errs on a cell by up to this many times the last two degrees of the better.
_NEARLY_BEST = 3.0
# From this relative difference on, the poorer solution is too wrong to extrapolate from.
_UNRESOLVED = 0.05


@dataclass(frozen=True)
class LagrangeEstimate:
    """For the worst of the cases.

    Attributes:
        error: The relative L2 error, with a margin.
        shares: Of its square, for each of the region's cells.
        rates: The factor by which two more degrees reduce each cell's error.
        amplification: The difference of the two solutions over what its cells alone explain.
    """

    error: float
    shares: Array
    rates: Array
    amplification: float


def estimate_error(
    region: LagrangeRegion,
    exponents: Array,
    coefficients: Array,
    differences: tuple[Array, Array],
    quadrature: tuple[Array, Array],
) -> LagrangeEstimate:
    """From fields that are over the norm of their solution. Collective.

    Args:
        region: The cells.
        exponents: The least ν of ``r^ν`` at a corner of each.
        coefficients: Dubiner's, of the better solution, ``(n, b, k)``.
        differences: The squared L2 norms of d on each cell ``(n, k)``, and in the waves ``(k,)``.
        quadrature: The squares of each cell's error of quadrature ``(n, k)``, in any unit, and of
            the norm of the response to all ``(k,)``.
    """
    comm, p, tiny = region.comm, region.element.degree, np.finfo(float).tiny
    last, before = (
        region.squares(coefficients[:, dimension(q - 2) : dimension(q)]) for q in (p, p - 2)
    )
    floor = _ROUNDOFF**2 * region.squares(coefficients) + tiny
    rates = np.clip(np.sqrt(last / (before + floor)), _FASTEST, _SLOWEST)
    # At r^ν the pollution falls as p^(−4ν), though a wave may hide that in the coefficients.
    strong = exponents[:, None] < 1
    rates = np.maximum(rates, strong * (1 - 2 / p) ** (4 * exponents[:, None]))
    thetas = rates / (1 - rates)

    on_cells, in_waves = differences
    local = np.minimum(on_cells, _NEARLY_BEST**2 * last)
    whole = summed(comm, on_cells.sum(axis=0)) + in_waves
    travelled = np.maximum(whole - summed(comm, local.sum(axis=0)), 0)
    # What leaves a corner is more than what stays in its cells, since the dual is singular too.
    smallness = region.sides.lengths.max(axis=1) / (p * extent(region.sides))
    origins = last * (smallness ** (2 * np.minimum(exponents, 1) - 2))[:, None]
    origins = origins / (summed(comm, origins.sum(axis=0)) + tiny)
    thetas = np.maximum(thetas, np.minimum(np.sqrt(whole) / _UNRESOLVED, 1))
    shares = thetas**2 * (local + travelled * origins)
    shares += quadrature[0] * (quadrature[1] / (summed(comm, quadrature[0].sum(axis=0)) + tiny))

    totals = summed(comm, shares.sum(axis=0))
    error, shares = MARGIN * float(np.sqrt(totals.max())), shares.max(axis=1)
    shares *= error**2 / (comm.allreduce(shares.sum()) + tiny)
    amplification = np.sqrt(whole / (summed(comm, (last + floor).sum(axis=0)) + tiny)).max()
    return LagrangeEstimate(error, shares, rates.max(axis=1), float(amplification))
