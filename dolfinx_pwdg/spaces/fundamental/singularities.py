"""Where a field is singular: on the outline, and near it. All is the same on every rank.

Accuracy is counted here in *e-folds* D, for a relative error ``exp(−D)``.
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
    """Points near the outline at which the field, or its continuation, is singular.

    At the distance δ from one, the field along the outline has the spectrum ``exp(−δ|q|)`` beyond
    the wavenumber. To resolve D e-folds of it takes the *bandwidth* ``D / δ``.

    Attributes:
        points: Where they are, or the nearest point of the outline.
        depths: How far they are from that point.
        digits: How many are to be resolved; fewer for a weak singularity.
    """

    points: Array
    depths: Array
    digits: Array

    @classmethod
    def at(cls, points: Array, depths: Array | float, digits: Array | float) -> "Singularities":
        """From arrays that broadcast."""
        z, d, e = np.broadcast_arrays(points, depths, digits)
        return cls(z.astype(complex), d.astype(float), e.astype(float))

    @classmethod
    def with_bandwidths(cls, points: Array, bandwidths: Array, digits: float) -> "Singularities":
        """Return singularities at the depths that ask for these bandwidths at these points."""
        return cls.at(points, digits * math.log(10) / bandwidths, digits)

    def bandwidths(self, points: Array, slack: Array) -> Array:
        """The largest that any of them asks for within ``slack`` of each point."""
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
    """Points of the outline at which the field of the element on the left is singular.

    Attributes:
        arcs, parameters, points: Where they are.
        bisectors: Unit vectors that halve the angle outside the element.
        half_angles: Half of that angle.
        lengths: How far along its bisector a corner's poles reach.
        strong: The exponents ν of ``u ~ r^ν`` that get corner functions, ``(n, k)``; or infinity.
        exponents: The least real part of the others, which is left to the poles.
        duals: The μ for which a residual at the distance r counts as ``r^μ`` in the L2 error.
        digits: How many of the singular part are to be resolved, at the distance ``lengths``.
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
