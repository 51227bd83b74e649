"""Hard or soft ground, which is treated by the method of images."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.physics.sources import GRAZING, Inlet, Source
from dolfinx_pwdg.tools.arrays import Array


@dataclass(frozen=True)
class Ground(Inlet):
    """The straight walls that bound a half or a quarter of the plane, filled with one material.

    Attributes:
        corner: The point at which the two walls meet, or any point of the wall of a half-plane.
        along: The unit vector along the first wall. The open region lies anticlockwise from it.
        signs: The sign of the image in each wall, which is 1 if the wall is hard and −1 if it is
            soft. A half-plane has just one.
        wavenumber: The wavenumber of the open region.
    """

    corner: complex
    along: complex
    signs: tuple[int, ...]
    wavenumber: complex

    is_ground = True

    @property
    def wedge_angle(self) -> float:
        """The angle between the walls, which is π or π/2."""
        return np.pi / len(self.signs)

    def angles(self, directions: Array | complex) -> Array:
        """Return the angles of some vectors from the first wall.

        The branch cut lies opposite the bisector of the open region, so no open angle is near it.
        """
        middle = self.wedge_angle / 2
        return np.angle(directions / (self.along * np.exp(1j * middle))) + middle

    def opens(self, directions: Array | complex) -> Array:
        """Mark the directions that point between the walls, or along one."""
        return (
            np.abs(self.angles(directions) - self.wedge_angle / 2) <= self.wedge_angle / 2 + GRAZING
        )

    def images(self, points: Array, vectors: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yield ``(sign, points, vectors)`` for the given points and then for each mirror image."""
        offsets, turn = points - self.corner, self.along**2
        yield 1, points, vectors
        yield self.signs[0], self.corner + turn * offsets.conj(), turn * vectors.conj()
        if len(self.signs) == 2:
            yield self.signs[1], self.corner - turn * offsets.conj(), -turn * vectors.conj()
            yield self.signs[0] * self.signs[1], self.corner - offsets, -vectors

    def admits(self, source: Source) -> bool:
        """Return whether a source lies between the walls, or comes from infinity between them."""
        if source.singular_point is not None:
            return bool(self.opens(source.singular_point - self.corner))
        return source.direction is not None and bool(self.opens(-source.direction))

    def faces(self, points: Array) -> Array:
        """Mark the points between the walls, and on them."""
        return self.opens(points - self.corner)

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the source's field plus its mirror images, ``(1 or 2, *points.shape)``."""
        return np.sum(
            [
                sign * source.traces(self.wavenumber, i, z, None if normals is None else n)
                for sign, z, n in self.images(points, points if normals is None else normals)
            ],
            axis=0,
        )
