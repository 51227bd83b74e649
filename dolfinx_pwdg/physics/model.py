"""A Helmholtz problem, checked and laid out on the cells and sides of one mesh."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.bytag import boundary_conditions, cell_values
from dolfinx_pwdg.physics.conditions import (
    Condition,
    DtN,
    Impedance,
    Medium,
    ModalImpedance,
    Neumann,
)
from dolfinx_pwdg.physics.hosting import Material, as_list, host_point_source, materials_of
from dolfinx_pwdg.physics.materials import decaying, has_gain, refuse_opposite_densities
from dolfinx_pwdg.physics.rim import exact_circle
from dolfinx_pwdg.physics.sources import HostedSource, PointSource, Source
from dolfinx_pwdg.physics.tables import Flux

IMAGINARY_UNITS = {"+iwt": 1j, "-iwt": -1j}
# The κR from which the cost of the DtN block matters.
_LARGE_CIRCLE = 30


@dataclass(frozen=True)
class DtNCircle:
    """Where the DtN condition holds; ``mask`` marks its sides."""

    condition: DtN
    mask: Array
    center: complex
    radius: float


class Model:
    """What `Helmholtz` knows, without the solvers that stand on it.

    Attributes:
        geometry: The domain, with the DtN circle made exact.
        wavenumbers, densities: For each owned cell.
        conditions, condition_of: The conditions, and each side's index among them, or -1.
        radiating: Marks the sides whose condition acts on the scattered field.
        exterior: The material at those sides, if there is exactly one.
        hosted: The sources, placed in their materials.
    """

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
        self.wavenumber, self.density, self.boundary = map(
            copy.copy, (wavenumber, density, boundary)
        )
        self.convention, self.flux, self.sources = convention, flux, as_list(source)
        self.i = IMAGINARY_UNITS[convention]
        self._lay_out(domain)
        refuse_opposite_densities(self.geometry.sides, self.densities)
        self._warn_of_gain()

    def _lay_out(self, domain: Domain) -> None:
        self.domain = self.geometry = domain
        self.comm: MPI.Comm = domain.comm
        wavenumbers = cell_values(domain, self.wavenumber, "wavenumber")
        self.densities = cell_values(domain, self.density, "density", signed=True)
        self.wavenumbers = decaying(wavenumbers, self.densities, self.i)
        self.conditions, self.condition_of = boundary_conditions(domain, self.boundary)
        self.radiating = self._sides_where([c.radiating for c in self.conditions])
        outer = self.materials(self.radiating.any(axis=1))
        self.exterior = outer[0] if len(outer) == 1 else None
        self.circle = self._find_circle()
        self.hosted = self.host(self.sources)

    def on(self, domain: Domain) -> Self:
        """The same problem on a refinement of its domain."""
        if domain is self.domain:
            return self
        if not domain.lineage.matches(self.domain.lineage):
            raise ValueError(
                "The space belongs to another domain than the problem. Make it with "
                "PlaneWaves(problem.domain, ...), or pose the problem on space.domain."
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
        walls = self._sides_where([isinstance(c, Neumann | Impedance) for c in self.conditions])
        hosted = []
        for source in sources:
            inside = isinstance(source, PointSource) and host_point_source(
                source, self.geometry.sides, self.wavenumbers, self.densities, walls
            )
            hosted += inside or [HostedSource(source, *self._outside_material(source))]
        return hosted

    def _outside_material(self, source: Source) -> Material:
        if self.exterior is not None:
            return self.exterior
        if not any(c.radiating or getattr(c, "g", 0) != 0 for c in self.conditions):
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

    def _sides_where(self, flags: list[bool]) -> Array:
        return np.array([*flags, False])[self.condition_of]

    def _find_circle(self) -> DtNCircle | None:
        found = {c for c in self.conditions if isinstance(c, DtN)}
        if not found:
            return None
        if len(found) > 1:
            raise ValueError("The arcs of a DtN circle differ in their modes. Give all the same.")
        mask = self._sides_where([isinstance(c, DtN) for c in self.conditions])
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
