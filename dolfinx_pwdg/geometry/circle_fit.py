"""This module fits a circle to points, and says how far a mesh may deviate from it."""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# A vertex may miss the circle by this fraction of the radius, for the rounding in a mesh file.
VERTEX_MISS = 1e-5
# A chord misses an arc of angle θ by θ²/8 of the radius. A facet is taken to follow the arc if it
# is ten times nearer, that is, within ARC_MISS θ² of the radius.
ARC_MISS = 1 / 80


def fit_circle(points: Array) -> tuple[complex, float]:
    """Return the centre c and the radius of the circle that best fits the points z, ``(n,)``.

    The equations ``|z|² = 2 Re(conj(c) z) + d`` are linear in c and d, and are solved by least
    squares. The radius is the mean of ``|z − c|``.
    """
    mean = points.mean()
    scale = np.abs(points - mean).max() or 1.0
    z = (points - mean) / scale
    (x, y, _), *_ = np.linalg.lstsq(np.c_[2 * z.real, 2 * z.imag, np.ones(len(z))], np.abs(z) ** 2)
    center = complex(mean + scale * (x + 1j * y))
    return center, float(np.abs(points - center).mean()) or 1.0
