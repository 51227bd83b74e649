"""Deciding in which material each source lives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.incidence import ON_FACET, cells_at, sides_at
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.parallel import count
from dolfinx_pwdg.physics.materials import Material, interfaces, materials_of
from dolfinx_pwdg.physics.sources import FreeField, PointSource, Source
from dolfinx_pwdg.userdata import where


@dataclass(frozen=True, eq=False)
class Placement:
    """What decides where a source lives. Its methods are collective.

    Attributes:
        wavenumbers, densities: For each owned cell.
        walls: Marks the boundary sides on which a point source may lie.
        absorbing: Marks the sides with a local radiation condition.
        exterior: The material beyond the radiating sides, if there is exactly one.
        has_inlet: Whether any condition radiates or has data.
    """

    sides: Sides
    wavenumbers: Array
    densities: Array
    walls: Array
    absorbing: Array
    exterior: Material | None
    has_inlet: bool

    def free_fields(self, sources: Sequence[Source]) -> list[FreeField]:
        """Place sources in the materials that hold them, or else in the exterior one."""
        fields = []
        for source in sources:
            inside = self._inside(source) if isinstance(source, PointSource) else []
            fields += inside or [FreeField(source, *self._outside_material(source))]
        return fields

    def _inside(self, source: PointSource) -> list[FreeField]:
        sides = self.sides
        fields = _point_source_fields(source, sides, self.wavenumbers, self.densities, self.walls)
        if not fields or not count(sides.comm, self.absorbing):
            return fields
        own = touched(sides, self._regions, cells_at(sides, complex(*source.position)))
        unreached = self.absorbing & ~np.isin(self._regions, list(own))[:, None]
        return [replace(field, unreached=unreached) for field in fields]

    @cached_property
    def _regions(self) -> Array:
        """For each cell, the number of its connected region of one material."""
        return regions(self.sides, interfaces(self.sides, self.wavenumbers, self.densities))

    def _outside_material(self, source: Source) -> Material:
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
    source: PointSource, sides: Sides, wavenumbers: Array, densities: Array, walls: Array
) -> list[FreeField]:
    """One entry for each material that touches the source; none if it is outside the mesh.

    ``walls`` marks the boundary sides on which a source may lie. There all its flux enters
    the interior angle ω, which is π on a smooth wall, so its free field is scaled by ``2π / ω``.
    """
    point = complex(*source.position)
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
            f"The PointSource at {where(point)} lies on a Dirichlet, DtN or Absorbing boundary. "
            "Move it off; it may lie on a Neumann or Impedance wall."
        )
    strength = 1.0
    if wall_sides := sides.comm.allreduce(int(on_boundary.sum())):
        opening = sides.comm.allreduce(float(sides.angles[at_corner].sum()))
        if wall_sides > (2 if opening else 1):
            raise ValueError(
                f"The PointSource at {where(point)} lies on a slit or an inner wall, so it is not "
                "clear into which side it radiates. Move it to one side."
            )
        strength = 2 * np.pi / (opening or np.pi)
    return [FreeField(source, *material, strength) for material in materials]
