"""The total field less the incident one, also at a point source, where both are infinite."""

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.probing import probe
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count

# The two logarithms are computed from the same distance, so they cancel however small that is.
# This share of the coordinates is the least that rounding is sure to leave.
_BESIDE = 1e-15
# The distance to a mirror image is rounded, so a source on the ground is approached only to this
# share of a radian or of the mesh. Rounding and extrapolation then both err by about 1e-10.
_BESIDE_ON_GROUND = 1e-6
# Halving the distance changes a logarithm that is left by 0.11 times the source's amplitude. A
# change below this share of the amplitude shows that none is.
_NO_LOGARITHM = 1e-3
# Polynomials follow the logarithm only from this many cells away. A mean over that many points of
# a circle cancels the angular orders below it, and most of the ripple of the polynomials.
_CELLS_AWAY, _CIRCLE_POINTS = 2.0, 256


def scattered_field(exterior: Exterior, points: Array) -> Array:
    """The values at this rank's points ``(n,)``, and NaN where there are none. Collective.

    At a point source the value is the limit. There is none on a wall, where the echo is singular
    too, unless the wall is a ground whose mirror image belongs to the incident field.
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
        asked[at_source] = position + _BESIDE * (abs(position) + size)
        if incident_field.strength != 1:
            limits.append((at_source, _limit_on_wall(exterior, source, _BESIDE_ON_GROUND * size)))
        elif radius := _CELLS_AWAY * _polynomial_cell_size(exterior.field, position):
            limits.append((at_source, _mean_on_circles(exterior, position, radius)))
    values = _difference(exterior, asked)
    for at_source, limit in limits:
        values[at_source] = limit
    return values


def _difference(exterior: Exterior, points: Array) -> Array:
    return (probe(exterior, points) - exterior.incident(points))[0]


def _polynomial_cell_size(field: Field, point: complex) -> float:
    """The longest side of the cells at a point that hold polynomials, or 0. Collective."""
    sides = field.geometry.sides
    lengths = sides.lengths[cells_at(sides, point) & field.expansion.lagrange_cells()]
    return float(sides.comm.allreduce(lengths.max(initial=0), max))


def _mean_on_circles(exterior: Exterior, center: complex, radius: float) -> complex:
    """Extrapolate to their centre from the means on two circles, which differ from it as r²."""
    rays = np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
    near, far = (_difference(exterior, center + r * rays).mean() for r in (radius, 2 * radius))
    return complex(4 * near - far) / 3


def _limit_on_wall(exterior: Exterior, source: Source, step: float) -> complex:
    """Extrapolate to a source along a ray that lies in the mesh; NaN if the field is unbounded."""
    rays = np.exp(1j * np.pi / 4 * (np.arange(8) + 0.5))
    points = source.singular_point + step * np.outer([1, 2, 4], rays)
    near, middle, far = _difference(exterior, points.ravel()).reshape(points.shape)
    limits = 2 * near - middle
    bounded = np.abs(limits - (2 * middle - far)) <= _NO_LOGARITHM * abs(source.amplitude)
    return complex(limits[bounded][0]) if bounded.any() else complex(np.nan, np.nan)
