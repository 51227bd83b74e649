"""The circle through some points."""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# Vertices may miss the circle by the rounding of a mesh file, relative to its radius.
VERTEX_MISS = 1e-5
# A chord misses an arc of angle θ by θ²/8 of the radius. What follows the arc is ten times nearer.
ARC_MISS = 1 / 80


def fit_circle(points: Array) -> tuple[complex, float]:
    """The centre c and the radius of a circle through points ``(n,)``.

    The centre solves ``|z|² = 2 Re(conj(c) z) + d`` by least squares, in which it is linear. The
    radius is the mean distance from it.
    """
    mean = points.mean()
    scale = np.abs(points - mean).max() or 1.0
    z = (points - mean) / scale
    (x, y, _), *_ = np.linalg.lstsq(np.c_[2 * z.real, 2 * z.imag, np.ones(len(z))], np.abs(z) ** 2)
    center = complex(mean + scale * (x + 1j * y))
    return center, float(np.abs(points - center).mean()) or 1.0
