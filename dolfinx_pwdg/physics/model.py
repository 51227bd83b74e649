"""A Helmholtz problem, checked and laid out on the cells and sides of one mesh."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.parallel import count
from dolfinx_pwdg.physics.bytag import boundary_conditions, cell_values, require_facets
from dolfinx_pwdg.physics.conditions import (
    Condition,
    DtN,
    Impedance,
    Medium,
    ModalImpedance,
    Neumann,
)
from dolfinx_pwdg.physics.hosting import (
    Material,
    as_list,
    cells_at,
    host_point_source,
    materials_of,
)
from dolfinx_pwdg.physics.materials import decaying, has_gain, refuse_opposite_densities
from dolfinx_pwdg.physics.rim import exact_circle
from dolfinx_pwdg.physics.sources import HostedSource, PointSource, Source
from dolfinx_pwdg.physics.tables import Flux

IMAGINARY_UNITS = {"+iwt": 1j, "-iwt": -1j}
# The κR from which the cost of the DtN block matters.
_LARGE_CIRCLE = 30
# What a user poses; everything else is worked out from these, once.
_POSED = ("domain", "wavenumber", "boundary", "density", "source", "sources", "convention", "flux")


@dataclass(frozen=True)
class DtNCircle:
    """Where the DtN condition holds; ``mask`` marks its sides."""

    condition: DtN
    mask: Array
    center: complex
    radius: float


def _frozen[T](given: T | Mapping[Any, T]) -> T | Mapping[Any, T]:
    """A copy that cannot be changed in place."""
    return MappingProxyType(dict(given)) if isinstance(given, Mapping) else copy.copy(given)


class Model:
    """What `Helmholtz` knows, without the solvers that stand on it.

    Attributes:
        geometry: The domain, with the DtN circle made exact, and cut open along the inner walls.
        inner_walls: Marks the sides of interior facets that have a condition.
        wavenumbers, densities: For each owned cell.
        conditions, condition_of: The conditions, and each side's index among them, or -1.
        radiating: Marks the sides whose condition acts on the scattered field.
        absorbing: Marks those of them that are not on the DtN circle.
        exterior: The material at those sides, if there is exactly one.
    """

    domain: Domain
    wavenumber: complex | Mapping[Any, complex]
    density: complex | Mapping[Any, complex]
    boundary: Condition | Mapping[Any, Condition]
    sources: list[Source]
    convention: Literal["+iwt", "-iwt"]
    flux: Flux

    def __init__(
        self,
        domain: Domain,
        wavenumber: complex | Mapping[Any, complex],
        boundary: Condition | Mapping[Any, Condition],
        *,
        density: complex | Mapping[Any, complex] = 1.0,
        source: Source | Sequence[Source] | None = None,
        convention: Literal["+iwt", "-iwt"] = "+iwt",
        flux: Flux = Flux(),  # noqa: B008 (it is frozen)
    ) -> None:
        if not isinstance(domain, Domain):
            raise ValueError("Helmholtz needs a Domain; wrap a DOLFINx mesh as Domain(mesh).")
        if not isinstance(convention, str) or convention not in IMAGINARY_UNITS:
            raise ValueError(f'convention must be "+iwt" or "-iwt", not {convention!r}.')
        if not isinstance(flux, Flux):
            raise ValueError(f"flux must be a Flux(alpha, beta, delta), not {flux!r}.")
        vars(self).update(
            wavenumber=_frozen(wavenumber),
            density=_frozen(density),
            boundary=_frozen(boundary),
            sources=as_list(source),
            convention=convention,
            flux=flux,
        )
        self.i = IMAGINARY_UNITS[convention]
        self._lay_out(domain)
        require_facets(domain, boundary)
        self._hosted: list[HostedSource] | None = self.host(self.sources)
        self._boundary_labels = self._labels(domain, self.condition_of >= 0)
        refuse_opposite_densities(self.geometry.sides, self.densities)
        self._warn_of_gain()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _POSED:
            warnings.warn(
                f"Setting {name} is ignored, since a problem does not change once it is posed. "
                "Pose a new Helmholtz(...), which is cheap; for other sources use sweep.",
                stacklevel=2,
            )
        else:
            super().__setattr__(name, value)

    def _lay_out(self, domain: Domain) -> None:
        vars(self)["domain"] = self.geometry = domain
        self.comm: MPI.Comm = domain.comm
        wavenumbers = cell_values(domain, self.wavenumber, "wavenumber")
        self.densities = cell_values(domain, self.density, "density", signed=True)
        self.wavenumbers = decaying(wavenumbers, self.densities, self.i)
        self.conditions, self.condition_of = boundary_conditions(domain, self.boundary)
        self.radiating = self.sides_where([c.radiating for c in self.conditions])
        outer = self.materials(self.radiating.any(axis=1))
        self.exterior = outer[0] if len(outer) == 1 else None
        self.circle = self._find_circle()
        self.absorbing = self.radiating & ~self.circle.mask if self.circle else self.radiating
        self.inner_walls = (self.condition_of >= 0) & (domain.sides.twin_rank >= 0)
        if count(self.comm, self.inner_walls):
            self.geometry = copy.copy(self.geometry)
            self.geometry.sides = Sides(self.comm, self.geometry.sides.patch, self.inner_walls)
        self._material_regions: Array | None = None
        self._hosted = None

    @property
    def hosted(self) -> list[HostedSource]:
        """The problem's own sources, placed in their materials. Collective."""
        if self._hosted is None:
            self._hosted = self.host(self.sources)
        return self._hosted

    def _labels(self, domain: Domain, mask: Array) -> frozenset[int]:
        return touched(domain.sides, domain.sides.patch.side_labels, mask)

    def on(self, domain: Domain) -> Self:
        """The same problem on a refinement of its domain, or of some of its sealed regions."""
        if domain is self.domain:
            return self
        if not domain.lineage.matches(self.domain.lineage):
            raise ValueError(
                "The space belongs to another domain than the problem. Make it with "
                "PlaneWaves(problem.domain, ...), or pose the problem on space.domain."
            )
        if not self._labels(domain, domain.sides.twin_rank < 0) <= self._boundary_labels:
            raise ValueError(
                "The space comes from a solution in which a region was sealed off and left out, "
                "but this problem has no wall there. Make it with PlaneWaves(problem.domain, ...)."
            )
        model = copy.copy(self)
        model._lay_out(domain)
        return model

    def medium(self, cells: Array) -> Medium:
        """The material of some owned cells."""
        return Medium(self.wavenumbers[cells], self.densities[cells], self.flux, self.i)

    def interfaces(self) -> Array:
        """Marks the sides between two materials. Collective."""
        sides = self.geometry.sides
        own = np.stack([self.wavenumbers, self.densities], axis=1)[:, None]
        own = np.broadcast_to(own, (*sides.corners.shape, 2))
        return (sides.across(own) != own).any(axis=2)

    def host(self, sources: Sequence[Source]) -> list[HostedSource]:
        """Place sources in the materials that hold them, or else in the exterior one."""
        walls = self.sides_where([isinstance(c, Neumann | Impedance) for c in self.conditions])
        hosted = []
        for source in sources:
            inside = isinstance(source, PointSource) and host_point_source(
                source, self.geometry.sides, self.wavenumbers, self.densities, walls
            )
            if inside and isinstance(source, PointSource) and count(self.comm, self.absorbing):
                inside = [replace(one, shut_out=self._shut_out(source)) for one in inside]
            hosted += inside or [HostedSource(source, *self._outside_material(source))]
        return hosted

    def _shut_out(self, source: PointSource) -> Array:
        """Marks the Absorbing sides that the source's region of material does not reach."""
        sides = self.geometry.sides
        if self._material_regions is None:
            self._material_regions = regions(sides, self.interfaces())
        own = touched(sides, self._material_regions, cells_at(sides, complex(*source.position)))
        return self.absorbing & ~np.isin(self._material_regions, list(own))[:, None]

    def _outside_material(self, source: Source) -> Material:
        if self.exterior is not None:
            return self.exterior
        if not any(c.radiating or c.drives for c in self.conditions):
            raise ValueError(
                f"{source} comes from outside the mesh but has no way in, so the field would be "
                "zero. Make the outer boundary DtN() or Absorbing(), or move the source inside."
            )
        materials = self.materials()
        if len(materials) > 1:
            raise ValueError(
                f"{source} comes from outside the mesh, where the material is not known. Let a "
                "DtN or Absorbing boundary touch exactly one material."
            )
        return materials[0]

    def materials(self, cells: Array | slice = slice(None)) -> list[Material]:
        """The distinct materials of some cells of all ranks. Collective."""
        return materials_of(self.domain.sides, self.wavenumbers, self.densities, cells)

    def made_of(self, wavenumber: complex, density: complex) -> Array:
        """Marks the owned cells of one material."""
        return (self.wavenumbers == wavenumber) & (self.densities == density)

    def sides_where(self, flags: list[bool]) -> Array:
        """Marks the sides whose condition has its flag set."""
        return np.array([*flags, False])[self.condition_of]

    def _find_circle(self) -> DtNCircle | None:
        found = {c for c in self.conditions if isinstance(c, DtN)}
        if not found:
            return None
        if len(found) > 1:
            raise ValueError("The arcs of a DtN circle differ in their modes. Give all the same.")
        mask = self.sides_where([isinstance(c, DtN) for c in self.conditions])
        if not count(self.comm, mask):
            return None
        self.geometry, center, radius = exact_circle(self.domain, mask)
        materials = self.materials(mask.any(axis=1))
        if len(materials) > 1:
            raise ValueError(
                "The DtN boundary touches more than one material, but the medium beyond it must "
                "be uniform. Enlarge the circle until one material lines it."
            )
        self.exterior = materials[0]
        condition = found.pop()
        if condition.modes is None and abs(self.exterior[0]) * radius > _LARGE_CIRCLE:
            condition = ModalImpedance()
            self.conditions = [condition if isinstance(c, DtN) else c for c in self.conditions]
        return DtNCircle(condition, mask, center, radius)

    def _warn_of_gain(self) -> None:
        loss = "negative" if self.convention == "+iwt" else "positive"
        complaints = [
            f"The wavenumber {k:g} with density {rho:g} means gain (a lossy medium has a {loss} "
            "Im κ and Im ρ)"
            for k, rho in self.materials()
            if has_gain(k, rho, self.i)
        ] + [
            f"The admittance {c.admittance:g} means gain (a wall that absorbs has a positive real "
            "part)"
            for c in self.conditions
            if isinstance(c, Impedance) and c.admittance.real < 0
        ]
        for complaint in complaints:
            warnings.warn(
                f'{complaint} under convention="{self.convention}". If that is not meant, change '
                "the sign or the convention.",
                stacklevel=3,
            )
