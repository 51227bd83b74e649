"""Finding the rank and the cell that hold each of some points."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.locate import ROUNDING, locate
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import Route

# A curved side may bulge beyond the samples of its outline, so a rank's box allows this many radii.
_BOX_RADII = 1.5


class Locations(NamedTuple):
    """For each point a rank, a cell there, and the distance to it; or -1, -1 and infinity."""

    ranks: Array
    cells: Array
    gaps: Array


def _precedence(sides: Sides) -> Array:
    """A number for each cell. Of cells equally near a point, the one with the highest takes it.

    The field jumps at a facet, so this must not depend on how cells are numbered or dealt out.
    It is the centre's coordinate along an oblique axis, with which no regular mesh lines up.
    """
    return (sides.centers * np.exp(1j)).real


_ORDERED: WeakKeyDictionary[Sides, tuple[Array, Sides]] = WeakKeyDictionary()


def _in_order(sides: Sides) -> tuple[Array, Sides]:
    """The owned cells by increasing precedence, since `locate` takes the last of equals."""
    if sides not in _ORDERED:
        order = np.argsort(_precedence(sides))
        _ORDERED[sides] = order, Sides(MPI.COMM_SELF, sides.patch.take(order))
    return _ORDERED[sides]


def find(sides: Sides, points: Array, slack: float = ROUNDING) -> Locations:
    """The nearest cell of any rank to this rank's points, as in `locate`. Collective."""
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
    """``at(cells, points)``, from the rank of each point's cell; NaN if it has none. Collective."""
    found = places.ranks >= 0
    route = Route(comm, places.ranks[found])
    cells, arrived = route.forward(places.cells[found]), route.forward(points[found])
    values = np.full(len(points), complex(np.nan, np.nan))
    values[found] = route.backward(at(cells, arrived))
    return values
