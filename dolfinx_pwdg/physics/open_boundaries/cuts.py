"""Straight cuts: across a duct, or along the top or the bottom of a periodic cell.

With s the distance along the cut and h the height beyond it, mode m is ``φ_m(s) exp(−iβ_m h)``,
where ``β_m² = κ² − α_m²`` and α_m is the wavenumber of φ_m.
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

# Evanescent modes that are kept however far the cut is from all that scatters.
_SPARE_MODES = 2
# Within this share of κ² from its cut-off a mode carries no power, but for a user's rounding.
AT_CUT_OFF = 1e-12
# Within this share, β is nothing but the rounding of κ and of the width, and is taken to be 0.
_ROUNDING = 4e-15


@dataclass(frozen=True, eq=False, kw_only=True)
class Cut(RadiationBoundary, Inlet):
    """A segment from ``start``, of some ``width`` along the unit vector ``along``.

    Attributes:
        normal: The unit vector out of the mesh.
        leak: A mode at its cut-off gets this share of κ added to its β, so that it carries power.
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
        """Of the modes that are kept, rising."""

    @property
    @abstractmethod
    def spacing(self) -> float:
        """The step of α from one order to the next."""

    @property
    @abstractmethod
    def tangential(self) -> Array:
        """α of each mode."""

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The L2 norms of the `shapes` over the cut."""

    @abstractmethod
    def shapes(self, s: Array) -> tuple[Array, Array]:
        """The φ_m with peak 1 and their derivatives, both ``(..., count)``."""

    @abstractmethod
    def spans(self, s: Array) -> Array:
        """Marks the distances along its line that have the modes beyond them."""

    def __eq__(self, other: object) -> bool:
        """A cut is the same inlet however it is truncated."""
        return isinstance(other, Cut) and (self.start, self.normal) == (other.start, other.normal)

    def __hash__(self) -> int:
        return hash((self.start, self.normal))

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """The distance s along it and the height h beyond it."""
        offsets = points - self.start
        return (offsets / self.along).real, (offsets / self.normal).real

    def truncated(self, need: Truncation) -> Self:
        """With the modes that decay by fewer e-folds on their way from the nearest feature."""
        if self.condition.modes is not None:
            return replace(self, order=self.condition.modes)
        s, h = self.coordinates(np.append(self.features, need.sources))
        beside = np.where(self.spans(s), 0, np.maximum(-s, s - self.width))
        nearest = max(np.hypot(beside, h).min(initial=np.inf), ALIGNED * self.width)
        wavenumber, first = abs(self.material[0]), abs(replace(self, order=0).tangential[0])
        least = int((wavenumber + first) / self.spacing) + _SPARE_MODES
        reaching = int((np.hypot(wavenumber, need.efolds / nearest) + first) / self.spacing)
        carried = int(need.functions * np.pi / (self.width * self.spacing))
        return replace(self, order=max(least, min(reaching, carried)))

    @property
    def count(self) -> int:
        """The number of `orders`."""
        return len(self.orders)

    @property
    def top_wavenumber(self) -> float:
        """The largest |α|."""
        return float(np.abs(self.tangential).max())

    def modes(self, points: Array, factors: Array) -> Array:
        """The shapes over their norms, times the factors."""
        return self.shapes(self.coordinates(points)[0])[0] / self.norms * factors[..., None]

    def symbols(self, i: complex) -> Array:
        """``−iβ_m``."""
        wavenumber = self.material[0]
        betas = normal_wavenumbers(wavenumber, self.tangential, i)
        detunings = np.abs(betas / wavenumber) ** 2
        betas[detunings <= _ROUNDING] = 0
        return -i * (betas + self.leak * abs(wavenumber) * (detunings <= AT_CUT_OFF))

    def is_near_cut_off(self, share: float) -> bool:
        """Whether ``|β²|`` is at most this share of ``|κ²|`` for some mode, kept or not."""
        wavenumber, first = self.material[0], abs(replace(self, order=0).tangential[0])
        alphas = replace(self, order=int((abs(wavenumber) + first) / self.spacing) + 1).tangential
        return bool((np.abs(1 - (alphas / wavenumber) ** 2) <= share).any())

    @property
    def inlet(self) -> Inlet:
        """It knows its own incident waves."""
        return self

    def with_leak(self, leak: float) -> Self:
        """Return the cut with this `leak`."""
        return replace(self, leak=leak)

    @property
    def propagating(self) -> Array:
        """Marks the modes that oscillate more than they decay: ``α² < Re κ²``."""
        return self.tangential**2 < (self.material[0] ** 2).real

    def powers(self, amplitudes: Array, i: complex) -> Array:
        """``Re(β_m / ρ) ‖amplitude_m φ_m‖²``, which each mode carries through the cut."""
        return (i * self.symbols(i) / self.material[1]).real * np.abs(amplitudes * self.norms) ** 2

    def waves(
        self, amplitudes: Array, symbols: Array, points: Array, normals: Array | None
    ) -> Array:
        """``Σ amplitude_m φ_m(s) exp(symbol_m h)`` and its derivative, ``(1 or 2, n)``."""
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
    """Between walls at s = 0 and at its width, of which ``soft`` ones fix u: 0, the first, or both.

    The shapes are ``cos α_m s`` if both are hard and else ``sin α_m s``, with
    ``α_m = (m + soft/2) π / width`` for m = 0, …, order.
    """

    soft: int

    @property
    def orders(self) -> Array:
        """From 0 to ``order``."""
        return np.arange(self.order + 1)

    @property
    def spacing(self) -> float:
        """Half a wave more across the duct."""
        return np.pi / self.width

    @property
    def tangential(self) -> Array:
        """The cut-off wavenumbers."""
        return (self.orders + self.soft / 2) * self.spacing

    @property
    def norms(self) -> Array:
        """The plane mode fills the duct, and any other half of it."""
        return np.sqrt(self.width / (1 + (self.tangential > 0)))

    def shapes(self, s: Array) -> tuple[Array, Array]:
        """Cosines or sines."""
        phases = s[..., None] * self.tangential - np.pi / 2 * bool(self.soft)
        return np.cos(phases), -self.tangential * np.sin(phases)

    def spans(self, s: Array) -> Array:
        """Those between the walls."""
        return np.abs(s / self.width - 0.5) <= 0.5 + ALIGNED

    def admits(self, source: Source) -> bool:
        """Only a `Mode`."""
        return source.duct_mode is not None

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """The mode on its way in, between the lines of the walls; 0 outside them."""
        assert source.duct_mode is not None
        _, order = source.duct_mode
        own, flat = replace(self, order=order), points.ravel()
        amplitudes = source.amplitude * (own.orders == order)
        along = None if normals is None else normals.ravel()
        values = own.waves(amplitudes, -own.symbols(i), flat, along)
        return (values * self.spans(self.coordinates(flat)[0])).reshape(len(values), *points.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class GratingCut(Cut):
    """One period of a grating, with the Bloch ``phase`` across it.

    The shapes are ``exp(−iα_m x)`` with ``α_m = (phase + 2πm) / width`` for |m| ≤ order, where x is
    measured along the cut from the foot of the origin. ``i`` has the sign of the time convention.
    """

    phase: float
    i: complex

    @property
    def orders(self) -> Array:
        """From ``−order`` to ``order``."""
        return np.arange(-self.order, self.order + 1)

    @property
    def spacing(self) -> float:
        """A whole wave more in a period."""
        return 2 * np.pi / self.width

    @property
    def tangential(self) -> Array:
        """The grating equation."""
        return self.phase / self.width + self.orders * self.spacing

    @property
    def norms(self) -> Array:
        """All have the modulus 1."""
        return np.full(self.count, np.sqrt(self.width))

    def shapes(self, s: Array) -> tuple[Array, Array]:
        """Rayleigh's exponentials."""
        rates = -self.i * self.tangential
        values = np.exp((s[..., None] + (self.start / self.along).real) * rates)
        return values, rates * values

    def spans(self, s: Array) -> Array:
        """All of them."""
        return np.ones(s.shape, dtype=bool)

    def admits(self, source: Source) -> bool:
        """A plane wave that travels towards the mesh."""
        direction = source.direction
        return source.is_plane_wave and direction is not None and (direction / self.normal).real < 0

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """The plane wave in the material beyond."""
        return source.traces(self.material[0], i, points, normals)


def cuts_among(boundaries: Sequence[RadiationBoundary]) -> list[Cut]:
    """Return the boundaries that are cuts."""

    def is_cut(boundary: RadiationBoundary) -> TypeGuard[Cut]:
        return boundary.is_cut

    return list(filter(is_cut, boundaries))


def cut_with_tag(domain: Domain, boundaries: Sequence[RadiationBoundary], tag: Any, of: str) -> Cut:
    """The one cut among some boundaries that has this facet tag. Collective."""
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
