"""This module subtracts the incident field from the total one, also at a point source.

Both fields are infinite there, so their difference is found as a limit.
"""

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.probing import probe
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


def scattered_field(exterior: Exterior, points: Array) -> Array:
    """Return the scattered field at this rank's points ``(n,)``, or NaN where none is. Collective.

    At a point source the value is the limit. A source on a wall has no limit, because its
    reflection is singular too, unless the wall is a ground whose image belongs to the incident
    field.
    """
    sides, asked = exterior.field.geometry.sides, points.copy()
    limits = []
    for incident_field in exterior.field.incident_fields:
        source = incident_field.source
        if (position := source.singular_point) is None:
            continue
        if not count(sides.comm, at_source := points == position):
            continue
        size = min(extent(sides), 1 / abs(incident_field.wavenumber or 1))
        # The two logarithms are computed from the same distance, so they cancel however small that
        # is. A step of a few roundoffs is the least that is sure to move the point.
        asked[at_source] = position + 1e-15 * (abs(position) + size)
        if incident_field.strength != 1:
            # The distance to a mirror image is rounded, so a source on the ground needs a larger
            # step. With this one, rounding errs by about 1e-10 and extrapolation by less.
            limits.append((at_source, _limit_on_wall(exterior, source, 1e-6 * size)))
        elif radius := 2.0 * _lagrange_cell_size(exterior.field, position):
            # Lagrange elements approximate the logarithm only some cells away from the source.
            limits.append((at_source, _mean_on_circles(exterior, position, radius)))
    values = _difference(exterior, asked)
    for at_source, limit in limits:
        values[at_source] = limit
    return values


def _difference(exterior: Exterior, points: Array) -> Array:
    return (probe(exterior, points) - exterior.incident(points))[0]


def _lagrange_cell_size(field: Field, point: complex) -> float:
    """Return the longest side of the Lagrange elements that touch a point, or 0. Collective."""
    sides = field.geometry.sides
    lengths = sides.lengths[cells_at(sides, point) & field.expansion.lagrange_cells()]
    return float(sides.comm.allreduce(lengths.max(initial=0), max))


def _mean_on_circles(exterior: Exterior, center: complex, radius: float) -> complex:
    """Return the scattered field at a centre, from its means on two circles. Collective.

    The mean m(r) differs from the value at the centre as r², so Richardson extrapolation gives
    ``(4 m(r) − m(2r)) / 3``. A mean over 256 points cancels the angular orders below 256, and with
    them most of the error of the Lagrange elements.
    """
    rays = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256)
    near, far = (_difference(exterior, center + r * rays).mean() for r in (radius, 2 * radius))
    return complex(4 * near - far) / 3


def _limit_on_wall(exterior: Exterior, source: Source, step: float) -> complex:
    """Return the limit of the scattered field at a point source on a wall. Collective.

    It is extrapolated linearly from the distances ``step`` and ``2 step``, along the first of eight
    rays on which the field exists and is bounded. The result is NaN if there is no such ray.
    """
    rays = np.exp(1j * np.pi / 4 * (np.arange(8) + 0.5))
    points = source.singular_point + step * np.outer([1, 2, 4], rays)
    near, middle, far = _difference(exterior, points.ravel()).reshape(points.shape)
    limits = 2 * near - middle
    # If a logarithm is left, halving the distance changes the field by about ln 2 / 2π = 0.11 times
    # the amplitude. A change that is a hundred times smaller shows that none is left.
    bounded = np.abs(limits - (2 * middle - far)) <= 1e-3 * abs(source.amplitude)
    return complex(limits[bounded][0]) if bounded.any() else complex(np.nan, np.nan)
