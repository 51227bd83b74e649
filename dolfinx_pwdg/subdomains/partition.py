"""Merging cells into elements: one for each connected region of one material, and lenses."""

import copy

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.regions import regions
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.subdomains.auxiliary import AuxiliarySubdomains
from dolfinx_pwdg.subdomains.thin_walls import pinches, thin_faces
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


class Partition:
    """The elements of a problem, and the arcs that bound them. Making one is collective.

    The element that a transparent boundary closes runs on to infinity, since its functions are
    outgoing. Only ``of_cells`` differs between the ranks.

    Attributes:
        outline: The walls, the interfaces, and the seams of the lenses.
        of_cells: The element of each owned cell.
        of_arcs: The element on the left of each arc, or -1 on a transparent boundary.
        conditions: Each arc's index among the model's conditions, or -1 on an interface.
        wavenumbers, densities, unbounded: For each element.
    """

    def __init__(self, model: Model) -> None:
        sides, interfaces = model.geometry.sides, model.interfaces()
        barriers, circle = (
            (sides.neighbour_rank < 0) | interfaces,
            modal_sides(sides, [b for b in model.radiation if b.transparent]),
        )
        boundary, numbers = Boundary(sides, barriers), regions(sides, interfaces)
        walls = (boundary.opposite < 0) & ~boundary.gather(circle)
        faces = thin_faces(boundary, walls, boundary.gather(model.wavenumbers))
        if len(pinched := pinches(boundary, boundary.gather(numbers))) or faces:
            lenses = AuxiliarySubdomains(sides, boundary, barriers, circle, numbers)
            barriers = barriers | lenses.seams(faces, pinched)
            boundary, numbers = Boundary(sides, barriers), regions(sides, barriers)
        self.boundary = boundary
        # Numbered by their first arcs, the elements do not depend on how the cells are dealt out.
        own = boundary.gather(numbers)
        self._firsts = firsts = np.sort(np.unique(own, return_index=True)[1])
        renumbered = np.argsort(own[firsts])
        self.of_cells: Array = renumbered[numbers]
        on_circle = boundary.gather(circle)
        self.of_arcs = np.where(on_circle, -1, renumbered[own])
        self.conditions = boundary.gather(model.condition_of)
        self.wavenumbers = boundary.gather(model.wavenumbers)[firsts]
        self.densities = boundary.gather(model.densities)[firsts]
        self.unbounded = np.isin(own[firsts], own[on_circle])
        self._facing = np.where(boundary.opposite < 0, np.arange(len(boundary)), boundary.opposite)
        for pair, side, arcs in periodic_sides(model.periodic, self.conditions):
            middles = boundary.points(arcs, np.array([0.5]))[:, 0]
            self._facing[arcs] = pair.partners(boundary, self.conditions, side, middles)[0]

    def with_materials_of(self, model: Model) -> "Partition | None":
        """For a problem on the same cells; None if interfaces or densities differ. Collective."""
        if count(model.comm, model.densities != self.densities[self.of_cells]):
            return None
        result = copy.copy(self)
        result.wavenumbers = self.boundary.gather(model.wavenumbers)[self._firsts]
        differ = count(model.comm, model.wavenumbers != result.wavenumbers[self.of_cells])
        return None if differ else result

    def __len__(self) -> int:
        return len(self.wavenumbers)

    def is_artificial(self, arcs: Array) -> Array:
        """Marks those of some arcs that have one material on both sides."""
        left, right = self.of_arcs[arcs], self.across(arcs)
        same = self.wavenumbers[left] == self.wavenumbers[right]
        return same & (self.densities[left] == self.densities[right]) & (self.conditions[arcs] < 0)

    def across(self, arcs: Array) -> Array:
        """The element on the right of these arcs or at their partners; on a wall, their own."""
        return self.of_arcs[self._facing[arcs]]
