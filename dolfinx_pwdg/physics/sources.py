"""Incident fields."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.physics.hankel import outgoing
from dolfinx_pwdg.userdata import finite_number, finite_point, finite_real


@dataclass(frozen=True)
class PlaneWave:
    """A plane wave that arrives through the `DtN` or `Absorbing` boundary.

    It is ``amplitude × exp(∓iκ d·x)`` with ``d = (cos towards, sin towards)``, and the upper sign
    for ``"+iwt"``.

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
            between two densities.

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


type Source = PlaneWave | PointSource


def free_field(
    source: Source, wavenumber: complex, i: complex, points: Array, normals: Array | None = None
) -> Array:
    """A source's field in a uniform medium, and its derivative along ``normals`` if given.

    `PlaneWave` and `PointSource` give the formulas. The result has shape
    ``(1 or 2, *points.shape)``.
    """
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
class FreeField:
    """A source whose free field is taken out of the unknown in every cell of one material.

    What remains is smooth at a point source, and outgoing at a radiating boundary.

    Attributes:
        strength: More than 1 on a wall, where all of the source's flux enters a smaller angle.
        unreached: For a point source in a mesh with `Absorbing` sides, marks those that its region
            of material does not reach. Their condition acts on its free field too.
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
        """What is taken out, as for `free_field`."""
        return self.strength * free_field(self.source, self.wavenumber, i, points, normals)


def as_list(source: Source | Sequence[Source] | None) -> list[Source]:
    """The sources that a user gave as none, one or several."""
    sources = [] if source is None else source
    sources = list(sources) if isinstance(sources, Sequence | np.ndarray) else [sources]
    for item in sources:
        if not isinstance(item, Source.__value__):
            raise ValueError(f"{item!r} is no source. Use PlaneWave(...) or PointSource(...).")
    return sources
