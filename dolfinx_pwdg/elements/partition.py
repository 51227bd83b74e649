"""Merging cells into elements: one for each connected region of one material, and lenses."""

import copy

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.elements.lenses import Lenses
from dolfinx_pwdg.elements.thin_walls import pinches, thin_faces
from dolfinx_pwdg.geometry.outline import Outline
from dolfinx_pwdg.geometry.regions import regions
from dolfinx_pwdg.parallel import count
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import modal_sides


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
        outline, numbers = Outline(sides, barriers), regions(sides, interfaces)
        walls = (outline.opposite < 0) & ~outline.gather(circle)
        faces = thin_faces(outline, walls, outline.gather(model.wavenumbers))
        if len(pinched := pinches(outline, outline.gather(numbers))) or faces:
            lenses = Lenses(sides, outline, barriers, circle, numbers)
            barriers = barriers | lenses.seams(faces, pinched)
            outline, numbers = Outline(sides, barriers), regions(sides, barriers)
        self.outline = outline
        # Numbered by their first arcs, the elements do not depend on how the cells are dealt out.
        own = outline.gather(numbers)
        self._firsts = firsts = np.sort(np.unique(own, return_index=True)[1])
        renumbered = np.argsort(own[firsts])
        self.of_cells: Array = renumbered[numbers]
        on_circle = outline.gather(circle)
        self.of_arcs = np.where(on_circle, -1, renumbered[own])
        self.conditions = outline.gather(model.condition_of)
        self.wavenumbers = outline.gather(model.wavenumbers)[firsts]
        self.densities = outline.gather(model.densities)[firsts]
        self.unbounded = np.isin(own[firsts], own[on_circle])
        self._facing = np.where(outline.opposite < 0, np.arange(len(outline)), outline.opposite)
        for pair, side, arcs in periodic_sides(model.periodic, self.conditions):
            middles = outline.points(arcs, np.array([0.5]))[:, 0]
            self._facing[arcs] = pair.partners(outline, self.conditions, side, middles)[0]

    def with_materials_of(self, model: Model) -> "Partition | None":
        """For a problem on the same cells; None if interfaces or densities differ. Collective."""
        if count(model.comm, model.densities != self.densities[self.of_cells]):
            return None
        result = copy.copy(self)
        result.wavenumbers = self.outline.gather(model.wavenumbers)[self._firsts]
        differ = count(model.comm, model.wavenumbers != result.wavenumbers[self.of_cells])
        return None if differ else result

    def __len__(self) -> int:
        return len(self.wavenumbers)

    def is_seam(self, arcs: Array) -> Array:
        """Marks those of some arcs that have one material on both sides."""
        left, right = self.of_arcs[arcs], self.across(arcs)
        same = self.wavenumbers[left] == self.wavenumbers[right]
        return same & (self.densities[left] == self.densities[right]) & (self.conditions[arcs] < 0)

    def across(self, arcs: Array) -> Array:
        """The element on the right of these arcs or at their partners; on a wall, their own."""
        return self.of_arcs[self._facing[arcs]]
