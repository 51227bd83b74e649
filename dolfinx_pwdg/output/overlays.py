"""This module makes the lines that are drawn over a field: facets and arrows.

A segment is a pair of complex points. The functions that take ``sides`` are collective, and return
all segments on rank 0 and none on the other ranks.
"""

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.output.surface import LARGEST_TURN, on_rank_zero
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import largest

# A barb has at most this share of the length of its arrow.
_LONGEST_BARB = 0.25


def edges(sides: Sides, chosen: Array, finer: float = 1) -> Array:
    """Return segments ``(m, 2)`` that follow the chosen sides, with each facet once.

    Args:
        sides: The sides of the owned cells.
        chosen: A mask ``(cells, S)``, which must agree on the two sides of a facet.
        finer: A segment of a curve turns by about ``LARGEST_TURN / finer`` at most.
    """
    chosen = chosen & (sides.ascending | (sides.neighbour_rank < 0))
    turning = largest(sides.comm, sides.turning[chosen])
    segments = []
    for curved, steps in ((False, 1), (True, 1 + int(finer * turning / LARGEST_TURN))):
        flat = np.flatnonzero(chosen & ((sides.curve >= 0) == curved))
        points = sides.points(flat, np.linspace(0, 1, steps + 1))
        segments.append(np.stack([points[:, :-1], points[:, 1:]], axis=-1).reshape(-1, 2))
    return on_rank_zero(sides, np.concatenate(segments))


def ray_arrows(points: Array, towards: Array, amplitudes: Array, spacing: float) -> Array:
    """Return the segments ``(m, 2)`` of an arrow for each ray, in proportion to its amplitude.

    Args:
        points: The start of each ray, ``(n,)``. The strongest ray of a point comes first.
        towards: The angle of each ray, ``(n,)``.
        amplitudes: The modulus of each ray, ``(n,)``.
        spacing: The distance between neighbouring points. The longest arrow has half of it.
    """
    if not len(points):
        return np.zeros((0, 2), dtype=complex)
    strongest = amplitudes[np.unique(points, return_index=True)[1]]
    # A quantile sets the scale, so that a focus does not dwarf the other rays.
    sizes = np.minimum(amplitudes / np.quantile(strongest, 0.9), 1)
    # The weakest rays are left out, since they would be dots.
    tips, shown = 0.5 * spacing * sizes * np.exp(1j * towards), sizes > 0.05
    return _arrows(points[shown], tips[shown], np.full(shown.sum(), _LONGEST_BARB))


def arrows(sides: Sides, angles: Array, chosen: Array, picture_size: float) -> Array:
    """Return the segments ``(m, 2)`` of arrows that start at the centres of the cells.

    Args:
        sides: The sides of the owned cells.
        angles: The real angles of each cell's arrows, ``(cells, p)``.
        chosen: A mask ``(cells, p)`` of the arrows to draw.
        picture_size: The length of the picture's longer edge.
    """
    boundary = sides.points(np.arange(sides.corners.size), np.linspace(0, 1, 9))
    rays = boundary.reshape(*sides.corners.shape, 9) - sides.centers[:, None, None]
    # An arrow stops short of its cell's nearest side, so that neighbours do not touch.
    lengths = 0.85 * np.abs(rays).min(axis=(1, 2))
    # Arrows that would be only a few pixels long are left out.
    cells, waves = np.nonzero(chosen & (lengths > 3e-3 * picture_size)[:, None])
    # The barbs narrow as the arrows crowd together.
    barb_lengths = np.minimum(_LONGEST_BARB, 3 / chosen.sum(axis=1)[cells])
    tips = lengths[cells] * np.exp(1j * angles[cells, waves])
    return on_rank_zero(sides, _arrows(sides.centers[cells], tips, barb_lengths))


def _arrows(tails: Array, vectors: Array, barb_lengths: Array) -> Array:
    """Return a shaft and two barbs for each of n arrows, as segments ``(3 n, 2)``."""
    barbs = 1 - barb_lengths * np.exp([[0.4j], [-0.4j]])
    starts = np.vstack([np.zeros(len(tails)), barbs]).T
    shapes = np.stack([starts, np.ones_like(starts)], axis=-1)
    return (tails[:, None, None] + vectors[:, None, None] * shapes).reshape(-1, 2)
