"""Hard or soft ground, as a mirror."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.physics.sources import Inlet, Source
from dolfinx_pwdg.tools.arrays import Array

# A direction within this many radians of the ground grazes it.
_GRAZING = 1e-12


@dataclass(frozen=True)
class Ground(Inlet):
    """Two straight walls that bound half or a quarter of the plane, in one material.

    Attributes:
        corner: Where their lines meet; for a half-plane, any point of the wall.
        along: The unit vector along the first. The open angles lie anticlockwise from it.
        signs: Of the image in each wall: 1 if it is hard, −1 if soft. A half-plane has just one.
        wavenumber: Between them.
    """

    corner: complex
    along: complex
    signs: tuple[int, ...]
    wavenumber: complex

    is_ground = True

    @property
    def opening(self) -> float:
        """The angle between the walls."""
        return np.pi / len(self.signs)

    def angles(self, directions: Array | complex) -> Array:
        """From the first wall, between −π and π about the middle of the open angles."""
        middle = self.opening / 2
        return np.angle(directions / (self.along * np.exp(1j * middle))) + middle

    def opens(self, directions: Array | complex) -> Array:
        """Marks the directions between the walls, and along them."""
        return np.abs(self.angles(directions) - self.opening / 2) <= self.opening / 2 + _GRAZING

    def images(self, points: Array, vectors: Array) -> Iterator[tuple[int, Array, Array]]:
        """Some points with a vector at each, and then all their images, each with its sign."""
        offsets, turn = points - self.corner, self.along**2
        yield 1, points, vectors
        yield self.signs[0], self.corner + turn * offsets.conj(), turn * vectors.conj()
        if len(self.signs) == 2:
            yield self.signs[1], self.corner - turn * offsets.conj(), -turn * vectors.conj()
            yield self.signs[0] * self.signs[1], self.corner - offsets, -vectors

    def admits(self, source: Source) -> bool:
        """Whether a source lies between the walls, or comes from there."""
        if source.singular_point is not None:
            return bool(self.opens(source.singular_point - self.corner))
        return source.direction is not None and bool(self.opens(-source.direction))

    def faces(self, points: Array) -> Array:
        """Mark the points between the walls, and on them."""
        return self.opens(points - self.corner)

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """The source's free field plus its mirror images, ``(1 or 2, *points.shape)``."""
        return np.sum(
            [
                sign * source.traces(self.wavenumber, i, z, None if normals is None else n)
                for sign, z, n in self.images(points, points if normals is None else normals)
            ],
            axis=0,
        )
