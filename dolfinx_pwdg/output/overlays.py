"""Lines to draw over a field. Each function is collective, and returns its lines on rank 0."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.sides import Sides, extent
from dolfinx_pwdg.output.surface import LARGEST_TURN, on_rank_zero
from dolfinx_pwdg.parallel import largest

# Arrows below this share of the picture are only a few pixels long.
_SHORTEST_ARROW = 3e-3
# An arrow goes this share of the way to its cell's nearest side, so that neighbours do not touch.
_ARROW_LENGTH = 0.85
# Barbs have this angle to the shaft and at most this share of its length. Those of all arrows of a
# cell together have at most this many shaft lengths on each side, so that they do not overlap.
_BARB_ANGLE, _LONGEST_BARB, _ALL_BARBS = 0.4, 0.25, 3
# The arms of a cross, as a share of the picture.
_ARM = 3e-3


def edges(sides: Sides, chosen: Array) -> Array:
    """Segments ``(m, 2)`` that follow the chosen sides, each facet once."""
    chosen = chosen & (sides.ascending | (sides.neighbour_rank < 0))
    turning = largest(sides.comm, sides.turning[chosen])
    segments = []
    for curved, steps in ((False, 1), (True, 1 + int(turning / LARGEST_TURN))):
        flat = np.flatnonzero(chosen & ((sides.curve >= 0) == curved))
        points = sides.points(flat, np.linspace(0, 1, steps + 1))
        segments.append(np.stack([points[:, :-1], points[:, 1:]], axis=-1).reshape(-1, 2))
    return on_rank_zero(sides, np.concatenate(segments))


def crosses(sides: Sides, points: Array) -> Array:
    """Segments ``(m, 2)`` that mark some points, which every rank holds."""
    arms = _ARM * extent(sides) * np.array([[-1 - 1j, 1 + 1j], [-1 + 1j, 1 - 1j]])
    return (points[: len(points) * (sides.comm.rank == 0), None, None] + arms).reshape(-1, 2)


def arrows(sides: Sides, angles: Array, chosen: Array) -> Array:
    """Segments ``(m, 2)`` of arrows from each cell's centre, at its chosen real angles."""
    outline = sides.points(np.arange(sides.corners.size), np.linspace(0, 1, 9))
    rays = outline.reshape(*sides.corners.shape, 9) - sides.centers[:, None, None]
    lengths = _ARROW_LENGTH * np.abs(rays).min(axis=(1, 2))
    cells, waves = np.nonzero(chosen & (lengths > _SHORTEST_ARROW * extent(sides))[:, None])
    # A shaft and two barbs, which narrow as the arrows crowd together.
    barb_lengths = np.minimum(_LONGEST_BARB, _ALL_BARBS / chosen.sum(axis=1)[cells])
    barbs = 1 - barb_lengths * np.exp([[1j * _BARB_ANGLE], [-1j * _BARB_ANGLE]])
    starts = np.vstack([np.zeros(len(cells)), barbs]).T
    shapes = np.stack([starts, np.ones_like(starts)], axis=-1)
    tips = lengths[cells] * np.exp(1j * angles[cells, waves])
    segments = sides.centers[cells, None, None] + tips[:, None, None] * shapes
    return on_rank_zero(sides, segments.reshape(-1, 2))
