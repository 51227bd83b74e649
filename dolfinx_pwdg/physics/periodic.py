"""Sides that are translates of each other, and the Bloch phase between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED, Boundary
from dolfinx_pwdg.physics.open_boundaries.stretches import Lines
from dolfinx_pwdg.physics.sources import GRAZING, Source
from dolfinx_pwdg.tools.arrays import Array, box_diagonal
from dolfinx_pwdg.tools.userdata import where

# Phases that differ by less than this many radians are the same, but for the user's rounding.
_SAME_PHASE = 1e-9


@dataclass(frozen=True, eq=False)
class PeriodicPair:
    """Two sets of sides on which ``u(x + translation) = exp(−i phase) u(x)``.

    Side 0 of the pair is the tag that has the `Periodic` condition, and side 1 is its partner.

    Attributes:
        indices: The indices of the conditions of the two sides in `Model.conditions`.
        translation: The vector from side 0 to side 1.
        phase: The Bloch phase in radians.
    """

    indices: tuple[int, int]
    translation: complex
    phase: float

    def partners(
        self, boundary: Boundary, condition_of: Array, side: int, points: Array
    ) -> tuple[Array, Array, Array]:
        """Find the points of the other side that correspond to points of one side.

        Args:
            boundary: The arcs of the boundary.
            condition_of: The index of each arc's condition.
            side: The side on which the points lie, 0 or 1.
            points: The points, ``(n,)``.

        Returns:
            The arc, the parameter and the distance that `Boundary.nearest` finds for each
            translated point, each ``(n,)``.
        """
        arcs = np.flatnonzero(condition_of == self.indices[1 - side])
        return boundary.nearest(arcs, points + self.shift(side))

    def shift(self, side: int) -> complex:
        """Return the translation from this side to the other."""
        return -self.translation if side else self.translation

    def factor(self, side: int, i: complex) -> complex:
        """Return the ratio of the field on this side to the field on the other."""
        return complex(np.exp((-i if side else i) * self.phase))


def periodic_sides(
    pairs: list[PeriodicPair], condition_of: Array
) -> Iterator[tuple[PeriodicPair, int, Array]]:
    """Yield ``(pair, side, indices)`` for all sides, with their flat indices in the array."""
    for pair in pairs:
        for side, index in enumerate(pair.indices):
            yield pair, side, np.flatnonzero(condition_of == index)


def find_pairs(lines: Lines, sources: list[Source]) -> list[PeriodicPair]:
    """Return the periodic pairs that the mesh holds, with the phases that the sources set.

    In the list of conditions, each periodic one must be followed by that of its partner.
    """
    firsts = [index for index, condition in enumerate(lines.conditions) if condition.pairing][::2]
    return [pair for index in firsts if (pair := _pair(lines, (index, index + 1), sources))]


def _pair(lines: Lines, indices: tuple[int, int], sources: list[Source]) -> PeriodicPair | None:
    """Return the pair that two conditions make, or None if the mesh has no side with either."""
    boundary, (name, partner) = lines.boundary, (lines.names[index] for index in indices)
    arcs = [np.flatnonzero(lines.condition_of == index) for index in indices]
    if not len(arcs[0]) and not len(arcs[1]):
        return None
    cure = "Periodic needs two opposite sides of a cell, which are the same curve but for a shift."
    if not len(arcs[0]) or not len(arcs[1]):
        raise ValueError(f"Of the periodic sides{name} and{partner}, one holds no facet. {cure}")
    # The meshes of the two sides need not match, but their end points must.
    ends = [np.setxor1d(boundary.starts[own], boundary.ends[own]) for own in arcs]
    translation = complex(ends[1].mean() - ends[0].mean()) if min(map(len, ends)) else 0j
    pair = PeriodicPair(indices, translation, 0.0)
    for side, own in enumerate(arcs):
        t = np.array([0.0, 0.3, 0.7, 1.0])
        points = boundary.points(own, t).ravel()
        on, at, gaps = pair.partners(boundary, lines.condition_of, side, points)
        facing = boundary.normals(own, t).ravel() * boundary.normals(on, at[:, None])[:, 0].conj()
        unfit = gaps > ALIGNED * box_diagonal(boundary.starts)
        unfit |= (facing.real > 0) & np.tile((t > 0) & (t < 1), len(own))
        if unfit.any():
            raise ValueError(
                f"The periodic sides{name} and{partner} are no translates of each other: the point "
                f"{where(points[unfit][0])} has no partner. {cure}"
            )
    return PeriodicPair(indices, translation, _phase(lines, pair, sources))


def _phase(lines: Lines, pair: PeriodicPair, sources: list[Source]) -> float:
    """Return the Bloch phase, on which all plane waves and any given phase must agree; or 0."""
    name, pairing = lines.names[pair.indices[0]], lines.conditions[pair.indices[0]].pairing
    assert pairing is not None
    waves = [_phase_of_wave(lines, s, pair.translation) for s in sources if s.is_plane_wave]
    phases = [phase for phase in waves if phase is not None]
    phases += [] if pairing[1] is None else [float(pairing[1])]
    for phase in phases[1:]:
        if abs(np.exp(1j * phase) - np.exp(1j * phases[0])) > _SAME_PHASE * (1 + abs(phase)):
            raise ValueError(
                f"The Bloch phase across{name} would be both {phases[0]:.10g} and {phase:.10g}. "
                "Leave out phase=, which a PlaneWave sets, and give waves of other angles to sweep."
            )
    return phases[0] if phases else 0.0


def _phase_of_wave(lines: Lines, wave: Source, translation: complex) -> float | None:
    """Return the Bloch phase ``κ d·T`` of a plane wave with direction d, for the translation T.

    The wavenumber κ is that of the material through which the wave enters. The result is None
    unless there is exactly one such wavenumber.
    """
    boundary, direction = lines.boundary, wave.direction
    assert direction is not None
    inwards = ((boundary.ends - boundary.starts) / direction).imag < -GRAZING * boundary.lengths
    entering = np.unique(
        lines.wavenumbers[lines.where([c.radiating for c in lines.conditions]) & inwards]
    )
    if len(entering) != 1:
        return None
    phase = entering[0] * (translation / direction).real
    if abs(phase.imag) > _SAME_PHASE:
        raise ValueError(
            f"{wave} arrives obliquely through a lossy material, so it grows without bound along "
            "the grating. Make that material lossless, or let the wave arrive head on."
        )
    return float(phase.real)
