"""These functions find the rank and the cell that contain each point, and evaluate there."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.locate import ROUNDING, locate
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import Route

# A rank's bounding box extends this many radii from the centre of each cell, since a curved side
# may bulge beyond the samples that give the radius.
_BOX_RADII = 1.5


class Locations(NamedTuple):
    """The cells that contain m points. A point outside the mesh gets -1, -1 and infinity.

    Attributes:
        ranks: The rank that owns each point's cell, ``(m,)``.
        cells: The index of the cell on that rank.
        gaps: The distance from the point to the cell, which is 0 inside it.
    """

    ranks: Array
    cells: Array
    gaps: Array


def _precedence(sides: Sides) -> Array:
    """Return a number per cell that breaks ties: of equally near cells, the highest wins.

    The field jumps at a facet, so the choice must not depend on the numbering or the partition. The
    number is the centre's coordinate along an oblique axis, with which no regular mesh lines up.
    """
    return (sides.centers * np.exp(1j)).real


_ORDERED: WeakKeyDictionary[Sides, tuple[Array, Sides]] = WeakKeyDictionary()


def _in_order(sides: Sides) -> tuple[Array, Sides]:
    """Return the order of increasing precedence, and the owned cells in that order.

    The sorting is needed because `locate` takes the last of several equally near cells.
    """
    if sides not in _ORDERED:
        order = np.argsort(_precedence(sides))
        _ORDERED[sides] = order, Sides(MPI.COMM_SELF, sides.patch.take(order))
    return _ORDERED[sides]


def find(sides: Sides, points: Array, slack: float = ROUNDING) -> Locations:
    """Find the nearest cell on any rank to each of this rank's points ``(m,)``. Collective.

    A point may lie outside its cell by the fraction ``slack`` of the cell's radius.
    """
    # A point goes to each rank whose box holds it.
    radii = np.abs(sides.boundary_points - sides.centers[:, None]).max(axis=1) * (
        _BOX_RADII + slack
    )
    x, y = sides.centers.real, sides.centers.imag
    box = [(edge + radii).max(initial=-np.inf) for edge in (-x, x, -y, y)]
    x, y = points.real, points.imag
    held = [
        np.flatnonzero((-x <= left) & (x <= right) & (-y <= bottom) & (y <= top))
        for left, right, bottom, top in sides.comm.allgather(box)
    ]
    asked, ranks = np.concatenate(held), np.repeat(np.arange(len(held)), list(map(len, held)))
    route = Route(sides.comm, ranks)

    order, ordered = _in_order(sides)
    cells, gaps = locate(ordered, route.forward(points[asked]), slack)
    cells = np.append(order, -1)[cells]
    precedence = np.append(_precedence(sides), -np.inf)[cells]
    cells, gaps, precedence = map(route.backward, (cells, gaps, precedence))

    least, highest = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(least, asked, gaps)
    best = (cells >= 0) & (gaps == least[asked])
    np.maximum.at(highest, asked[best], precedence[best])
    best &= precedence == highest[asked]
    places = Locations(np.full(len(points), -1), np.full(len(points), -1), least)
    places.ranks[asked[best]], places.cells[asked[best]] = ranks[best], cells[best]
    return places


def in_places(
    comm: MPI.Comm, places: Locations, points: Array, at: Callable[[Array, Array], Array]
) -> Array:
    """Evaluate ``at(cells, points)`` on the ranks that own the points' cells. Collective.

    Returns:
        The values ``(m,)`` at this rank's points, with NaN for a point that is in no cell.
    """
    found = places.ranks >= 0
    route = Route(comm, places.ranks[found])
    cells, arrived = route.forward(places.cells[found]), route.forward(points[found])
    values = np.full(len(points), complex(np.nan, np.nan))
    values[found] = route.backward(at(cells, arrived))
    return values
