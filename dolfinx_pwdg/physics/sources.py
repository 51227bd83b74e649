"""The sources that drive a problem, and the incident fields that they make on a mesh.

Points and vectors of the plane are complex numbers. The argument ``i`` is the imaginary unit with
the sign of the time convention: ``1j`` for ``exp(+iωt)`` and ``-1j`` for ``exp(−iωt)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from dolfinx_pwdg.physics import beam
from dolfinx_pwdg.physics.hankel import outgoing
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import finite_number, finite_point, finite_real, whole_number

# A wave whose direction is within this many radians of a line runs along it, but for rounding.
GRAZING = 1e-12


class Source:
    """The base class of all sources. Its members are not part of the public interface.

    The solver learns about a source only through these members, so a new source is one subclass.
    A subclass overrides the group that says how it enters the mesh:

    - a source at a point has a `singular_point` and `traces`;
    - a wave from infinity has a `direction`, `traces` and `superpose`;
    - a mode of a duct has a `duct_mode`;
    - a right-hand side of the equation has a `volume_term`.

    Attributes:
        amplitude: The factor of the incident field, if the source has such a field.
        is_plane_wave: Whether the field is a single plane wave. Only such a field has a Bloch
            phase and cross-sections.
        saved_as: The kind of the source's record in a saved file, and the form of each attribute
            in that record. Both belong to the file format of docs/format.md and must not change.
    """

    amplitude: complex
    is_plane_wave: ClassVar[bool] = False
    saved_as: ClassVar[tuple[str, dict[str, str]] | None] = None

    @property
    def singular_point(self) -> complex | None:
        """The point at which the field is infinite, or None if there is no such point."""
        return None

    @property
    def direction(self) -> complex | None:
        """The unit vector along which a wave from infinity travels, or None for other sources."""
        return None

    @property
    def duct_mode(self) -> tuple[Any, int] | None:
        """The facet tag of the cut and the order of a duct's mode, or None for other sources."""
        return None

    @property
    def volume_term(self) -> tuple[Any, Any] | None:
        """The right-hand side f and the tag of its cells, or None for other sources."""
        return None

    def traces(
        self, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the field u that the source makes in a uniform, unbounded medium.

        Args:
            wavenumber: The wavenumber κ of the medium.
            i: The imaginary unit, with the sign of the time convention.
            points: The points, in any shape.
            normals: A unit vector n at each point, if ``∂n u`` is wanted too.

        Returns:
            The values u, followed by ``∂n u`` if there are normals: ``(1 or 2, *points.shape)``.
        """
        raise NotImplementedError(f"{self} has no field in a uniform medium.")

    def superpose(
        self, response: Callable[[float], Array], wavenumber: complex, i: complex, inward: complex
    ) -> Array:
        """Sum a linear response over the plane waves of which a wave from infinity consists.

        Args:
            response: The function that maps an angle θ to the response to the plane wave
                ``exp(−iκ (x cos θ + y sin θ))``.
            wavenumber: The wavenumber κ of the half-plane from which the wave comes.
            i: The imaginary unit, with the sign of the time convention.
            inward: The unit normal that points out of that half-plane. Plane waves that travel
                against it never arrive, and are left out.

        Returns:
            The response to the source, in the shape that ``response`` returns.
        """
        raise NotImplementedError(f"{self} is no sum of plane waves.")


@dataclass(frozen=True)
class PlaneWave(Source):
    """A plane wave that arrives through an open boundary.

    It is ``amplitude × exp(∓iκ d·x)`` with ``d = (cos towards, sin towards)``, and the upper sign
    for ``"+iwt"``. Over ground it comes with its mirror image, and over layers with its reflection
    and transmission.

    Attributes:
        towards: The angle in radians towards which it travels, whatever the time convention.
        amplitude: Its value at the origin.

    Raises:
        ValueError: If the angle is not real, or either number is not finite.

    Examples:
        >>> upwards = pw.PlaneWave(np.pi / 2, amplitude=2)
        >>> boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=upwards)
    """

    towards: float
    amplitude: complex = 1

    is_plane_wave = True
    saved_as = "plane", {"towards": "real", "amplitude": "complex"}

    def __post_init__(self) -> None:
        finite_real(self.towards, "A PlaneWave's angle")
        finite_number(self.amplitude, "A PlaneWave's amplitude")

    @property
    def direction(self) -> complex:
        """The unit vector at the angle ``towards``."""
        return complex(np.exp(1j * self.towards))

    def traces(
        self, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate ``u = amplitude × exp(−iκ d·x)`` and ``∂n u = −iκ (d·n) u``."""
        conjugate_direction = self.direction.conjugate()
        values = np.exp(-i * wavenumber * (conjugate_direction * points).real)
        if normals is None:
            return self.amplitude * values[None]
        du_dn = -i * wavenumber * (conjugate_direction * normals).real * values
        return self.amplitude * np.stack([values, du_dn])

    def superpose(
        self, response: Callable[[float], Array], wavenumber: complex, i: complex, inward: complex
    ) -> Array:
        """Return the response at the one angle ``towards``, times the amplitude."""
        return self.amplitude * response(self.towards)


@dataclass(frozen=True)
class PointSource(Source):
    """The outgoing solution of ``−Δu − κ²u = amplitude × δ``.

    Its incident field at the distance r is ``amplitude × (−i/4) H₀⁽²⁾(κr)``, or
    ``amplitude × (i/4) H₀⁽¹⁾(κr)`` under ``"-iwt"``.

    Attributes:
        position: ``(x, y)``, inside the mesh, on its boundary or outside it.
        amplitude: The strength.

    Raises:
        ValueError: If the position is no finite point, or the amplitude no finite number.
            `Helmholtz` refuses one on a Dirichlet or radiating boundary, on an inner wall, or
            between two densities; and one inside an obstacle, if nothing else drives the field.

    Examples:
        >>> boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
        >>> dipole = [pw.PointSource((1.5, 0.1)), pw.PointSource((1.5, -0.1), amplitude=-1)]
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=dipole)
    """

    position: tuple[float, float]
    amplitude: complex = 1

    saved_as = "point", {"position": "point", "amplitude": "complex"}

    def __post_init__(self) -> None:
        position = finite_point(self.position, "A PointSource's position")
        object.__setattr__(self, "position", position)
        finite_number(self.amplitude, "A PointSource's amplitude")

    @property
    def singular_point(self) -> complex:
        """The position, as a complex number."""
        return complex(*self.position)

    def traces(
        self, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate ``u = −(i/4) amplitude H₀(κr)``, and ``∂n u`` from ``H₀' = −H₁``."""
        offsets = points - self.singular_point
        r = np.abs(offsets)
        traces = [outgoing(0, wavenumber * r, i)]
        if normals is not None:
            cosines = (offsets.conj() * normals).real / np.where(r > 0, r, np.nan)
            traces.append(-wavenumber * cosines * outgoing(1, wavenumber * r, i))
        return -i / 4 * self.amplitude * np.stack(traces)


@dataclass(frozen=True)
class GaussianBeam(Source):
    """A beam that arrives through an open boundary, and solves the equation exactly.

    It is the sum over ``|φ| < π/2`` of plane waves towards ``towards + φ``, in phase at the focus,
    with the weight ``exp(−(κ × waist × sin φ)² / 4) cos φ``.

    Attributes:
        towards: The angle in radians towards which it travels.
        waist: At the focus, a wide beam falls to 1/e at this distance from its axis.
        focus: ``(x, y)``.
        amplitude: Its value at the focus.

    Raises:
        ValueError: If the angle is not real, the waist not positive, or anything not finite.

    Examples:
        >>> beam = pw.GaussianBeam(0.0, waist=0.5, focus=(-1.5, 0.0))
        >>> boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 8.0, boundary, source=beam)
    """

    towards: float
    waist: float
    focus: tuple[float, float] = (0.0, 0.0)
    amplitude: complex = 1

    saved_as = (
        "beam",
        {"towards": "real", "waist": "real", "focus": "point", "amplitude": "complex"},
    )

    def __post_init__(self) -> None:
        finite_real(self.towards, "A GaussianBeam's angle")
        if finite_real(self.waist, "A GaussianBeam's waist") <= 0:
            raise ValueError(f"A GaussianBeam's waist must be positive, not {self.waist}.")
        object.__setattr__(self, "focus", finite_point(self.focus, "A GaussianBeam's focus"))
        finite_number(self.amplitude, "A GaussianBeam's amplitude")

    @property
    def direction(self) -> complex:
        """The unit vector at the angle ``towards``."""
        return complex(np.exp(1j * self.towards))

    def traces(
        self, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the sum of the beam's plane waves by a fixed Gauss rule in the angle."""
        offsets = points - complex(*self.focus)
        return self.amplitude * beam.beam_field(
            self.towards, self.waist, wavenumber, i, offsets, normals
        )

    def superpose(
        self, response: Callable[[float], Array], wavenumber: complex, i: complex, inward: complex
    ) -> Array:
        """Integrate the response over the angles of the beam's plane waves, adaptively."""
        focus = complex(*self.focus)

        def from_focus(angle: float) -> Array:
            towards = self.towards + angle
            return np.exp(i * wavenumber * (focus * np.exp(-1j * towards)).real) * response(towards)

        normal_angle = float(np.angle(inward / self.direction))
        return self.amplitude * beam.integrate(from_focus, self.waist, wavenumber, normal_angle)


@dataclass(frozen=True)
class Mode(Source):
    """The mode of a duct that enters through a `DtN` cut.

    Its shape has the peak 1, and its phase is 0 on the cut. The shape is positive beside the soft
    wall if there is just one; otherwise beside the lower wall, or the left one of an upright duct.

    Attributes:
        tag: The facet tag of the cut.
        order: Counted from 0 by rising cut-off.
        amplitude: Its peak.

    Raises:
        ValueError: If the order is no integer of at least 0, or the amplitude no finite number.
            `Helmholtz` refuses a tag that is not one cut, and a mode that does not propagate.

    Examples:
        >>> boundary = {"inlet": pw.DtN(), "outlet": pw.DtN(), "wall": pw.Neumann()}
        >>> silencer = pw.read_mesh("meshes/silencer.geo")
        >>> problem = pw.Helmholtz(silencer, 5.0, boundary, source=pw.Mode("inlet"))
    """

    tag: Any
    order: int = 0
    amplitude: complex = 1

    saved_as = "mode", {"tag": "tag", "order": "natural", "amplitude": "complex"}

    def __post_init__(self) -> None:
        whole_number(self.order, "A Mode's order", 0)
        finite_number(self.amplitude, "A Mode's amplitude")

    @property
    def duct_mode(self) -> tuple[Any, int]:
        """The facet tag of the cut and the order."""
        return self.tag, self.order


class Inlet(ABC):
    """An exterior region through which sources that lie outside the mesh can reach it.

    Attributes:
        is_ground: Whether it is free space over a hard or soft ground. The incident field then
            takes part in the far field, which that of a duct or a layered medium does not.
    """

    is_ground: ClassVar[bool] = False

    @abstractmethod
    def admits(self, source: Source) -> bool:
        """Return whether the source lies in this region, or comes from infinity through it."""

    @abstractmethod
    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the field that the source would make here if nothing scattered.

        The arguments and the shape of the result are those of `Source.traces`.
        """

    def faces(self, points: Array) -> Array:
        """Mark the points that no ground hides from this region."""
        return np.ones(points.shape, dtype=bool)


@dataclass(frozen=True)
class IncidentField:
    """The field of a source, which is subtracted from the unknown in every cell of one material.

    What remains is smooth at a point source, and outgoing at a radiation boundary.

    Attributes:
        source: The source that makes the field.
        wavenumber, density: The material in which the field is subtracted.
        strength: A factor of the field. It is ``2π / ω`` for a point source on a wall, all of whose
            flux enters the interior angle ω, and otherwise 1.
        unreached: Marks the radiating sides ``(cells, S)`` whose condition acts on this field too,
            and not on the remainder alone. They are the sides that are not transparent, and the
            `Absorbing` sides that the region round a point source does not reach.
    """

    source: Source
    wavenumber: complex
    density: complex
    strength: float = 1.0
    unreached: Array | None = field(default=None, compare=False, repr=False)

    @property
    def as_inflow(self) -> "Inflow | None":
        """This field if it is an `Inflow`, and otherwise None."""
        return None

    def lives_in(self, wavenumbers: Array, densities: Array) -> Array:
        """Mark the materials in which the field is subtracted from the unknown."""
        return (wavenumbers == self.wavenumber) & (densities == self.density)

    def traces(self, i: complex, points: Array, normals: Array | None = None) -> Array:
        """Evaluate the field that is subtracted, in the shape that `Source.traces` returns."""
        return self.strength * self.source.traces(self.wavenumber, i, points, normals)

    def enters_residual(
        self, wavenumbers: Array, densities: Array, on_wall: Array, unreached: Array
    ) -> Array:
        """Mark the points of the mesh skeleton at which `traces` must be added to the unknown.

        Conditions on walls and interfaces act on the total field. A radiation condition acts on
        the unknown alone, except on the `unreached` sides.

        Args:
            wavenumbers: The wavenumber beside each point.
            densities: The density beside each point.
            on_wall: Marks the points on walls and interfaces.
            unreached: Marks the points on the `unreached` sides.
        """
        return self.lives_in(wavenumbers, densities) & (on_wall | unreached)


@dataclass(frozen=True)
class Inflow(IncidentField):
    """An incident field that is known only where it enters, and so is subtracted in no cell.

    The unknown is then the total field, and the radiation condition acts on the unknown minus the
    incident field. The attribute `unreached` marks the sides through which the field enters.

    Attributes:
        inlet: The exterior region from which the field comes.
    """

    inlet: Inlet = field(kw_only=True, compare=False)

    @property
    def as_inflow(self) -> "Inflow":
        """This field itself."""
        return self

    def lives_in(self, wavenumbers: Array, densities: Array) -> Array:
        """Mark no material, since the field is subtracted in none."""
        return np.zeros(np.shape(wavenumbers), dtype=bool)

    def traces(self, i: complex, points: Array, normals: Array | None = None) -> Array:
        """Evaluate minus the incident field, which the radiation condition adds to the unknown."""
        return -self.inlet.incident(self.source, i, points, normals)

    def enters_residual(
        self, wavenumbers: Array, densities: Array, on_wall: Array, unreached: Array
    ) -> Array:
        """Mark the points on the sides through which the field enters."""
        return unreached


def point_positions(sources: Sequence[Source]) -> Array:
    """Return the distinct singular points of some sources, sorted, as a complex array."""
    points = {source.singular_point for source in sources} - {None}
    return np.sort(np.array(list(points), dtype=complex))


def as_list(source: Any) -> list[Source]:
    """Turn a user's argument, which is None, one source or a sequence of them, into a list."""
    sources = [] if source is None else source
    sources = list(sources) if isinstance(sources, Sequence | np.ndarray) else [sources]
    for item in sources:
        if not isinstance(item, Source):
            raise ValueError(
                f"{item!r} is no source. Use PlaneWave(...), PointSource(...), GaussianBeam(...), "
                "Mode(...) or VolumeSource(...)."
            )
    return sources
