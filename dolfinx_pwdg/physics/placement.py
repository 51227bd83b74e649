"""The placement of sources: in which material each lies, or through which boundary it enters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.incidence import ON_FACET, cells_at, sides_at
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.materials import Material, interfaces, materials_of
from dolfinx_pwdg.physics.open_boundaries.cuts import AT_CUT_OFF, cut_with_tag
from dolfinx_pwdg.physics.radiation import RadiationBoundary, modal_sides
from dolfinx_pwdg.physics.sources import IncidentField, Inflow, Source
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count
from dolfinx_pwdg.tools.userdata import where

_WAYS_IN = (
    "A periodic cell takes a PlaneWave that travels towards it, and a duct a Mode. Under a PML, "
    "a PlaneWave or a GaussianBeam needs one material, or flat layers that are the same on both "
    "sides, and must not run along them. A PointSource may always lie inside the mesh."
)


@dataclass(frozen=True, eq=False)
class Placement:
    """The facts about a problem that decide where its sources act. All methods are collective.

    Attributes:
        domain: The mesh, slit along its inner walls.
        wavenumbers, densities: The κ and ρ of each owned cell.
        walls: Marks the boundary sides on which a point source may lie.
        absorbing: Marks the sides with a local radiation condition.
        opaque: The radiation boundaries whose conditions act on incident fields too.
        exterior: The material of the free space beyond the mesh, if there is exactly one.
        has_inlet: Whether any condition radiates or has data.
    """

    domain: Domain
    wavenumbers: Array
    densities: Array
    walls: Array
    absorbing: Array
    opaque: list[RadiationBoundary]
    exterior: Material | None
    has_inlet: bool

    @property
    def sides(self) -> Sides:
        """The sides of the domain's cells."""
        return self.domain.sides

    def incident_fields(self, sources: Sequence[Source]) -> list[IncidentField]:
        """Return the incident fields of some sources.

        A point source in the mesh gets one field for each material that it touches. Any other
        source gets an `Inflow` for each opaque boundary through which it enters or, failing that,
        one field in the exterior material.
        """
        fields: list[IncidentField] = []
        for source in sources:
            point = source.singular_point
            inside = [] if point is None else self._inside(source, point)
            fields += inside or self._inflows(source) or [self._outside(source)]
        return fields

    def _inside(self, source: Source, point: complex) -> list[IncidentField]:
        """Return the fields of a source at a point, or none if that point is outside the mesh."""
        sides = self.sides
        fields = _point_source_fields(
            source, point, sides, self.wavenumbers, self.densities, self.walls
        )
        unreached = self._opaque_sides
        if fields and count(sides.comm, self.absorbing):
            own = touched(sides, self._regions, cells_at(sides, point))
            shut_out = self.absorbing & ~np.isin(self._regions, list(own))[:, None]
            unreached = shut_out if unreached is None else shut_out | unreached
        return [replace(field, unreached=unreached) for field in fields]

    @property
    def _opaque_sides(self) -> Array | None:
        return modal_sides(self.sides, self.opaque) if self.opaque else None

    def _outside(self, source: Source) -> IncidentField:
        """Return the field of a source that lies beyond a transparent or `Absorbing` boundary."""
        if self.opaque and (self.exterior is None or any(b.ground for b in self.opaque)):
            raise ValueError(f"{source} comes from outside the mesh but has no way in. {_WAYS_IN}")
        return IncidentField(source, *self._outside_material(source), unreached=self._opaque_sides)

    def _inflows(self, source: Source) -> list[IncidentField]:
        """Return an `Inflow` for each opaque boundary through which the source enters."""
        entered = [b for b in self.opaque if b.inlet and b.inlet.admits(source)]
        if source.duct_mode is not None:
            entered = [self._cut_of(source, *source.duct_mode, entered)]
        elif not entered and source.direction is not None:
            # A wave that leaves the ground is the image of one that meets it.
            grounded = [b for b in self.opaque if b.ground]
            entered = grounded if len(grounded) == 1 else []
        return [Inflow(source, 0, 0, unreached=b.mask, inlet=b.inlet) for b in entered if b.inlet]

    def _cut_of(
        self, mode: Source, tag: Any, order: int, cuts: list[RadiationBoundary]
    ) -> RadiationBoundary:
        """Return the cut with a mode's tag, and refuse the mode if it does not propagate there."""
        cut = cut_with_tag(self.domain, cuts, tag, "duct")
        cut_off = replace(cut, order=order).top_wavenumber
        assert cut.material is not None
        if (cut.material[0] ** 2).real <= cut_off**2 * (1 + AT_CUT_OFF):
            raise ValueError(
                f"{mode} does not propagate: its cut-off wavenumber is {cut_off:.10g}, and the "
                f"duct's is {cut.material[0].real:.10g}. Take a lower order or a higher frequency."
            )
        return cut

    @cached_property
    def _regions(self) -> Array:
        """The number of the connected region of one material to which each cell belongs."""
        return regions(self.sides, interfaces(self.sides, self.wavenumbers, self.densities))

    def _outside_material(self, source: Source) -> Material:
        """Return the material from which an outside source comes, or refuse the source."""
        if self.exterior is not None:
            return self.exterior
        if not self.has_inlet:
            raise ValueError(
                f"{source} comes from outside the mesh but has no way in, so the field would be "
                "zero. Make the outer boundary DtN() or Absorbing(), or move the source inside."
            )
        materials = materials_of(self.sides, self.wavenumbers, self.densities, slice(None))
        if len(materials) > 1:
            raise ValueError(
                f"{source} comes from outside the mesh, where the material is not known. Let a "
                "DtN or Absorbing boundary touch exactly one material."
            )
        return materials[0]


def _point_source_fields(
    source: Source, point: complex, sides: Sides, wavenumbers: Array, densities: Array, walls: Array
) -> list[IncidentField]:
    """Return a field for each material that touches a point source; none if it is outside the mesh.

    The array ``walls`` marks the boundary sides on which a source may lie. There all its flux
    enters the interior angle ω, which is π on a smooth wall, so its field is scaled by ``2π / ω``.
    """
    touched = sides_at(sides, point)
    at_corner = touched & (np.abs(sides.corners - point) <= ON_FACET * sides.lengths)
    materials = materials_of(sides, wavenumbers, densities, cells_at(sides, point))
    if len({density for _, density in materials}) > 1:
        raise ValueError(
            f"The PointSource at {where(point)} lies on an interface between two densities, "
            "where its strength is ambiguous. Move it into one of the materials."
        )
    on_boundary = touched & (sides.neighbour_rank < 0)
    if sides.comm.allreduce(int((on_boundary & ~walls).sum())):
        raise ValueError(
            f"The PointSource at {where(point)} lies on a Dirichlet, DtN or Absorbing boundary, or "
            "a periodic side or a PML. Move it off; it may lie on a Neumann or Impedance wall."
        )
    strength = 1.0
    if wall_sides := sides.comm.allreduce(int(on_boundary.sum())):
        corner_angle = sides.comm.allreduce(float(sides.angles[at_corner].sum()))
        if wall_sides > (2 if corner_angle else 1):
            raise ValueError(
                f"The PointSource at {where(point)} lies on a slit or an inner wall, so it is not "
                "clear into which side it radiates. Move it to one side."
            )
        strength = 2 * np.pi / (corner_angle or np.pi)
    return [IncidentField(source, *material, strength) for material in materials]
