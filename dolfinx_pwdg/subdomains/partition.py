"""This module merges cells into subdomains, each of one material and one kind of space."""

import copy
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.regions import regions
from dolfinx_pwdg.physics.media import borders
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.subdomains.auxiliary import AuxiliarySubdomains
from dolfinx_pwdg.subdomains.thin_walls import SHARPEST, pinches, thin_faces
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count

# This is the kind of the cells that DOLFINx assembles. All other kinds are Trefftz spaces.
LAGRANGE = -1


class CellKinds(NamedTuple):
    """The kind of local space on each owned cell. Every attribute has shape ``(cells,)``.

    Attributes:
        numbers: The index of the kind, or `LAGRANGE`.
        per_cell: Marks the cells that are to be subdomains of their own.
        outgoing: Marks the cells whose functions radiate from source points outside them.
    """

    numbers: Array
    per_cell: Array
    outgoing: Array


class Partition:
    """The subdomains of a problem, and the mesh skeleton between them. Making one is collective.

    A subdomain of outgoing functions that a transparent boundary closes runs on to infinity, so
    that boundary carries no residual. Only ``of_cells`` differs between the ranks.

    Attributes:
        boundary: The arcs of the mesh skeleton: walls, and both sides of every interface.
        of_cells: The subdomain of each owned cell.
        of_arcs: The Trefftz subdomain on the left of each arc, or -1 if the arc has no residual.
        conditions: Each arc's index among the model's conditions, or -1 on an interface.
        coupling: Marks the arcs that have Lagrange elements on their right.
        two_sided: Marks the arcs that have another Trefftz subdomain on their right.
        prescribes_value: Marks the arcs whose residual holds u alone.
        radiation: The radiation boundaries that have a residual.
        wavenumbers, densities, kinds, unbounded: An entry for each subdomain.
    """

    def __init__(self, model: Model, kinds: CellKinds) -> None:
        sides, comm = model.geometry.sides, model.comm
        inner = model.interfaces() | borders(sides, kinds.numbers) | kinds.per_cell[:, None]
        barriers = (sides.neighbour_rank < 0) | inner
        trefftz = kinds.numbers != LAGRANGE
        passing = [
            boundary
            for boundary in model.radiation
            if boundary.transparent and not count(comm, boundary.mask[~kinds.outgoing])
        ]
        self.radiation = [
            boundary
            for boundary in model.radiation
            if boundary not in passing and count(comm, boundary.mask[trefftz])
        ]
        circle, coupling = modal_sides(sides, passing), borders(sides, trefftz)

        boundary, numbers = Boundary(sides, barriers), regions(sides, inner)
        walls = ((boundary.opposite < 0) | boundary.gather(coupling)) & ~boundary.gather(circle)
        outgoing = boundary.gather(kinds.outgoing)
        faces = thin_faces(boundary, walls & outgoing, boundary.gather(model.wavenumbers))
        pinched = pinches(boundary, boundary.gather(numbers))
        if len(pinched := pinched[outgoing[pinched]]) or faces:
            auxiliary = AuxiliarySubdomains(sides, boundary, barriers, circle, numbers)
            barriers = barriers | auxiliary.artificial_interfaces(faces, pinched)
            boundary, numbers = Boundary(sides, barriers), regions(sides, barriers)
        self.boundary = boundary

        # Numbered by their first arcs, the subdomains do not depend on how the cells are dealt out.
        own = boundary.gather(numbers)
        self._firsts = firsts = np.sort(np.unique(own, return_index=True)[1])
        renumbered = np.argsort(own[firsts])
        self.of_cells: Array = renumbered[numbers]
        on_circle, of_kind = boundary.gather(circle), boundary.gather(kinds.numbers)
        self.of_arcs = np.where(on_circle | (of_kind == LAGRANGE), -1, renumbered[own])
        self.conditions = boundary.gather(model.condition_of)
        self.wavenumbers = boundary.gather(model.wavenumbers)[firsts]
        self.densities = boundary.gather(model.densities)[firsts]
        self.kinds, self.unbounded = of_kind[firsts], np.isin(own[firsts], own[on_circle])

        self.coupling = boundary.gather(coupling) & (of_kind != LAGRANGE)
        self.two_sided = (boundary.opposite >= 0) & ~self.coupling
        fixed = np.array([*(c.prescribes_value for c in model.conditions), False])
        self.prescribes_value = fixed[self.conditions] | self.coupling
        self._facing = np.where(self.two_sided, boundary.opposite, np.arange(len(boundary)))
        for pair, side, arcs in periodic_sides(model.periodic, self.conditions):
            middles = boundary.points(arcs, np.array([0.5]))[:, 0]
            self._facing[arcs] = pair.partners(boundary, self.conditions, side, middles)[0]

    def with_materials_of(self, model: Model) -> "Partition | None":
        """Return the partition for other wavenumbers on the same cells. Collective.

        The result is None if the model has other interfaces or other densities.
        """
        if count(model.comm, model.densities != self.densities[self.of_cells]):
            return None
        result = copy.copy(self)
        result.wavenumbers = self.boundary.gather(model.wavenumbers)[self._firsts]
        result.radiation = [
            boundary
            for boundary in model.radiation
            if count(model.comm, boundary.mask[~self.unbounded[self.of_cells]])
            or not boundary.transparent
        ]
        differ = count(model.comm, model.wavenumbers != result.wavenumbers[self.of_cells])
        return None if differ else result

    def __len__(self) -> int:
        return len(self.wavenumbers)

    @property
    def cusps(self) -> Array:
        """The points at which a Trefftz subdomain ends in a cusp along an interface."""
        boundary = self.boundary
        beside = self.two_sided | self.two_sided[boundary.preceding]
        return boundary.starts[(boundary.angles < SHARPEST) & beside & (self.of_arcs >= 0)]

    def is_artificial(self, arcs: Array) -> Array:
        """Mark the given arcs that lie between two Trefftz subdomains of one material."""
        left, right = self.of_arcs[arcs], self.across(arcs)
        same = self.wavenumbers[left] == self.wavenumbers[right]
        return same & (self.densities[left] == self.densities[right]) & self.two_sided[arcs]

    def across(self, arcs: Array) -> Array:
        """Return the Trefftz subdomain that faces each of some arcs, or else the arc's own."""
        return self.of_arcs[self._facing[arcs]]
