"""Straight radiation boundaries, called cuts, across a duct or along one period of a grating.

With s the distance along the cut and h the height beyond it, the outgoing mode m is
``φ_m(s) exp(−iβ_m h)``, where ``β_m² = κ² − α_m²`` and α_m is the tangential wavenumber of φ_m. The
mode is at its cut-off if ``β_m = 0``.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeGuard

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Truncation, normal_wavenumbers
from dolfinx_pwdg.physics.sources import Inlet, Source
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import count, shared_errors

# A mode with |β²/κ²| below this is at its cut-off, but for the rounding of the user's numbers.
AT_CUT_OFF = 1e-12
# Below this |β²/κ²|, β is nothing but the roundoff of κ and of the width, and is set to 0.
_ROUNDING = 4e-15


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(RadiationBoundary, Inlet):
    """A straight radiation boundary, beyond which the modes are known in closed form.

    Attributes:
        start: The end of the segment at which s = 0.
        along: The unit vector in which s grows.
        normal: The unit normal that points out of the mesh.
        width: The length of the segment.
        leak: The fraction of ``|κ|`` that is added to the β of a mode at its cut-off, so that the
            mode carries power and the solution is unique.
    """

    material: Material
    start: complex
    along: complex
    normal: complex
    width: float
    leak: float = 0.0

    is_cut = True

    @property
    @abstractmethod
    def orders(self) -> Array:
        """The orders m of the modes that are kept, rising."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The step of α from one order to the next."""

    @property
    @abstractmethod
    def tangential(self) -> Array:
        """The tangential wavenumber α of each mode."""

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The L2 norms of the `shapes` over the cut."""

    @abstractmethod
    def shapes(self, s: Array) -> tuple[Array, Array]:
        """Evaluate the φ_m, scaled to the peak 1, and ``dφ_m/ds``; both ``(*s.shape, count)``."""

    @abstractmethod
    def spans(self, s: Array) -> Array:
        """Mark the distances s for which the modes describe the field beyond the cut's line."""

    def __eq__(self, other: object) -> bool:
        """Compare by position alone, since a cut is the same inlet however it is truncated."""
        return isinstance(other, Cut) and (self.start, self.normal) == (other.start, other.normal)

    def __hash__(self) -> int:
        return hash((self.start, self.normal))

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Return the distance s along the cut and the height h beyond it, for each point."""
        offsets = points - self.start
        return (offsets / self.along).real, (offsets / self.normal).real

    def truncated(self, truncation: Truncation) -> Self:
        """Return a copy that keeps the modes the user asked for, or else all that can reach it.

        An evanescent mode reaches the cut if it decays by less than ``10^(−digits)`` on its way
        from the nearest feature or point source.
        """
        if self.condition.modes is not None:
            return replace(self, order=self.condition.modes)
        s, h = self.coordinates(np.append(self.features, truncation.sources))
        beside = np.where(self.spans(s), 0, np.maximum(-s, s - self.width))
        nearest = max(np.hypot(beside, h).min(initial=np.inf), ALIGNED * self.width)
        wavenumber, first = abs(self.material[0]), abs(replace(self, order=0).tangential[0])
        # Two evanescent orders are kept, however far the cut is from all that scatters.
        least = int((wavenumber + first) / self.spacing) + 2
        reaching = int(
            (np.hypot(wavenumber, truncation.digits * np.log(10) / nearest) + first) / self.spacing
        )
        carried = int(truncation.functions * np.pi / (self.width * self.spacing))
        return replace(self, order=max(least, min(reaching, carried)))

    @property
    def count(self) -> int:
        """The number of `orders`."""
        return len(self.orders)

    @property
    def top_wavenumber(self) -> float:
        """The largest |α| of the modes that are kept."""
        return float(np.abs(self.tangential).max())

    def modes(self, points: Array, factors: Array) -> Array:
        """Evaluate the normalised `shapes` times the factors, ``(*points.shape, count)``."""
        return self.shapes(self.coordinates(points)[0])[0] / self.norms * factors[..., None]

    def symbols(self, i: complex) -> Array:
        """Return ``−iβ_m`` for each mode, with the `leak` added to a β that is at its cut-off."""
        wavenumber = self.material[0]
        betas = normal_wavenumbers(wavenumber, self.tangential, i)
        detunings = np.abs(betas / wavenumber) ** 2
        betas[detunings <= _ROUNDING] = 0
        return -i * (betas + self.leak * abs(wavenumber) * (detunings <= AT_CUT_OFF))

    def is_near_cut_off(self, share: float) -> bool:
        """Return whether ``|β²| ≤ share × |κ²|`` for some mode, whether or not it is kept."""
        wavenumber, first = self.material[0], abs(replace(self, order=0).tangential[0])
        alphas = replace(self, order=int((abs(wavenumber) + first) / self.spacing) + 1).tangential
        return bool((np.abs(1 - (alphas / wavenumber) ** 2) <= share).any())

    @property
    def inlet(self) -> Inlet:
        """The cut itself, which knows the fields that enter through it."""
        return self

    def with_leak(self, leak: float) -> Self:
        """Return the cut with this `leak`."""
        return replace(self, leak=leak)

    @property
    def propagating(self) -> Array:
        """A mask of the modes that oscillate more than they decay: ``α² < Re κ²``."""
        return self.tangential**2 < (self.material[0] ** 2).real

    def powers(self, amplitudes: Array, i: complex) -> Array:
        """Return the power ``Re(β_m / ρ) ‖amplitude_m φ_m‖²`` that each mode carries."""
        return (i * self.symbols(i) / self.material[1]).real * np.abs(amplitudes * self.norms) ** 2

    def waves(
        self, amplitudes: Array, symbols: Array, points: Array, normals: Array | None
    ) -> Array:
        """Evaluate ``Σ amplitude_m φ_m(s) exp(symbol_m h)``.

        Args:
            amplitudes: The factor of each of the `shapes`, ``(count,)``.
            symbols: The `symbols` for outgoing modes, or their negatives for incoming ones.
            points: The points, ``(n,)``.
            normals: A unit vector at each point, or None.

        Returns:
            The values, followed by any normal derivatives: ``(1 or 2, n)``.
        """
        (s, h), used = self.coordinates(points), amplitudes != 0
        result = np.empty((1 if normals is None else 2, len(points)), dtype=complex)
        for part in chunks(len(points), self.count):
            shapes, slopes = (values[:, used] for values in self.shapes(s[part]))
            beyond = amplitudes[used] * np.exp(h[part, None] * symbols[used])
            result[0, part] = (shapes * beyond).sum(axis=1)
            if normals is not None:
                result[1, part] = (normals[part] / self.along).real * (slopes * beyond).sum(axis=1)
                result[1, part] += (normals[part] / self.normal).real * (
                    shapes * beyond @ symbols[used]
                )
        return result


@dataclass(frozen=True, eq=False, kw_only=True)
class DuctCut(Cut):
    """A cut across a duct whose walls, at s = 0 and s = width, are each hard or soft.

    The shapes are ``cos α_m s`` if both walls are hard and otherwise ``sin α_m s``, with
    ``α_m = (m + soft/2) π / width`` for m = 0, …, order.

    Attributes:
        soft: The number of soft walls. If there is just one, it lies at s = 0.
    """

    soft: int

    @property
    def orders(self) -> Array:
        """The orders from 0 to ``order``."""
        return np.arange(self.order + 1)

    @property
    def spacing(self) -> float:
        """The step ``π / width``, which adds half a wave across the duct."""
        return np.pi / self.width

    @property
    def tangential(self) -> Array:
        """The α_m, which are the cut-off wavenumbers of the modes."""
        return (self.orders + self.soft / 2) * self.spacing

    @property
    def norms(self) -> Array:
        """The norms, which are ``√width`` for the constant mode and ``√(width / 2)`` otherwise."""
        return np.sqrt(self.width / (1 + (self.tangential > 0)))

    def shapes(self, s: Array) -> tuple[Array, Array]:
        """Evaluate the cosines or sines, and their derivatives."""
        phases = s[..., None] * self.tangential - np.pi / 2 * bool(self.soft)
        return np.cos(phases), -self.tangential * np.sin(phases)

    def spans(self, s: Array) -> Array:
        """Mark the distances that lie between the walls."""
        return np.abs(s / self.width - 0.5) <= 0.5 + ALIGNED

    def admits(self, source: Source) -> bool:
        """Return whether the source is a mode of a duct."""
        return source.duct_mode is not None

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the incoming mode, which is 0 outside the lines of the two walls."""
        assert source.duct_mode is not None
        _, order = source.duct_mode
        own, flat = replace(self, order=order), points.ravel()
        amplitudes = source.amplitude * (own.orders == order)
        along = None if normals is None else normals.ravel()
        values = own.waves(amplitudes, -own.symbols(i), flat, along)
        return (values * self.spans(self.coordinates(flat)[0])).reshape(len(values), *points.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class GratingCut(Cut):
    """A cut along one period of a grating, whose modes are the terms of the Rayleigh expansion.

    The shapes are ``exp(−iα_m x)`` with ``α_m = (phase + 2πm) / width`` for |m| ≤ order. Here x is
    measured along the cut from the point of its line that is nearest to the origin.

    Attributes:
        phase: The Bloch phase across the period.
        i: The imaginary unit, with the sign of the time convention.
    """

    phase: float
    i: complex

    @property
    def orders(self) -> Array:
        """The diffraction orders from ``−order`` to ``order``."""
        return np.arange(-self.order, self.order + 1)

    @property
    def spacing(self) -> float:
        """The step ``2π / width``, which adds a whole wave to the period."""
        return 2 * np.pi / self.width

    @property
    def tangential(self) -> Array:
        """The α_m, from the grating equation."""
        return self.phase / self.width + self.orders * self.spacing

    @property
    def norms(self) -> Array:
        """The norms, which are all ``√width`` because each shape has the modulus 1."""
        return np.full(self.count, np.sqrt(self.width))

    def shapes(self, s: Array) -> tuple[Array, Array]:
        """Evaluate the exponentials and their derivatives."""
        rates = -self.i * self.tangential
        values = np.exp((s[..., None] + (self.start / self.along).real) * rates)
        return values, rates * values

    def spans(self, s: Array) -> Array:
        """Mark every distance, since the expansion holds above all periods."""
        return np.ones(s.shape, dtype=bool)

    def admits(self, source: Source) -> bool:
        """Return whether the source is a plane wave that travels towards the mesh."""
        direction = source.direction
        return source.is_plane_wave and direction is not None and (direction / self.normal).real < 0

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the plane wave in the material beyond the cut."""
        return source.traces(self.material[0], i, points, normals)


def cuts_among(boundaries: Sequence[RadiationBoundary]) -> list[Cut]:
    """Return the boundaries that are cuts."""

    def is_cut(boundary: RadiationBoundary) -> TypeGuard[Cut]:
        return boundary.is_cut

    return list(filter(is_cut, boundaries))


def cut_with_tag(domain: Domain, boundaries: Sequence[RadiationBoundary], tag: Any, of: str) -> Cut:
    """Return the one cut among some boundaries that has this facet tag. Collective.

    Raises:
        ValueError: If there is none, or several. The message calls what should be cut ``of``.
    """
    with shared_errors(domain.comm):
        tagged = domain.sides_in(tag)
    cuts = [b for b in cuts_among(boundaries) if count(domain.comm, b.mask & tagged)]
    if not cuts:
        raise ValueError(
            f"The group {tag!r} is no cut across a {of}. Name a straight boundary that has the "
            "condition DtN()."
        )
    if len(cuts) > 1:
        raise ValueError(f"The group {tag!r} holds {len(cuts)} cuts. Give each a tag of its own.")
    return cuts[0]
