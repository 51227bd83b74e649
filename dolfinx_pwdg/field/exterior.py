"""This module continues a field beyond its mesh, into free space, ducts and further periods."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.field.absorption import lost_in_materials, lost_in_walls
from dolfinx_pwdg.field.channels import Channel, Modes
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.free_space import ExteriorRegion, FreeSpace
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.open_boundaries.cuts import Cut, cut_with_tag, cuts_among
from dolfinx_pwdg.physics.periodic import PeriodicPair
from dolfinx_pwdg.physics.radiation import RadiationBoundary, Series, modal_sides
from dolfinx_pwdg.physics.sources import Inlet, Source
from dolfinx_pwdg.tools.arrays import Array

# Cross-sections come with a warning if the error of the solve exceeds this share of the scattered
# field, which then has less than one certain digit.
_SWAMPED = 0.1


class CrossSections(NamedTuple):
    """Cross-sections are powers divided by the incident intensity, so in the plane are lengths.

    Attributes:
        scattering: The cross-section of the power that the scattered field carries away.
        absorption: The cross-section of the power that lossy materials, walls and ducts take.
        extinction: The sum of the two.
    """

    scattering: float
    absorption: float
    extinction: float


@dataclass(frozen=True)
class Exterior:
    """An exterior holds a field together with all that lies beyond its radiation boundaries.

    Its methods are collective unless they say otherwise.

    Attributes:
        field: The field in the cells.
        sources: The sources as the user gave them.
        radiating: A mask ``(cells, S)`` of the sides of a transparent boundary, or else of the
            `Absorbing` sides. It marks none if there is a ground.
        material: The material of the exterior region, if there is exactly one.
        series: The centre, the radius and the number of modes of a DtN circle, if there is one.
        wall_loss: A function that returns the power which the walls absorb. It is None unless the
            source is one plane wave and that power is known.
        grounded: The exterior regions that lie over a ground.
        cuts: The radiation boundaries across ducts and periodic cells.
        periodic: The pairs of periodic sides.
    """

    field: Field
    sources: list[Source]
    radiating: Array
    material: Material | None
    series: Series | None
    wall_loss: Callable[[], float] | None = None
    grounded: Sequence[ExteriorRegion] = ()
    cuts: Sequence[Cut] = ()
    periodic: Sequence[PeriodicPair] = ()

    @classmethod
    def of(
        cls, model: Model, radiation: list[RadiationBoundary], field: Field, sources: list[Source]
    ) -> "Exterior":
        """Return the exterior of a field that solves a model.

        ``radiation`` lists the model's radiation boundaries, truncated to the modes that continue
        the field.
        """
        sides, closed = model.geometry.sides, [b for b in radiation if b.transparent]
        grounded = [
            ExteriorRegion(b.mask, b.material, b.series, b.ground)
            for b in radiation
            if b.ground and b.material
        ]
        open_sides = modal_sides(sides, [b for b in radiation if b.transparent or b.ground])
        if not closed and not grounded:
            open_sides = model.absorbing
        # The loss is integrated only on demand, which spares a sweep that work for each solution.
        lost = cache(partial(lost_in_walls, model, field, open_sides))
        return cls(
            field=field,
            sources=sources,
            radiating=open_sides & (not grounded),
            material=model.exterior,
            series=closed[0].series if closed else None,
            wall_loss=lost if is_one_plane_wave(sources) else None,
            grounded=grounded,
            cuts=cuts_among(radiation),
            periodic=model.periodic,
        )

    def incident(self, points: Array, normals: Array | None = None) -> Array:
        """Return the field that the sources would have if nothing scattered. Not collective.

        Each source radiates in the exterior medium, or else in its own. The field includes the
        images in any ground, and the reflection and transmission by any layered medium. Its shape
        is ``(1, *points.shape)``, or ``(2, *points.shape)`` with the derivative along ``normals``.
        """
        total = self._in_free_space(points, normals)
        for inflow in self.field.inflows:
            if not inflow.inlet.is_ground:
                total -= inflow.traces(self.field.i, points, normals)
        return total

    def _in_free_space(self, points: Array, normals: Array | None) -> Array:
        """Return the part of `incident` that comes through no cut and no layered medium."""
        total, i = np.zeros((1 if normals is None else 2, *points.shape), complex), self.field.i
        grounds = [
            exterior_region.ground for exterior_region in self.grounded if exterior_region.ground
        ]

        def mirrored(ground: Inlet, source: Source) -> Array:
            # A screen with an aperture is the ground of two half-planes, and each has its own
            # field.
            seen = len(grounds) == 1 or ground.faces(points)
            return ground.incident(source, i, points, normals) * seen

        for source in self.sources:
            own = next(h for h in self.field.incident_fields if h.source == source)
            if own.as_inflow:
                continue
            if above := [g for g in grounds if len(grounds) == 1 or g.admits(source)]:
                total += mirrored(above[0], source)
            else:
                wavenumber = self.material[0] if self.material else own.wavenumber
                total += source.traces(wavenumber, i, points, normals)
        for inflow in self.field.inflows:
            if inflow.inlet.is_ground:
                total += mirrored(inflow.inlet, inflow.source)
        return total

    @cached_property
    def _spaces(self) -> list[FreeSpace]:
        exterior_regions = list(self.grounded)
        if self.material and not exterior_regions:
            exterior_regions.append(
                ExteriorRegion(self.radiating, self.material, self.series, None)
            )
        return [
            FreeSpace(self.field, exterior_region, self._in_free_space)
            for exterior_region in exterior_regions
        ]

    @cached_property
    def _channels(self) -> list[Channel]:
        return [Channel(self.field, cut) for cut in self.cuts]

    def continued(self, points: Array, normals: Array | None = None) -> Array:
        """Return the total field at points ``(n,)``, and any derivative, ``(1 or 2, n)``.

        The result is NaN at the points that lie beyond no DtN boundary.
        """
        result = np.full((1 if normals is None else 2, len(points)), complex(np.nan, np.nan))
        parts: list[FreeSpace | Channel] = [*self._spaces, *self._channels]
        for part in parts:
            left = np.isnan(result[0]) & np.isfinite(points)
            result[:, left] = part.continued(
                points[left], None if normals is None else normals[left]
            )
        return result

    def modes(self, tag: Any) -> Modes:
        """Return the modes that leave through one cut, with shares of the power that enters by all.

        If no power enters through a cut, the shares are of the power that leaves through all of
        them.
        """
        cut = cut_with_tag(self.field.geometry, self.cuts, tag, "duct or a periodic cell")
        powers = [(c.entering_power(), c.leaving().powers.sum()) for c in self._channels]
        entering, leaving = np.sum(powers, axis=0)
        own = self._channels[self.cuts.index(cut)].leaving()
        return own._replace(powers=own.powers / (entering or leaving or 1))

    def _whole_spaces(self, what: str) -> list[FreeSpace]:
        """Return the free spaces. Raise a ``ValueError`` about ``what`` unless all are closed."""
        if not self._spaces or not all(space.is_whole() for space in self._spaces):
            raise ValueError(
                f"The {what} needs a closed DtN or Absorbing boundary round the mesh, lined by "
                "one material; or such a PML, or either over hard or soft ground. For ducts and "
                "gratings use u.modes(tag)."
            )
        return self._spaces

    def far_field(self, angles: Array) -> Array:
        """Return the far-field pattern at angles ``(n,)``, with NaN at those in the ground."""
        result = np.full(len(angles), complex(np.nan, np.nan))
        for space in self._whole_spaces("far field"):
            ground = space.exterior_region.ground
            seen = ground.opens(np.exp(1j * angles)) if ground else slice(None)
            result[seen] = space.far_field(angles[seen])
        return result

    def cross_sections(self, error: float) -> CrossSections:
        """Return the cross-sections, and warn if the field's relative ``error`` may swamp them.

        For a plane wave of amplitude a, ``scattering = ∓ ∮ Im(conj(u_s) ∂n u_s) ds / (κ |a|²)``,
        with the upper sign for ``exp(+iωt)``. The absorption is the power lost in walls and
        materials, divided by the intensity ``κ |a|² / ρ``. If the walls' loss is not known, the net
        inflow of the total field stands for that power.
        """
        spaces = self._whole_spaces("cross-section")
        k, density = self.material or (1j, 1j)
        if k.imag or density.imag or not is_one_plane_wave(self.sources):
            raise ValueError("Cross-sections need one PlaneWave in a lossless exterior medium.")
        net_inflow, scattered_in, length = np.sum([space.fluxes() for space in spaces], axis=0)
        intensity = k.real * abs(self.sources[0].amplitude) ** 2
        scattering = float(-self.field.i.imag * scattered_in / intensity)
        # The error of the field enters the scattered power multiplied by the scattered field.
        uncertainty = error * np.sqrt(length * abs(scattering))
        swamped = uncertainty > _SWAMPED * abs(scattering)
        if self.wall_loss is None:
            absorption = float(self.field.i.imag * net_inflow / intensity)
            swamped |= error * length > _SWAMPED * abs(scattering + absorption)
        else:
            lost = self.wall_loss() + lost_in_materials(self.field, error)
            absorption = lost * density.real / intensity or 0.0  # The `or` turns -0.0 into 0.0.
        if swamped:
            relative_size = np.sqrt(abs(scattering) / length)
            # The advice gains two digits, but stays within the reach of double precision.
            advised = max(min(relative_size, error) / 100, 1e-13)
            warnings.warn(
                f"The scattered field is about {relative_size:.0e} of the incident one, so the "
                f"error of the solve, {error:.0e}, may swamp the cross-sections. Solve again with "
                f"tol={advised:.0e}.",
                stacklevel=4,
            )
        return CrossSections(scattering, absorption, scattering + absorption)


def is_one_plane_wave(sources: list[Source]) -> bool:
    """Return whether the sources are a single plane wave, as cross-sections require."""
    return len(sources) == 1 and sources[0].is_plane_wave
