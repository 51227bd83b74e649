"""Lines to draw over a field. Those of a mesh are made collectively, and returned on rank 0."""

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.output.surface import LARGEST_TURN, on_rank_zero
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import largest

# Arrows below this share of the picture are only a few pixels long.
_SHORTEST_ARROW = 3e-3
# An arrow goes this share of the way to its cell's nearest side, so that neighbours do not touch.
_ARROW_LENGTH = 0.85
# Barbs have this angle to the shaft and at most this share of its length. Those of all arrows of a
# cell together have at most this many shaft lengths on each side, so that they do not overlap.
_BARB_ANGLE, _LONGEST_BARB, _ALL_BARBS = 0.4, 0.25, 3
# The longest ray is this share of the spacing of the points. It stands for the amplitude that is
# not exceeded by that share of all points, so that a focus does not dwarf the rest.
_RAY_LENGTH, _USUAL_POINTS = 0.5, 0.9
# A ray that is weaker than this share of it would be a dot.
_WEAKEST_RAY = 0.05


def edges(sides: Sides, chosen: Array, finer: float = 1) -> Array:
    """Segments ``(m, 2)`` that follow the chosen sides, each facet once."""
    chosen = chosen & (sides.ascending | (sides.neighbour_rank < 0))
    turning = largest(sides.comm, sides.turning[chosen])
    segments = []
    for curved, steps in ((False, 1), (True, 1 + int(finer * turning / LARGEST_TURN))):
        flat = np.flatnonzero(chosen & ((sides.curve >= 0) == curved))
        points = sides.points(flat, np.linspace(0, 1, steps + 1))
        segments.append(np.stack([points[:, :-1], points[:, 1:]], axis=-1).reshape(-1, 2))
    return on_rank_zero(sides, np.concatenate(segments))


def ray_arrows(points: Array, towards: Array, amplitudes: Array, spacing: float) -> Array:
    """Segments ``(m, 2)`` of arrows from the points, in proportion to the amplitudes.

    The rays of a point follow each other, with the strongest first.
    """
    if not len(points):
        return np.zeros((0, 2), dtype=complex)
    strongest = amplitudes[np.unique(points, return_index=True)[1]]
    sizes = np.minimum(amplitudes / np.quantile(strongest, _USUAL_POINTS), 1)
    tips, shown = _RAY_LENGTH * spacing * sizes * np.exp(1j * towards), sizes > _WEAKEST_RAY
    return _arrows(points[shown], tips[shown], np.full(shown.sum(), _LONGEST_BARB))


def arrows(sides: Sides, angles: Array, chosen: Array, picture_size: float) -> Array:
    """Segments ``(m, 2)`` of arrows from each cell's centre, at its chosen real angles."""
    boundary = sides.points(np.arange(sides.corners.size), np.linspace(0, 1, 9))
    rays = boundary.reshape(*sides.corners.shape, 9) - sides.centers[:, None, None]
    lengths = _ARROW_LENGTH * np.abs(rays).min(axis=(1, 2))
    cells, waves = np.nonzero(chosen & (lengths > _SHORTEST_ARROW * picture_size)[:, None])
    # The barbs narrow as the arrows crowd together.
    barb_lengths = np.minimum(_LONGEST_BARB, _ALL_BARBS / chosen.sum(axis=1)[cells])
    tips = lengths[cells] * np.exp(1j * angles[cells, waves])
    return on_rank_zero(sides, _arrows(sides.centers[cells], tips, barb_lengths))


def _arrows(tails: Array, vectors: Array, barb_lengths: Array) -> Array:
    """A shaft and two barbs for each."""
    barbs = 1 - barb_lengths * np.exp([[1j * _BARB_ANGLE], [-1j * _BARB_ANGLE]])
    starts = np.vstack([np.zeros(len(tails)), barbs]).T
    shapes = np.stack([starts, np.ones_like(starts)], axis=-1)
    return (tails[:, None, None] + vectors[:, None, None] * shapes).reshape(-1, 2)
