"""The connected stretches of a radiation boundary, and the walls and interfaces that meet them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED, Boundary
from dolfinx_pwdg.physics.conditions import Condition, Medium
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.tools.arrays import Array

# An arc is replaced by its points at these parameters wherever its shape is tested.
ARC_SAMPLES = np.linspace(0, 1, 9)


@dataclass(frozen=True)
class Lines:
    """The walls and interfaces of a mesh, with their conditions and materials, on every rank.

    Attributes:
        boundary: The arcs of the walls and of the interfaces.
        conditions: The boundary conditions.
        condition_of: Each arc's index among the conditions, or -1 on an interface.
        names: The tag of each condition as messages show it, after a space. It is empty for a
            condition that has no tag.
        wavenumbers, densities: The κ and ρ on the left of each arc.
        i: The imaginary unit, with the sign of the time convention.
    """

    boundary: Boundary
    conditions: list[Condition]
    condition_of: Array
    names: list[str]
    wavenumbers: Array
    densities: Array
    i: complex

    def where(self, flags: list[bool]) -> Array:
        """Mark the arcs whose condition is flagged, given one flag for each condition."""
        return np.array([*flags, False])[self.condition_of]

    def material(self, arc: int) -> Material:
        """Return the material on the left of an arc."""
        return complex(self.wavenumbers[arc]), complex(self.densities[arc])


class Ray(NamedTuple):
    """A wall or an interface that meets a stretch, and runs straight on beyond it.

    Attributes:
        node: The vertex of the stretch at which they meet, counted from 0 at its start.
        arc: The last arc of the wall or the interface in the mesh.
        point: The point at which they meet.
        direction: The unit tangent at that point, which points out of the mesh.
        straight: Whether the last arc is straight.
        condition: The condition of a wall, or None for an interface.
        wall: The a and b of a wall's condition ``a u + b ∂n u / ρ = 0``, or None for an interface.
    """

    node: int
    arc: int
    point: complex
    direction: complex
    straight: bool
    condition: Condition | None
    wall: tuple[complex, complex] | None

    @property
    def sign(self) -> int:
        """The sign of a mirror image in it: 1 for a hard wall, −1 for a soft one, and else 0."""
        if self.wall is None or self.condition is None or self.condition.pairing:
            return 0
        return 0 if self.condition.radiating else (self.wall[0] == 0) - (self.wall[1] == 0)


class Stretch:
    """A chain of consecutive arcs of a radiation boundary, with the mesh on their left.

    Attributes:
        arcs: The indices of the arcs in ``lines.boundary``, in their order.
        closed: Whether the arcs make a loop.
        name: The tags of the arcs, as messages show them.
        conditions: The distinct conditions on the arcs.
        materials: The distinct materials beside the arcs.
        start, end: The first and the last point.
        mask: Marks the sides of this rank that belong to the stretch.
    """

    def __init__(self, lines: Lines, arcs: list[int], closed: bool) -> None:
        self.lines, self.boundary = lines, lines.boundary
        self.arcs, self.closed = np.array(arcs), closed
        indices = np.unique(lines.condition_of[arcs])
        self.name = " and".join(dict.fromkeys(lines.names[index] for index in indices))
        self.conditions = {lines.conditions[index] for index in indices}
        self.materials = list(dict.fromkeys(map(lines.material, arcs)))
        self.start = complex(self.boundary.starts[arcs[0]])
        self.end = complex(self.boundary.ends[arcs[-1]])
        self.mask = self.boundary.mask(self.arcs)

    def points(self) -> Array:
        """Return the points of each arc at the `ARC_SAMPLES`, ``(arcs, samples)``."""
        return self.boundary.points(self.arcs, ARC_SAMPLES)

    @property
    def is_straight(self) -> bool:
        """Whether it is one segment of a line."""
        if self.closed or self.end == self.start:
            return False
        return bool(
            np.abs(((self.points() - self.start) / (self.end - self.start)).imag).max() < ALIGNED
        )

    @cached_property
    def rays(self) -> list[Ray]:
        """The rays in their order along it. Unless it is closed, the first and last are walls."""
        boundary, rays = self.boundary, list[Ray]()
        if not self.closed:
            before = boundary.preceding[self.arcs[0]]
            while boundary.opposite[before] >= 0:
                rays.insert(0, self._ray(0, before, 1))
                before = boundary.preceding[boundary.opposite[before]]
            rays.insert(0, self._ray(0, before, 1))
        for node, arc in enumerate(self.arcs, start=1):
            *interfaces, wall = _onwards(boundary, arc)
            rays += [self._ray(node, interface, 0) for interface in interfaces]
        return rays if self.closed else [*rays, self._ray(len(self.arcs), wall, 0)]

    def _ray(self, node: int, arc: int, t: int) -> Ray:
        """Return the ray of an arc that meets the stretch with its start (t = 0) or end (t = 1)."""
        lines, arcs = self.lines, np.array([arc])
        tangent = 1j * self.boundary.normals(arcs, np.array([float(t)]))[0, 0]
        point = (self.boundary.ends if t else self.boundary.starts)[arc]
        condition, wall = None, None
        if lines.condition_of[arc] >= 0:
            condition = lines.conditions[lines.condition_of[arc]]
            medium = Medium(lines.wavenumbers[arc], lines.densities[arc], Flux(), lines.i)
            a, b = condition.term(medium).trial
            wall = complex(a), complex(b)
        straight = bool(self.boundary.are_straight(arcs)[0])
        return Ray(node, arc, point, tangent if t else -tangent, straight, condition, wall)

    @cached_property
    def features(self) -> Array:
        """Points of the walls and interfaces, except the straight ones that run on beyond it."""
        lines, boundary = self.lines, self.boundary
        arcs = np.flatnonzero(~lines.where([c.modal or bool(c.pairing) for c in lines.conditions]))
        points = boundary.points(arcs, ARC_SAMPLES)
        for ray in () if self.closed and len(self.materials) == 1 else self.rays:
            if ray.condition and ray.condition.drives:
                continue
            offsets = (points - ray.point) / ray.direction
            runs_on = (np.abs(offsets.imag) <= ALIGNED * np.abs(offsets)).all(axis=1)
            runs_on &= lines.condition_of[arcs] == lines.condition_of[ray.arc]
            arcs, points = arcs[~runs_on], points[~runs_on]
        return points.ravel()


def _onwards(boundary: Boundary, arc: int) -> list[int]:
    """Return the interfaces that leave the end of a wall's arc, and then the wall's next arc."""
    arcs = [int(boundary.following[arc])]
    while boundary.opposite[arcs[-1]] >= 0:
        arcs.append(int(boundary.following[boundary.opposite[arcs[-1]]]))
    return arcs


def stretches(lines: Lines, marked: Array, *, past_screens: bool) -> Iterator[Stretch]:
    """Yield the stretches that the marked arcs make, with the closed ones first.

    An inner wall that meets a stretch ends it. If ``past_screens`` is set, a closed loop continues
    past such walls.
    """
    boundary, left = lines.boundary, set(np.flatnonzero(marked).tolist())
    by_wall = {arc: _onwards(boundary, arc)[-1] for arc in left}
    starting = {boundary.starts[arc]: arc for arc in left}
    by_point = {arc: starting.get(boundary.ends[arc], -1) for arc in left}

    def follow(arc: int, onwards: dict[int, int]) -> tuple[list[int], bool]:
        arcs = [arc]
        while (
            (following := onwards[arcs[-1]]) in left and following != arc and len(arcs) < len(left)
        ):
            arcs.append(following)
        return arcs, following == arc

    for loops, onwards in ((True, by_point if past_screens else by_wall), (False, by_wall)):
        seen = set() if loops else set(onwards.values())
        for arc in sorted(left):
            if arc in left and arc not in seen:
                arcs, closed = follow(arc, onwards)
                seen.update(arcs)
                if closed or not loops:
                    left.difference_update(arcs)
                    yield Stretch(lines, arcs, closed)
