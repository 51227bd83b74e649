"""Incident fields."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from dolfinx_pwdg.physics.beam import beam_field
from dolfinx_pwdg.physics.hankel import outgoing
from dolfinx_pwdg.physics.volume_source import VolumeSource
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import finite_number, finite_point, finite_real, whole_number


@dataclass(frozen=True)
class PlaneWave:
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

    def __post_init__(self) -> None:
        finite_real(self.towards, "A PlaneWave's angle")
        finite_number(self.amplitude, "A PlaneWave's amplitude")


@dataclass(frozen=True)
class PointSource:
    """The outgoing solution of ``−Δu − κ²u = amplitude × δ``.

    Its free field at the distance r is ``amplitude × (−i/4) H₀⁽²⁾(κr)``, or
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

    def __post_init__(self) -> None:
        position = finite_point(self.position, "A PointSource's position")
        object.__setattr__(self, "position", position)
        finite_number(self.amplitude, "A PointSource's amplitude")


@dataclass(frozen=True)
class GaussianBeam:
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

    def __post_init__(self) -> None:
        finite_real(self.towards, "A GaussianBeam's angle")
        if finite_real(self.waist, "A GaussianBeam's waist") <= 0:
            raise ValueError(f"A GaussianBeam's waist must be positive, not {self.waist}.")
        object.__setattr__(self, "focus", finite_point(self.focus, "A GaussianBeam's focus"))
        finite_number(self.amplitude, "A GaussianBeam's amplitude")


@dataclass(frozen=True)
class Mode:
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

    def __post_init__(self) -> None:
        whole_number(self.order, "A Mode's order", 0)
        finite_number(self.amplitude, "A Mode's amplitude")


type Source = PlaneWave | PointSource | GaussianBeam | Mode


def incident_field(
    source: Source, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
) -> Array:
    """A source's field in a uniform medium, and its derivative along ``normals`` if given.

    The classes of the sources give the formulas. The result has shape ``(1 or 2, *points.shape)``.
    """
    assert not isinstance(source, Mode)
    if isinstance(source, GaussianBeam):
        offsets = points - complex(*source.focus)
        beam = beam_field(source.towards, source.waist, wavenumber, i, offsets, normals)
        return source.amplitude * beam
    if isinstance(source, PlaneWave):
        conjugate_direction = np.exp(-1j * source.towards)
        values = np.exp(-i * wavenumber * (conjugate_direction * points).real)
        if normals is None:
            return source.amplitude * values[None]
        du_dn = -i * wavenumber * (conjugate_direction * normals).real * values
        return source.amplitude * np.stack([values, du_dn])
    offsets = points - complex(*source.position)
    r = np.abs(offsets)
    traces = [outgoing(0, wavenumber * r, i)]
    if normals is not None:
        cosines = (offsets.conj() * normals).real / np.where(r > 0, r, np.nan)
        traces.append(-wavenumber * cosines * outgoing(1, wavenumber * r, i))
    return -i / 4 * source.amplitude * np.stack(traces)


@dataclass(frozen=True)
class IncidentField:
    """A source whose free field is taken out of the unknown in every cell of one material.

    What remains is smooth at a point source, and outgoing at a radiating boundary.

    Attributes:
        strength: More than 1 on a wall, where all of the source's flux enters a smaller angle.
        unreached: Marks the radiating sides whose condition acts on the free field too: those that
            are not transparent, and `Absorbing` ones that a point source's region does not reach.
    """

    source: Source
    wavenumber: complex
    density: complex
    strength: float = 1.0
    unreached: Array | None = field(default=None, compare=False, repr=False)

    def lives_in(self, wavenumbers: Array, densities: Array) -> Array:
        """Which of these materials is its own."""
        return (wavenumbers == self.wavenumber) & (densities == self.density)

    def traces(self, i: complex, points: Array, normals: Array | None = None) -> Array:
        """What is taken out, as for `incident_field`."""
        return self.strength * incident_field(self.source, self.wavenumber, i, points, normals)

    def enters_residual(
        self, wavenumbers: Array, densities: Array, on_wall: Array, unreached: Array
    ) -> Array:
        """Marks the points at which a residual holds it, from their materials and two marks.

        It does on a wall or an interface, but passes a radiating side unless that is `unreached`.
        """
        return self.lives_in(wavenumbers, densities) & (on_wall | unreached)


class Inlet(Protocol):
    """What lies beyond a radiation boundary, as far as sources out there are concerned."""

    def admits(self, source: Source) -> bool:
        """Whether the source lies there."""

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """The field that it would make if nothing scattered, as for `incident_field`."""


@dataclass(frozen=True)
class Inflow(IncidentField):
    """A source whose field is known only where it enters, and is taken out of no cell.

    The unknown is then the total field, and the radiation condition holds for it less this one.
    The sides by which it enters are `unreached`.
    """

    inlet: Inlet = field(kw_only=True, compare=False)

    def lives_in(self, wavenumbers: Array, densities: Array) -> Array:
        """In none of these materials."""
        return np.zeros(np.shape(wavenumbers), dtype=bool)

    def traces(self, i: complex, points: Array, normals: Array | None = None) -> Array:
        """Minus the incident field, which is what the condition adds to the unknown."""
        return -self.inlet.incident(self.source, i, points, normals)

    def enters_residual(
        self, wavenumbers: Array, densities: Array, on_wall: Array, unreached: Array
    ) -> Array:
        """Marks the points of the sides by which it enters."""
        return unreached


def point_positions(sources: Sequence[Source]) -> Array:
    """The distinct positions of the point sources among these."""
    points = {complex(*s.position) for s in sources if isinstance(s, PointSource)}
    return np.sort(np.array(list(points), dtype=complex))


def as_list(source: Any) -> list[Source]:
    """The sources that a user gave as none, one or several."""
    sources = [] if source is None else source
    sources = list(sources) if isinstance(sources, Sequence | np.ndarray) else [sources]
    for item in sources:
        if not isinstance(item, Source.__value__ | VolumeSource):
            raise ValueError(
                f"{item!r} is no source. Use PlaneWave(...), PointSource(...), GaussianBeam(...), "
                "Mode(...) or VolumeSource(...)."
            )
    return sources
