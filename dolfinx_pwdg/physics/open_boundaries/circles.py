"""The DtN boundaries that are a full circle, or an arc over ground."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dolfinx_pwdg.geometry.circle_fit import ARC_MISS, VERTEX_MISS, fit_circle
from dolfinx_pwdg.geometry.curves import Circle
from dolfinx_pwdg.geometry.domain import Domain, with_circle
from dolfinx_pwdg.physics.ground import Ground
from dolfinx_pwdg.physics.hankel import dtn_symbols, modes_that_reach
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.open_boundaries.stretches import Stretch
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Series, Truncation
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import where

# Sides that miss the circle by less than this share of its radius are on it, up to rounding.
_EXACT = 1e-13
OTHER_SHAPES = (
    "DtN needs a full circle round the mesh, a half or quarter circle on straight ground, or a "
    "straight cut across a duct or a periodic cell. On other convex shapes use PML(), or else "
    "Absorbing()."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DtNCircle(RadiationBoundary):
    """A circle of radius R round the mesh, with the modes ``exp(imθ) / √(2πR)``, |m| ≤ order."""

    material: Material
    center: complex
    radius: float

    def truncated(self, truncation: Truncation) -> Self:
        """Return a copy that keeps the modes the user asked for, or else all that can reach it."""
        if self.condition.modes is not None:
            return replace(self, order=self.condition.modes)

        # The scattered field comes from within this radius; its high modes decay on the way out.
        sources = np.abs(truncation.sources - self.center)
        reach = np.abs(self.features - self.center).max(initial=0)
        reach = sources[(sources < self.radius) & (not self.transparent)].max(initial=reach)

        k = abs(self.material[0])
        propagating = k * self.radius
        carried = truncation.functions * (len(self.ground.signs) if self.ground else 0.5)
        # Modes turn from propagating to evanescent over about (κR)^(1/3) orders near κR. Four such
        # widths are kept, and four more modes for the sake of a small circle.
        least = int(propagating + 4 * np.cbrt(propagating)) + 4
        most = max(int(carried), least)
        order = modes_that_reach(k * reach, propagating, truncation.i, most, truncation.digits)
        # A form that reflects what it does not keep must keep all that can propagate.
        absorbs = self.condition.absorbs_dropped_modes and self.transparent
        return replace(self, order=order if absorbs else max(least, order))

    @property
    def count(self) -> int:
        """The number of orders from ``−order`` to ``order``."""
        return 2 * self.order + 1

    @property
    def top_wavenumber(self) -> float:
        """The tangential wavenumber ``order / R`` of the highest mode."""
        return self.order / self.radius

    def modes(self, points: Array, factors: Array) -> Array:
        """Evaluate the Fourier modes times the factors, ``(*points.shape, count)``."""
        scale = factors / np.sqrt(2 * np.pi * self.radius)
        return fourier_modes(points - self.center, self.order) * scale[..., None]

    def symbols(self, i: complex) -> Array:
        """Return ``κ H'_m(κR) / H_m(κR)`` for each order m."""
        return dtn_symbols(self.order, self.material[0], self.radius, i)

    @property
    def series(self) -> Series:
        """The circle itself, outside which the Hankel series of the kept orders holds."""
        return Series(self.center, self.radius, self.order)

    @property
    def transparent(self) -> bool:
        """Whether the circle is complete, with no ground."""
        return self.ground is None


@dataclass(frozen=True, eq=False, kw_only=True)
class DtNArc(DtNCircle):
    """Half or a quarter of a circle about the corner of its ground.

    Its modes are the combinations of Fourier modes that meet the conditions on the ground. With θ
    measured from the first wall, they are ``cos mθ`` if that wall is hard and ``sin mθ`` if it is
    soft. A quarter circle keeps only the even orders if its walls are alike, and otherwise the odd
    ones.
    """

    ground: Ground

    @property
    def _orders(self) -> Array:
        signs = self.ground.signs
        return np.arange(signs.count(-1), self.order + 1, len(signs))

    @property
    def count(self) -> int:
        """The number of orders up to ``order`` that meet the conditions on the ground."""
        return len(self._orders)

    def modes(self, points: Array, factors: Array) -> Array:
        """Evaluate the cosines or sines times the factors, ``(*points.shape, count)``."""
        ground, orders = self.ground, self._orders
        phases = ground.angles(points - self.center)[..., None] * orders
        norms = np.sqrt(ground.wedge_angle * self.radius / (1 + (orders > 0)))
        return (np.cos if ground.signs[0] > 0 else np.sin)(phases) / norms * factors[..., None]

    def symbols(self, i: complex) -> Array:
        """Return the symbols of the full circle for the orders that are kept."""
        return super().symbols(i)[self.order + self._orders]


def fourier_modes(offsets: Array, modes: int) -> Array:
    """Return ``exp(imθ)`` for ``|m| ≤ modes``, where θ is the angle of each offset from a centre.

    The result has the shape ``(*offsets.shape, 2 × modes + 1)``, with m rising.
    """
    upper = np.empty((*offsets.shape, modes + 1), dtype=complex)
    upper[..., 0], upper[..., 1:] = 1, (offsets / np.abs(offsets))[..., None]
    np.cumprod(upper, axis=-1, out=upper)
    return np.concatenate([upper[..., :0:-1].conj(), upper], axis=-1)


def exact_circle(domain: Domain, stretch: Stretch) -> tuple[Domain, complex, float, float]:
    """Fit a circle to a stretch, and make the sides of the stretch follow it exactly. Collective.

    Returns:
        The domain with those curved sides, the centre, the radius, and the angle of the arc.

    Raises:
        ValueError: If the stretch is not an arc of a circle with the mesh on its inside.
    """
    along = stretch.points()
    curved = ~stretch.boundary.are_straight(stretch.arcs)
    vertices = np.unique(np.append(stretch.boundary.starts[stretch.arcs], stretch.end))
    if len(vertices) < 3:
        vertices = along.ravel()
    center, radius = fit_circle(vertices)
    misses = np.abs(np.abs(vertices - center) / radius - 1)
    if not misses.max() < VERTEX_MISS:
        raise ValueError(
            f"The DtN boundary{stretch.name} is not a circle: its vertex at "
            f"{where(vertices[misses.argmax()])} misses the best one by {misses.max():.1e} of the "
            f"radius. {OTHER_SHAPES}"
        )
    arcs = np.angle((along[:, 1:] - center) / (along[:, :-1] - center)).sum(axis=1)
    if (arcs < 0).any():
        raise ValueError(
            f"The DtN boundary{stretch.name} is not a full circle with the mesh inside: it goes "
            f"{arcs.sum() / (2 * np.pi):.3g} times round the mesh. {OTHER_SHAPES}"
        )
    misses = np.abs(np.abs(along - center) / radius - 1).max(axis=1)
    # High-order facets come closer to their arc than its chord does; other curves need not.
    if (curved & (misses > VERTEX_MISS + ARC_MISS * arcs**2)).any():
        raise ValueError(
            f"The DtN boundary{stretch.name} follows a curve that is not a circle. {OTHER_SHAPES}"
        )
    if (misses > _EXACT * (1 + abs(center) / radius)).any():
        domain = with_circle(domain, stretch.mask, Circle((center.real, center.imag), radius))
    return domain, center, radius, float(arcs.sum())
