"""An estimate of the L2 error of Lagrange elements, from a second solve with two degrees fewer.

The difference d of the solutions of the degrees p and p − 2 is about the error of the latter. It
includes all that the problem does to that error: pollution, resonances, and the part that reaches
the waves. If two more degrees multiply the error by r, the solution of degree p has the error

    θ ‖d‖,        θ = r / (1 − r).

On each cell, r is read from the decay of the Dubiner coefficients with the degree. Where they decay
slowly, as at a corner, θ exceeds 1. Neither solve sees what the quadrature misses of the data or of
a curve, so the response to the residual of a finer rule is added.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.forms.lagrange.region import LagrangeRegion
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed

# With this safety factor, the trials of docs/coupling.md found no error above its tolerance.
_MARGIN = 2.0
# The factor r is at least this, since a few coefficients may be small by chance.
_FASTEST = 0.01
# The factor r is at most this, which keeps θ finite where the coefficients do not decay.
_SLOWEST = 0.75
# Coefficients below this share of a cell's norm are rounding errors, which do not decay.
_ROUNDOFF = 1e-14
# On a cell, d counts as local error up to this many times the two highest degrees of the solution.
# The rest of d has travelled there from other cells.
_NEARLY_BEST = 3.0
# From this relative size of d on, the degree p − 2 is too wrong to extrapolate from, and θ ≥ 1.
_UNRESOLVED = 0.05


@dataclass(frozen=True)
class LagrangeEstimate:
    """The estimated error of a region of Lagrange elements, in the worst of the cases.

    Attributes:
        error: The relative L2 error, with a safety factor.
        shares: Each cell's contribution to the square of that error, ``(n,)``.
        rates: The factor r by which two more degrees multiply each cell's error, ``(n,)``.
        amplification: The norm of d, divided by that of the solution's two highest degrees. It is
            large if the problem amplifies local errors, as near a resonance.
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
    """Estimate the relative L2 error of the Lagrange elements. Collective.

    Every field must have been divided by the norm of the solution of its case. In the shapes, n
    counts the region's cells, b the basis functions of a cell, and k the cases.

    Args:
        region: The assembled cells.
        exponents: The least ν of a singularity ``r^ν`` at any corner of each cell, ``(n,)``.
        coefficients: The Dubiner coefficients of the solution of degree p, ``(n, b, k)``.
        differences: The squared L2 norms of d on each cell ``(n, k)``, and over all subdomains
            of waves ``(k,)``.
        quadrature: The squared quadrature residual of each cell ``(n, k)``, in any unit, and the
            squared L2 norm of the response to all those residuals ``(k,)``.
    """
    comm, p, tiny = region.comm, region.element.degree, np.finfo(float).tiny
    last, before = (
        region.squares(coefficients[:, dimension(q - 2) : dimension(q)]) for q in (p, p - 2)
    )
    floor = _ROUNDOFF**2 * region.squares(coefficients) + tiny
    rates = np.clip(np.sqrt(last / (before + floor)), _FASTEST, _SLOWEST)
    # The pollution from a singularity of exponent ν < 1 falls only as p^(−4ν), even where a smooth
    # wave dominates the coefficients and hides that.
    strong = exponents[:, None] < 1
    rates = np.maximum(rates, strong * (1 - 2 / p) ** (4 * exponents[:, None]))
    thetas = rates / (1 - rates)

    on_cells, in_waves = differences
    local = np.minimum(on_cells, _NEARLY_BEST**2 * last)
    whole = summed(comm, on_cells.sum(axis=0)) + in_waves
    travelled = np.maximum(whole - summed(comm, local.sum(axis=0)), 0)
    # The error that has travelled is charged to the cells by their local errors. A cell at a corner
    # is charged more, because the solution of the dual problem is singular there too.
    smallness = region.sides.lengths.max(axis=1) / (p * extent(region.sides))
    origins = last * (smallness ** (2 * np.minimum(exponents, 1) - 2))[:, None]
    origins = origins / (summed(comm, origins.sum(axis=0)) + tiny)
    thetas = np.maximum(thetas, np.minimum(np.sqrt(whole) / _UNRESOLVED, 1))
    shares = thetas**2 * (local + travelled * origins)
    shares += quadrature[0] * (quadrature[1] / (summed(comm, quadrature[0].sum(axis=0)) + tiny))

    totals = summed(comm, shares.sum(axis=0))
    error, shares = _MARGIN * float(np.sqrt(totals.max())), shares.max(axis=1)
    shares *= error**2 / (comm.allreduce(shares.sum()) + tiny)
    amplification = np.sqrt(whole / (summed(comm, (last + floor).sum(axis=0)) + tiny)).max()
    return LagrangeEstimate(error, shares, rates.max(axis=1), float(amplification))
