"""Values at a user's points, whichever ranks hold their cells."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array, as_rows
from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.geometry.locate import ROUNDING, locate
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.parallel import Route, count, summed
from dolfinx_pwdg.physics.radiation import modal_sides

# A curved side may bulge beyond the samples of its outline, so a rank's box allows this many radii.
_BOX_RADII = 1.5
# For the same reason, a periodic cell may be this share of a period wider than its samples.
_BULGE = 0.05


class Places(NamedTuple):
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


def find(sides: Sides, points: Array, slack: float = ROUNDING) -> Places:
    """The nearest cell of any rank to this rank's points, as in `locate`. Collective."""
    # A point goes to each rank whose box holds it.
    radii = np.abs(sides.outline - sides.centers[:, None]).max(axis=1) * (_BOX_RADII + slack)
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
    places = Places(np.full(len(points), -1), np.full(len(points), -1), least)
    places.ranks[asked[best]], places.cells[asked[best]] = ranks[best], cells[best]
    return places


def in_places(
    comm: MPI.Comm, places: Places, points: Array, at: Callable[[Array, Array], Array]
) -> Array:
    """``at(cells, points)``, from the rank of each point's cell; NaN if it has none. Collective."""
    found = places.ranks >= 0
    route = Route(comm, places.ranks[found])
    cells, arrived = route.forward(places.cells[found]), route.forward(points[found])
    values = np.full(len(points), complex(np.nan, np.nan))
    values[found] = route.backward(at(cells, arrived))
    return values


def evaluate(
    exterior: Exterior, places: Places, points: Array, direction: complex | None = None
) -> Array:
    """The field or a derivative, also beyond DtN and periodic sides; else NaN. Collective."""
    comm, outside = exterior.field.geometry.comm, places.ranks < 0
    values = in_places(comm, places, points, partial(_in_cells, exterior, direction))
    if count(comm, outside):
        values[outside] = beyond_the_mesh(exterior, points[outside], direction)
    return values


def _in_cells(exterior: Exterior, direction: complex | None, cells: Array, points: Array) -> Array:
    normals = None if direction is None else np.full(len(cells), direction)
    return exterior.field.at(cells, points, normals)[-1]


def beyond_the_mesh(exterior: Exterior, points: Array, direction: complex | None = None) -> Array:
    """Like `evaluate`, for points that no cell holds."""
    sides, at = exterior.field.geometry.sides, partial(_in_cells, exterior, direction)
    normals = None if direction is None else np.full(len(points), direction)
    values = exterior.continued(points, normals)[-1]
    for shifts, factors in _periods_towards(exterior, points):
        left = np.isnan(values) & np.isfinite(points)
        if count(sides.comm, left):
            moved = points[left] - shifts[left]
            values[left] = factors[left] * in_places(sides.comm, find(sides, moved), moved, at)
    return values


def seams(exterior: Exterior) -> Array:
    """Marks the cuts, and the sides that the next period of the mesh meets. Collective."""
    sides = exterior.field.geometry.sides
    marks, outer = modal_sides(sides, [*exterior.cuts]), np.flatnonzero(sides.neighbour_rank < 0)
    middles = sides.points(outer, np.array([0.5]))[:, 0]
    for pair in exterior.periodic:
        for step in (pair.translation, -pair.translation):
            marks.flat[outer[find(sides, middles + step).ranks >= 0]] = True
    return marks


def copies_reaching(exterior: Exterior, points: Array) -> Array:
    """The shifts of all copies of a periodic mesh that may hold these points. Collective."""
    shifts = [shifts for shifts, _ in _periods_towards(exterior, points)]
    return np.unique(np.concatenate([np.zeros(1, dtype=complex), *shifts]))


def _periods_towards(exterior: Exterior, points: Array) -> Iterator[tuple[Array, Array]]:
    """Shifts by whole periods that may take the mesh to each point, with their Bloch factors."""
    if not exterior.periodic:
        return
    sides = exterior.field.geometry.sides
    steps, phases = np.array([(pair.translation, pair.phase) for pair in exterior.periodic]).T
    to_periods = np.linalg.pinv(as_rows(steps))
    cell = as_rows(sides.outline.ravel()) @ to_periods
    bounds = [(sign * cell).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
    behind, ahead = np.max(sides.comm.allgather(bounds), axis=0) + _BULGE
    first = np.ceil(as_rows(np.nan_to_num(points, posinf=0, neginf=0)) @ to_periods - ahead)
    for more in np.ndindex(*np.ceil(behind + ahead).astype(int)):
        periods = first + more
        yield periods @ steps, np.exp(-exterior.field.i * (periods @ phases.real))


def probe(exterior: Exterior, points: Array, *, gradient: bool = False) -> Array:
    """The total field ``(1, m)`` or its gradient ``(2, m)``, NaN where there is none. Collective.

    Ranks may ask for the same points or for different ones.
    """
    sides = exterior.field.geometry.sides
    comm, directions = sides.comm, (1 + 0j, 1j) if gradient else (None,)
    # Ranks that ask for the same points share out the work.
    same = (
        comm.size > 1 and len(set(comm.allgather((len(points), zlib.crc32(points.tobytes()))))) == 1
    )
    mine = slice(comm.rank, None, comm.size) if same else slice(None)
    places = find(sides, points[mine])
    values = np.zeros((len(directions), len(points)), dtype=complex)
    values[:, mine] = [evaluate(exterior, places, points[mine], along) for along in directions]
    return summed(comm, values) if same else values
