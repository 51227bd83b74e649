"""A Helmholtz problem, checked and laid out on the cells and sides of one mesh."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.regions import touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.geometry.tag_tables import cell_values
from dolfinx_pwdg.physics.boundary import boundary_conditions, sides_where
from dolfinx_pwdg.physics.conditions import Condition, Medium
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.materials import Material, decaying, interfaces, materials_of
from dolfinx_pwdg.physics.open_boundaries.finding import find_radiation_boundaries
from dolfinx_pwdg.physics.open_boundaries.stretches import Lines
from dolfinx_pwdg.physics.periodic import PeriodicPair, find_pairs
from dolfinx_pwdg.physics.placement import Placement
from dolfinx_pwdg.physics.radiation import RadiationBoundary, modal_sides
from dolfinx_pwdg.physics.sources import IncidentField, Source
from dolfinx_pwdg.physics.volume_source import with_incident_fields
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count

IMAGINARY_UNITS = {"+iwt": 1j, "-iwt": -1j}


class ByTag(NamedTuple):
    """The coefficients and the conditions as a user gives them, which hold on any refinement.

    Attributes:
        wavenumber, density: Each is a number, or a table of numbers by cell tag.
        boundary: One condition, or a table of conditions by facet tag.
        gradings: The profiles of any graded materials. In the two tables above, a constant stands
            in for each profile.
        leak: The `Cut.leak` of all cuts. It is 0 except while the limit at a cut-off is computed.
    """

    wavenumber: Any
    density: Any
    boundary: Condition | Mapping[Any, Condition]
    gradings: tuple[Any, ...] = ()
    leak: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A problem on one mesh, as `lay_out` makes it.

    Arrays over cells cover the cells that this rank owns. Arrays over sides have the shape
    ``(cells, S)``, where S is the number of sides of a cell.

    Attributes:
        domain: The mesh as it was given.
        geometry: The domain with its DtN circles made exact, and slit along the inner walls.
        by_tag: The user's coefficients and conditions.
        sources: The sources, which act together.
        flux: The parameters of the numerical fluxes.
        i: The imaginary unit, with the sign of the time convention.
        wavenumbers, densities: The κ and ρ of each cell.
        conditions: The boundary conditions.
        condition_of: The index of each side's condition in that list, or -1 if it has none.
        inner_walls: Marks the sides of interior facets that have a condition.
        radiating: Marks the sides whose condition acts on the scattered field.
        radiation: The radiation boundaries, on which the condition acts mode by mode.
        absorbing: Marks the radiating sides that belong to no radiation boundary.
        periodic: The pairs of periodic sides, with the Bloch phases that the sources set.
        exterior: The material of the free space beyond the mesh, if there is exactly one.
        wall_labels: The labels of the sides that have a condition on the mesh first posed.
    """

    domain: Domain
    geometry: Domain
    by_tag: ByTag
    sources: list[Source]
    flux: Flux
    i: complex
    wavenumbers: Array
    densities: Array
    conditions: list[Condition]
    condition_of: Array
    inner_walls: Array
    radiating: Array
    radiation: list[RadiationBoundary]
    absorbing: Array
    periodic: list[PeriodicPair]
    exterior: Material | None
    wall_labels: frozenset[int]

    @property
    def comm(self) -> MPI.Comm:
        """The ranks that share the mesh."""
        return self.domain.comm

    def on(self, domain: Domain) -> "Model":
        """Return the problem on a refinement of its domain, or of some of its sealed regions."""
        if domain is self.domain:
            return self
        if not domain.lineage.matches(self.domain.lineage):
            raise ValueError(
                "The space belongs to another domain than the problem. Make it with "
                "PlaneWaves(problem.domain, ...), or pose the problem on space.domain."
            )
        if not _labels(domain, domain.sides.neighbour_rank < 0) <= self.wall_labels:
            raise ValueError(
                "The space comes from a solution in which a region was sealed off and left out, "
                "but this problem has no wall there. Make it with PlaneWaves(problem.domain, ...)."
            )
        return lay_out(domain, self.by_tag, self.sources, self.flux, self.i, self.wall_labels)

    def lit_by(self, sources: list[Source]) -> "Model":
        """Return the problem with other sources, and with their Bloch phases. Collective."""
        return lay_out(self.domain, self.by_tag, sources, self.flux, self.i, self.wall_labels)

    def with_leak(self, leak: float) -> "Model":
        """Return the problem with this `Cut.leak` on all cuts. Collective."""
        by_tag = self.by_tag._replace(leak=leak)
        return lay_out(self.domain, by_tag, self.sources, self.flux, self.i, self.wall_labels)

    @property
    def opaque(self) -> list[RadiationBoundary]:
        """The radiation boundaries that are not transparent, and so act on incident fields too."""
        return [boundary for boundary in self.radiation if not boundary.transparent]

    def needs_dolfinx(self, cases: Sequence[list[Source]]) -> bool:
        """Return whether there is a graded material, a user's form or a volume source."""
        foreign = self.by_tag.gradings or any(c.foreign for c in self.conditions)
        return bool(foreign) or any(len(with_incident_fields(case)) < len(case) for case in cases)

    def require_constant(self, cases: Sequence[list[Source]]) -> None:
        """Raise ValueError if the problem `needs_dolfinx`, since plane waves cannot solve it."""
        if self.needs_dolfinx(cases):
            raise ValueError(
                "A space of plane waves cannot hold a graded material, a VolumeSource or a Coupled "
                "form. Use solve(tol=...), which adds Lagrange elements where they are needed."
            )

    def medium(self, cells: Array) -> Medium:
        """Return the `Medium` of some owned cells."""
        return Medium(self.wavenumbers[cells], self.densities[cells], self.flux, self.i)

    def materials(self, cells: Array | slice = slice(None)) -> list[Material]:
        """Return the distinct materials of the chosen cells of all ranks. Collective."""
        return materials_of(self.domain.sides, self.wavenumbers, self.densities, cells)

    def made_of(self, wavenumber: complex, density: complex) -> Array:
        """Mark the owned cells of one material."""
        return (self.wavenumbers == wavenumber) & (self.densities == density)

    def interfaces(self) -> Array:
        """Mark the sides between two materials. Collective."""
        return interfaces(self.geometry.sides, self.wavenumbers, self.densities)

    def sides_where(self, flags: list[bool]) -> Array:
        """Mark the sides whose condition is flagged, given one flag for each of `conditions`."""
        return sides_where(self.condition_of, flags)

    def place_sources(self, sources: Sequence[Source]) -> list[IncidentField]:
        """Return the incident fields of some sources, each in its material. Collective."""
        return self._placement.incident_fields(with_incident_fields(sources))

    @cached_property
    def incident_fields(self) -> list[IncidentField]:
        """The incident fields of the problem's own sources. Collective."""
        return self.place_sources(self.sources)

    @cached_property
    def _placement(self) -> Placement:
        return Placement(
            domain=self.geometry,
            wavenumbers=self.wavenumbers,
            densities=self.densities,
            walls=self.sides_where([c.admits_point_source for c in self.conditions]),
            absorbing=self.absorbing,
            opaque=self.opaque,
            exterior=self.exterior,
            has_inlet=any(c.radiating or c.drives for c in self.conditions),
        )


def lay_out(
    domain: Domain,
    by_tag: ByTag,
    sources: list[Source],
    flux: Flux,
    i: complex,
    wall_labels: frozenset[int] | None = None,
) -> Model:
    """Give each cell its material and each side its condition. Collective.

    Args:
        domain: The mesh.
        by_tag: The user's coefficients and conditions.
        sources: The sources, whose plane waves set the Bloch phases.
        flux: The parameters of the numerical fluxes.
        i: The imaginary unit, with the sign of the time convention.
        wall_labels: The `Model.wall_labels` of the mesh first posed, or None if this is that mesh.
    """
    wavenumbers = cell_values(domain, by_tag.wavenumber, "wavenumber")
    densities = cell_values(domain, by_tag.density, "density", signed=True)
    wavenumbers = decaying(wavenumbers, densities, i)
    conditions, tags, condition_of = boundary_conditions(domain, by_tag.boundary)
    inner_walls = (condition_of >= 0) & (domain.sides.neighbour_rank >= 0)
    radiating = sides_where(condition_of, [c.radiating for c in conditions])
    geometry = _cut_open(domain, inner_walls)

    radiation: list[RadiationBoundary] = []
    periodic: list[PeriodicPair] = []
    if any(c.modal or c.pairing for c in conditions):
        sides = geometry.sides
        subdomain_boundary = Boundary(
            sides, (sides.neighbour_rank < 0) | interfaces(sides, wavenumbers, densities)
        )
        names = ["" if tag is ... else f" {tag!r}" for tag in tags]
        own, *materials = map(subdomain_boundary.gather, (condition_of, wavenumbers, densities))
        lines = Lines(subdomain_boundary, conditions, own, names, materials[0], materials[1], i)
        periodic = find_pairs(lines, sources)
        exact, radiation = find_radiation_boundaries(domain, lines, periodic)
        radiation = [boundary.with_leak(by_tag.leak) for boundary in radiation]
        geometry = geometry if exact is domain else _cut_open(exact, inner_walls)
    # A radiation boundary may have replaced the user's condition by `ModalImpedance`.
    for boundary in radiation:
        condition_of[boundary.mask] = len(conditions)
        conditions = [*conditions, boundary.condition]

    absorbing = radiating & ~modal_sides(domain.sides, radiation)
    free_space = [b for b in radiation if b.transparent or b.ground]
    facing = modal_sides(domain.sides, free_space) if free_space else absorbing
    outer = materials_of(domain.sides, wavenumbers, densities, facing.any(axis=1))
    return Model(
        domain=domain,
        geometry=geometry,
        by_tag=by_tag,
        sources=sources,
        flux=flux,
        i=i,
        wavenumbers=wavenumbers,
        densities=densities,
        conditions=conditions,
        condition_of=condition_of,
        inner_walls=inner_walls,
        radiating=radiating,
        radiation=radiation,
        periodic=periodic,
        absorbing=absorbing,
        exterior=outer[0] if len(outer) == 1 else None,
        wall_labels=_labels(domain, condition_of >= 0) if wall_labels is None else wall_labels,
    )


def _cut_open(domain: Domain, inner_walls: Array) -> Domain:
    """Return the domain with a slit along each inner wall. Collective."""
    if count(domain.comm, inner_walls):
        domain = copy.copy(domain)
        domain.sides = Sides(domain.comm, domain.sides.patch, inner_walls)
    return domain


def _labels(domain: Domain, mask: Array) -> frozenset[int]:
    return touched(domain.sides, domain.sides.patch.side_labels, mask)


def boundary_of(model: Model) -> Boundary:
    """Return the arcs of all walls and of all interfaces between materials. Collective."""
    sides = model.geometry.sides
    return Boundary(sides, (sides.neighbour_rank < 0) | model.interfaces())
