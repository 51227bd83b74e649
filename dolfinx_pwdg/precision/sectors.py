"""This module divides an annulus into exact sectors, and samples plane waves on their edges.

As elsewhere in the library, a point or a vector of the plane is the complex number ``x + iy``.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.precision.arithmetic import I, Number, gauss, pi, product, real
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import finite_real, whole_number


class Edge(NamedTuple):
    """A Gauss rule on one edge of a sector, with the outward normals."""

    points: Array
    normals: Array
    weights: Array


class Edges[T](NamedTuple):
    """One item for each edge of a sector, whose angles run from ``start`` to ``end``."""

    inner: T
    outer: T
    start: T
    end: T


class SectorTraces(NamedTuple):
    """The traces u and ``q = ∂n u`` of some waves, each a matrix with a column for each wave.

    A row belongs to a quadrature point or to a Fourier mode. The row of a point is multiplied by
    the square root of its weight, so that a dot product of two columns is an integral.
    """

    u: Array
    q: Array


class Annulus:
    """An annulus of equal sectors, each of which carries p equispaced plane waves.

    The waves of sector K are ``exp(iκ d_j·(x − x_K))``, where d_j has the angle 2πj/p and x_K lies
    on the sector's bisector at ``center_radius``. The first sector starts at angle 0. The arguments
    are those of `disk_error`. An instance must be made and used within one `working_precision`.
    """

    def __init__(
        self,
        p: int,
        kappa: float,
        inner: float,
        outer: float,
        sectors: int,
        center_radius: float,
        points: int,
    ) -> None:
        self.p = whole_number(p, "p", 1)
        self.sectors = whole_number(sectors, "sectors", 2)
        self.points = whole_number(points, "points", 1)
        if finite_real(kappa, "kappa") <= 0:
            raise ValueError(f"kappa must be positive, not {kappa!r}.")
        if not 0 < finite_real(inner, "inner") < finite_real(outer, "outer"):
            raise ValueError(f"The radii must have 0 < inner < outer, not {inner!r} and {outer!r}.")
        if 8 * self.points < self.p:
            raise ValueError(
                f"With points={points}, a sector has {8 * self.points} trace samples, too few to "
                f"tell p={p} waves apart. Use more points."
            )
        self.kappa, self.inner, self.outer = (real(float(x)) for x in (kappa, inner, outer))
        self.center_radius = real(finite_real(center_radius, "center_radius"))
        self.width = 2 * pi() / self.sectors
        self.directions = np.array([(2 * I * pi() * j / self.p).exp() for j in range(self.p)])

    def angles(self, cell: int) -> tuple[Number, Number]:
        """Return the polar angles at which a sector starts and ends."""
        return cell * self.width, (cell + 1) * self.width

    def edges(self, cell: int) -> Edges[Edge]:
        """Return the Gauss rules of a sector's edges; neighbours order common points alike."""
        start, end = self.angles(cell)
        theta, dtheta = gauss(self.points, start, end)
        r, dr = gauss(self.points, self.inner, self.outer)
        radial, first, last = np.exp(I * theta), (I * start).exp(), (I * end).exp()
        return Edges(
            inner=Edge(self.inner * radial, -radial, self.inner * dtheta),
            outer=Edge(self.outer * radial, radial, self.outer * dtheta),
            start=Edge(r * first, np.full(self.points, -I * first), dr),
            end=Edge(r * last, np.full(self.points, I * last), dr),
        )

    def waves(self, cell: int, points: Array) -> Array:
        """Return the values ``(n, p)`` of a sector's waves at the ``points``, ``(n,)``."""
        center = self.center_radius * (I * self.width * (cell + 0.5)).exp()
        return np.exp(self._along_directions(points - center))

    def traces(self, cell: int, edge: Edge) -> SectorTraces:
        """Return the weighted Cauchy traces ``(points, p)`` of a sector's waves on an edge."""
        u = np.sqrt(edge.weights)[:, None] * self.waves(cell, edge.points)
        return SectorTraces(u, self._along_directions(edge.normals) * u)

    def _along_directions(self, vectors: Array) -> Array:
        """Return ``iκ d_j·v``, ``(n, p)``, for the vectors v, ``(n,)``."""
        return product(cartesian(vectors), I * self.kappa * cartesian(self.directions).T)


def cartesian(vectors: Array) -> Array:
    """Return the real and imaginary parts of n complex numbers, with the shape ``(n, 2)``."""
    return np.array([(z.real, z.imag) for z in vectors], dtype=object)
