"""This module turns the triangles of a surface into pixels.

It interpolates the complex values, and not their colours or moduli. A nodal line therefore stays
sharp, and one image serves every phase of an animation.
"""

import math

import numpy as np

from dolfinx_pwdg.output.raster import Box
from dolfinx_pwdg.output.surface import Surface
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.compiled import compiled

# A pixel that lies in no triangle takes its value from the nearest triangle within this many
# pixels. That closes the cracks between cells that divide a common curve differently, and carries
# the colour up to the boundary.
_REACH = 0.75


def pixels_of(surface: Surface, values: Array, box: Box, along: int) -> Array:
    """Interpolate values at the points of a surface into an image.

    Args:
        surface: The points and the triangles between them.
        values: A complex value for each point.
        box: The rectangle that the image fills.
        along: The number of pixels along the longer edge of the box.

    Returns:
        A complex array ``(rows, columns)`` whose first row is the lowest. It is NaN off the
        surface.
    """
    columns, rows = box.steps(along)
    offsets, diagonal = surface.points - box.low, box.high - box.low
    x, y = columns * offsets.real / diagonal.real - 0.5, rows * offsets.imag / diagonal.imag - 0.5
    image = np.full((rows, columns), complex(np.nan, np.nan))
    _fill(image, x + 1j * y, surface.triangles, values)
    return image


@compiled("out complex[:, :]", "complex[:]", "int[:, :]", "complex[:]")
def _fill(image: Array, points: Array, triangles: Array, values: Array) -> None:
    """Fill the image by linear interpolation on each triangle.

    The points are in units of pixels: the centre of ``image[j, i]`` is the point ``i + 1j * j``.
    """
    gaps = np.full(image.shape, _REACH)
    for t in range(len(triangles)):
        first, second, third = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        a, b, c = points[first], points[second], points[third]
        area = ((b - a).conjugate() * (c - a)).imag
        if area == 0:
            continue
        left = max(math.ceil(min(a.real, b.real, c.real) - _REACH), 0)
        right = min(math.floor(max(a.real, b.real, c.real) + _REACH) + 1, image.shape[1])
        bottom = max(math.ceil(min(a.imag, b.imag, c.imag) - _REACH), 0)
        top = min(math.floor(max(a.imag, b.imag, c.imag) + _REACH) + 1, image.shape[0])
        for j in range(bottom, top):
            for i in range(left, right):
                if gaps[j, i] == 0:
                    continue
                # The weights are barycentric coordinates. Outside the triangle they are clipped,
                # which gives a point on its edge.
                p = complex(i, j)
                wb = ((p - a).conjugate() * (c - a)).imag / area
                wc = ((b - a).conjugate() * (p - a)).imag / area
                wa, gap = 1 - wb - wc, 0.0
                if min(wa, wb, wc) < 0:
                    wa, wb, wc = max(wa, 0.0), max(wb, 0.0), max(wc, 0.0)
                    total = wa + wb + wc
                    wa, wb, wc = wa / total, wb / total, wc / total
                    gap = abs(wa * a + wb * b + wc * c - p)
                if gap < gaps[j, i]:
                    gaps[j, i] = gap
                    image[j, i] = wa * values[first] + wb * values[second] + wc * values[third]
