"""This module describes the singularities of a field, on the boundary and near it.

An accuracy of D *digits* stands for the relative error ``10^(−D)``. Every rank holds all the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, Table
from dolfinx_pwdg.tools.compiled import compiled

# A corner is resolved to at least this many digits, a factor of e. One that needs fewer is ignored
# unless its angle alone calls for source points.
FEWEST_CORNER_DIGITS = math.log10(math.e)


@dataclass(frozen=True)
class Singularities(Table):
    """A list of points near the boundary at which the field, or its continuation, is singular.

    At the distance δ from one, the spectrum of the field along the boundary decays as ``exp(−δq)``
    beyond the wavenumber. Resolving D digits of it therefore takes the *bandwidth* ``D ln 10 / δ``.

    Attributes:
        points: The position of each singularity, or the nearest point of the boundary.
        depths: Its distance from that point.
        digits: The digits to resolve, which are fewer for a weak singularity.
    """

    points: Array
    depths: Array
    digits: Array

    @classmethod
    def at(cls, points: Array, depths: Array | float, digits: Array | float) -> "Singularities":
        """Make the list from arrays that broadcast against each other."""
        z, d, e = np.broadcast_arrays(points, depths, digits)
        return cls(z.astype(complex), d.astype(float), e.astype(float))

    @classmethod
    def with_bandwidths(cls, points: Array, bandwidths: Array, digits: float) -> "Singularities":
        """Return singularities at the depths that ask for these bandwidths at these points."""
        return cls.at(points, digits * math.log(10) / bandwidths, digits)

    def bandwidths(self, points: Array, slack: Array) -> Array:
        """Return the largest bandwidth that is needed within ``slack`` of each point, ``(m,)``."""
        return _bandwidths(points, slack, self.points, self.depths, self.digits)


@compiled("complex[:]", "float[:]", "complex[:]", "float[:]", "float[:]")
def _bandwidths(points: Array, slack: Array, centers: Array, depths: Array, digits: Array) -> Array:
    result = np.zeros(len(points))
    for m in range(len(points)):
        for j in range(len(centers)):
            offset = points[m] - centers[j]
            gap = max(math.sqrt(offset.real**2 + offset.imag**2) - slack[m], 0.0)
            result[m] = max(result[m], digits[j] ** 2 / (depths[j] ** 2 + gap**2))
    return math.log(10) * np.sqrt(result)


@dataclass(frozen=True)
class Corners(Table):
    """A list of n boundary points at which the field of the subdomain on the left is singular.

    Attributes:
        arcs, parameters, points: The arc of each corner, its parameter there, and its position.
        bisectors: The unit vector that halves the angle outside the subdomain.
        half_angles: Half of that angle.
        lengths: The distance along the bisector to which its source points reach.
        strong: The exponents ν of ``u ~ r^ν`` that get corner functions, ``(n, k)``. Unused entries
            are infinite.
        exponents: The least real part of the other exponents, which lightning clustering resolves.
        duals: The dual exponent μ: a residual at the distance r counts as ``r^μ`` in the L2 error.
        digits: The digits of the singular part to resolve, at the distance ``lengths``.
    """

    arcs: Array
    parameters: Array
    points: Array
    bisectors: Array
    half_angles: Array
    lengths: Array
    strong: Array
    exponents: Array
    duals: Array
    digits: Array
