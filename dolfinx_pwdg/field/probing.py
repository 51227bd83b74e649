"""This module evaluates a field at a user's points, whichever ranks hold their cells."""

import zlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.geometry.search import Locations, find, in_places
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.parallel import count, summed


def evaluate(
    exterior: Exterior, places: Locations, points: Array, direction: complex | None = None
) -> Array:
    """Return the total field or one derivative at located points. Collective.

    Args:
        exterior: The field, with its continuation beyond DtN and periodic sides.
        places: The rank and the cell of each point, from `find`.
        points: This rank's complex points, ``(m,)``.
        direction: The direction of the derivative, or None for the field itself.

    Returns:
        Values ``(m,)``, which are NaN where there is no field.
    """
    comm, outside = exterior.field.geometry.comm, places.ranks < 0
    values = in_places(comm, places, points, partial(_in_cells, exterior, direction))
    if count(comm, outside):
        values[outside] = beyond_the_mesh(exterior, points[outside], direction)
    return values


def _in_cells(exterior: Exterior, direction: complex | None, cells: Array, points: Array) -> Array:
    normals = None if direction is None else np.full(len(cells), direction)
    return exterior.field.at(cells, points, normals)[-1]


def beyond_the_mesh(exterior: Exterior, points: Array, direction: complex | None = None) -> Array:
    """Return the field or one derivative at points ``(m,)`` that no cell holds. Collective.

    The field continues beyond DtN boundaries and into other periods. It is NaN elsewhere.
    """
    sides, at = exterior.field.geometry.sides, partial(_in_cells, exterior, direction)
    normals = None if direction is None else np.full(len(points), direction)
    values = exterior.continued(points, normals)[-1]
    for shifts, factors in _periods_towards(exterior, points):
        left = np.isnan(values) & np.isfinite(points)
        if count(sides.comm, left):
            moved = points[left] - shifts[left]
            values[left] = factors[left] * in_places(sides.comm, find(sides, moved), moved, at)
    return values


def continued_sides(exterior: Exterior) -> Array:
    """Mark the cuts, and the sides that the next period of the mesh meets. Collective."""
    sides = exterior.field.geometry.sides
    marks, outer = modal_sides(sides, [*exterior.cuts]), np.flatnonzero(sides.neighbour_rank < 0)
    middles = sides.points(outer, np.array([0.5]))[:, 0]
    for pair in exterior.periodic:
        for step in (pair.translation, -pair.translation):
            marks.flat[outer[find(sides, middles + step).ranks >= 0]] = True
    return marks


def copies_reaching(exterior: Exterior, points: Array) -> Array:
    """Return the shifts of all copies of a periodic mesh that may hold the points. Collective."""
    shifts = [shifts for shifts, _ in _periods_towards(exterior, points)]
    return np.unique(np.concatenate([np.zeros(1, dtype=complex), *shifts]))


def _periods_towards(exterior: Exterior, points: Array) -> Iterator[tuple[Array, Array]]:
    """Yield shifts ``(m,)`` by whole periods that may take the mesh to each of m points.

    Each comes with its Bloch factors ``u(x + shift) / u(x)``, also ``(m,)``. The call is
    collective.
    """
    if not exterior.periodic:
        return
    sides = exterior.field.geometry.sides
    steps, phases = np.array([(pair.translation, pair.phase) for pair in exterior.periodic]).T
    to_periods = np.linalg.pinv(as_rows(steps))
    cell = as_rows(sides.boundary_points.ravel()) @ to_periods
    bounds = [(sign * cell).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
    # A curved side may bulge between its samples, so the bounds gain a twentieth of a period.
    behind, ahead = np.max(sides.comm.allgather(bounds), axis=0) + 0.05
    first = np.ceil(as_rows(np.nan_to_num(points, posinf=0, neginf=0)) @ to_periods - ahead)
    for more in np.ndindex(*np.ceil(behind + ahead).astype(int)):
        periods = first + more
        yield periods @ steps, np.exp(-exterior.field.i * (periods @ phases.real))


def probe(exterior: Exterior, points: Array, *, gradient: bool = False) -> Array:
    """Return the total field ``(1, m)`` or its gradient ``(2, m)`` at m points. Collective.

    The result is NaN where there is no field. Ranks may ask for the same points or for different
    ones.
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
