"""The DtN boundary that is a full circle, and finding it in a mesh."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.circle_fit import ARC_MISS, VERTEX_MISS, fit_circle
from dolfinx_pwdg.geometry.curves import Circle
from dolfinx_pwdg.geometry.domain import Domain, with_circle
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.physics.conditions import DtN, ModalImpedance
from dolfinx_pwdg.physics.hankel import dtn_symbols, modes_that_reach
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Series
from dolfinx_pwdg.userdata import where

# The κR from which the cost of the DtN block matters.
_LARGE_CIRCLE = 30
# Sides that miss the circle by less than this share of its radius are on it, up to rounding.
_EXACT = 1e-13
# Modes turn from propagating to evanescent over a range of orders of width (κR)^(1/3) about κR.
# This many widths are kept, and as many modes again for a small circle.
_TRANSITION_WIDTHS, _SPARE_MODES = 4, 4
# The arcs of a full circle add up to one turn, but for rounding far below this.
_TURN_TOLERANCE = 1e-6
_CURE = "DtN needs one full circle round the whole mesh; on other shapes use Absorbing()."


@dataclass(frozen=True, eq=False, kw_only=True)
class DtNCircle(RadiationBoundary):
    """A circle of radius R round the mesh, with the modes ``exp(imθ) / √(2πR)``, |m| ≤ order."""

    center: complex
    radius: float

    def truncated(self, sides: Sides, interfaces: Array, counts: Array, i: complex) -> Self:
        """With the modes that the user asked for, or else all that can reach it. Collective."""
        if self.condition.modes is not None:
            return replace(self, order=self.condition.modes)

        # The scattered field comes from within this radius; its high modes decay on the way out.
        scatterers = np.flatnonzero(((sides.neighbour_rank < 0) & ~self.mask) | interfaces)
        outline = sides.points(scatterers, np.linspace(0, 1, 9))
        reach = sides.comm.allreduce(np.abs(outline - self.center).max(initial=0), MPI.MAX)

        k = abs(self.material[0])
        propagating = k * self.radius
        representable = sides.comm.allreduce(int(self.mask.sum(axis=1) @ counts)) // 2
        least = int(propagating + _TRANSITION_WIDTHS * np.cbrt(propagating)) + _SPARE_MODES
        order = modes_that_reach(k * reach, propagating, i, max(representable, least))
        # A form that reflects what it does not keep must keep all that can propagate.
        absorbs = self.condition.absorbs_dropped_modes
        return replace(self, order=order if absorbs else max(least, order))

    @property
    def count(self) -> int:
        """The orders run from ``−order`` to ``order``."""
        return 2 * self.order + 1

    @property
    def top_wavenumber(self) -> float:
        """That of the highest order."""
        return self.order / self.radius

    def modes(self, points: Array, factors: Array) -> Array:
        """The Fourier modes, times the factors."""
        scale = factors / np.sqrt(2 * np.pi * self.radius)
        return fourier_modes(points - self.center, self.order) * scale[..., None]

    def symbols(self, i: complex) -> Array:
        """``κ H'_m(κR) / H_m(κR)``."""
        return dtn_symbols(self.order, self.material[0], self.radius, i)

    @property
    def series(self) -> Series:
        """The series holds everywhere outside the circle."""
        return Series(self.center, self.radius, self.order)


def fourier_modes(offsets: Array, modes: int) -> Array:
    """``exp(imθ)`` for ``|m| ≤ modes`` along a new last axis, at points about the centre."""
    upper = np.empty((*offsets.shape, modes + 1), dtype=complex)
    upper[..., 0], upper[..., 1:] = 1, (offsets / np.abs(offsets))[..., None]
    np.cumprod(upper, axis=-1, out=upper)
    return np.concatenate([upper[..., :0:-1].conj(), upper], axis=-1)


def find_circle(
    domain: Domain, conditions: set[DtN], mask: Array, materials: list[Material]
) -> tuple[Domain, DtNCircle]:
    """The domain with the masked sides made exact, and their circle. Collective.

    Those sides have the ``conditions`` and touch the ``materials``; there must be one of each.
    """
    if len(conditions) > 1:
        raise ValueError("The arcs of a DtN circle differ in their modes. Give all the same.")
    domain, center, radius = _exact_circle(domain, mask)
    if len(materials) > 1:
        raise ValueError(
            "The DtN boundary touches more than one material, but the medium beyond it must "
            "be uniform. Enlarge the circle until one material lines it."
        )
    [condition], [material] = conditions, materials
    if condition.modes is None and abs(material[0]) * radius > _LARGE_CIRCLE:
        condition = ModalImpedance()
    return domain, DtNCircle(
        condition=condition, mask=mask, material=material, center=center, radius=radius
    )


def _exact_circle(domain: Domain, mask: Array) -> tuple[Domain, complex, float]:
    """The domain with the masked sides made exact arcs, and their circle's centre and radius."""
    comm, sides = domain.comm, domain.sides
    along = sides.points(np.flatnonzero(mask), np.linspace(0, 1, 7))
    # Sorted, so that the fit does not depend on the partition.
    vertices = np.sort(np.concatenate(comm.allgather(along[:, 0])))
    center, radius = fit_circle(vertices)
    misses = np.abs(np.abs(vertices - center) / radius - 1)
    if len(vertices) < 3 or not misses.max() < VERTEX_MISS:
        raise ValueError(
            f"The DtN boundary is not a circle: its vertex at {where(vertices[misses.argmax()])} "
            f"misses the best one by {misses.max():.1e} of the radius. {_CURE}"
        )
    arcs = np.angle((along[:, 1:] - center) / (along[:, :-1] - center)).sum(axis=1)
    turns, backwards = summed(comm, np.array([arcs.sum() / (2 * np.pi), (arcs < 0).sum()]))
    if backwards or abs(turns - 1) > _TURN_TOLERANCE:
        raise ValueError(
            f"The DtN boundary is not a full circle with the mesh inside: it goes {turns:.3g} "
            f"times round the mesh. {_CURE}"
        )
    misses = np.abs(np.abs(along - center) / radius - 1).max(axis=1)
    curved = sides.curve[mask] >= 0
    # High-order facets come closer to their arc than its chord does; other curves need not.
    if comm.allreduce(int((curved & (misses > VERTEX_MISS + ARC_MISS * arcs**2)).sum())):
        raise ValueError(f"The DtN boundary follows a curve that is not a circle. {_CURE}")
    if comm.allreduce(int((misses > _EXACT * (1 + abs(center) / radius)).sum())):
        domain = with_circle(domain, mask, Circle((center.real, center.imag), radius))
    return domain, center, radius
