"""This module makes room for source points behind a thin wall, by an auxiliary subdomain.

The auxiliary subdomain covers one face of the wall. The sources of the subdomain round a screen can
then lie inside the auxiliary one, whose own sources lie outside it. The *artificial interface*
between the two runs along facets, and has the same material on both sides. A region that meets
itself in a point, as on a chessboard, gets an auxiliary subdomain there for the same reason.
"""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.subdomains.thin_walls import Face
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.parallel import count

# An auxiliary subdomain reaches from its face by at most this share of the distance from a tip, so
# that it opens at 53° there.
_OF_TIP = 0.8
# It reaches by at most this share of the length of the face, so that it stays slender.
_OF_FACE = 0.15
# It reaches by at most this share of the distance from other walls, so that it stays clear of them.
_OF_CLEARANCE = 0.7
# Distances from an arc are measured to its points at these parameters.
_SAMPLES = (np.arange(8) + 0.5) / 8
# An artificial interface is smooth after a few rounds. This bound only ends a growth along another
# wall.
_MOST_ROUNDS = 20


class AuxiliarySubdomains:
    """This class chooses the cells of the auxiliary subdomains. Its methods are collective.

    The choice does not depend on how the cells are distributed.

    Args:
        sides: The cells.
        boundary: The walls and the interfaces.
        barriers: A mask of their sides, ``(cells, S)``.
        circle: A mask of the sides on the DtN circle, which the subdomain of a face may not touch.
        numbers: The region of each cell.
    """

    def __init__(
        self, sides: Sides, boundary: Boundary, barriers: Array, circle: Array, numbers: Array
    ) -> None:
        if (boundary.opposite >= 0).any():
            # The mesh is cut open, so that the fan of cells at a vertex ends at an interface as it
            # does at a wall.
            sides = Sides(sides.comm, sides.patch, barriers)
        self._sides, self._boundary, self._barriers = sides, boundary, barriers
        self._numbers, self._regions = numbers, boundary.gather(numbers)
        # Unlike the boundary's own numbers of vertices, these differ on the two faces of a screen.
        self._vertices = boundary.gather(sides.vertices)
        self._at_circle = self._fans(self._vertices[boundary.gather(circle)])
        self._on_circle = circle.any(axis=1)
        self._points = boundary.points(np.arange(len(boundary)), _SAMPLES)

    def artificial_interfaces(self, faces: list[Face], pinches: Array) -> Array:
        """Mark the sides ``(cells, S)`` that lie on the artificial interfaces.

        Args:
            faces: The faces that are to be parted from those behind them, where the mesh has room.
            pinches: The arcs whose first vertex is to get an auxiliary subdomain of its cells.
        """
        labels = np.zeros(len(self._numbers), dtype=int)
        for number, arc in enumerate(pinches, 1 + len(faces)):
            fan = self._fans(self._vertices[[arc]])
            # A fan that touches the circle only at a vertex is taken. The solver then falls back on
            # plane waves at once, and does not stall first.
            if not count(self._sides.comm, fan & self._on_circle):
                labels[fan] = number
        for number, face in enumerate(faces, 1):
            of_arcs = self._boundary.gather(labels)
            if (of_arcs[face.arcs] == of_arcs[face.behind]).any():
                labels[self._cells_before(face, labels)] = number
        own = np.broadcast_to(labels[:, None], self._barriers.shape)
        return (own != self._sides.across(own)) & ~self._barriers

    def _fans(self, vertices: Array) -> Array:
        """Mark the cells that have one of these vertices."""
        return np.isin(self._sides.vertices, vertices).any(axis=1)

    def _cells_before(self, face: Face, labels: Array) -> Array:
        """Mark the cells of a face's auxiliary subdomain, or none if the mesh has no room for one.

        The ``labels`` number the earlier auxiliary subdomains, and are 0 on all other cells.
        """
        sides, boundary, tips = self._sides, self._boundary, self._vertices[face.tips]

        def beside(arcs: Array) -> Array:
            """Mark the cells on some arcs, and all cells at their vertices other than the tips."""
            marks = np.isin(np.arange(len(boundary)), arcs)
            ends = self._vertices[np.append(arcs, boundary.following[arcs])]
            on_arcs = boundary.sum_in_cells(marks[:, None].astype(int))[:, 0] > 0
            return on_arcs | self._fans(np.setdiff1d(ends, tips))

        same = self._numbers == self._regions[face.arcs[0]]
        core = beside(face.arcs) & same
        allowed = same & ~self._at_circle & ~beside(face.behind)
        if count(sides.comm, core & ~allowed):
            return np.zeros_like(core)
        # The new subdomain takes from an earlier one only the cells that it must have.
        allowed &= core | (labels == 0)
        chosen = self._smoothed(core | self._near(face, allowed), core, allowed, tips)
        pieces = regions(sides, self._barriers | ~chosen[:, None] | ~self._beside(chosen))
        return np.isin(pieces, list(touched(sides, pieces, core)))

    def _near(self, face: Face, allowed: Array) -> Array:
        """Mark the allowed cells whose centres lie in front of a face, and within its reach."""
        boundary, points = self._boundary, self._points[face.arcs].ravel()
        widest = _OF_FACE * boundary.lengths[face.arcs].sum()
        middle, centers = points.mean(), self._sides.centers
        radius = np.abs(points - middle).max() + widest
        cells = np.flatnonzero(allowed & (np.abs(centers - middle) < radius))
        z = centers[cells]
        distances, nearest = KDTree(as_rows(points)).query(as_rows(z))
        normals = boundary.normals(face.arcs, _SAMPLES).ravel()[nearest]
        reach = (
            np.abs(z[:, None] - boundary.starts[face.tips]).min(axis=1, initial=np.inf) * _OF_TIP
        )
        others = np.setdiff1d(np.arange(len(boundary)), np.append(face.arcs, face.behind))
        if len(others):
            tree = KDTree(as_rows(self._points[others].ravel()))
            reach = np.minimum(reach, _OF_CLEARANCE * tree.query(as_rows(z))[0])
        in_front = ((z - points[nearest]) / normals).real < 0
        near = np.zeros_like(allowed)
        near[cells] = in_front & (distances < np.minimum(reach, widest))
        return near

    def _beside(self, chosen: Array) -> Array:
        """Mark the sides that have a chosen cell across them, and are no barrier."""
        own = np.broadcast_to(chosen[:, None], self._barriers.shape)
        return self._sides.across(own) & ~self._barriers

    def _smoothed(self, chosen: Array, core: Array, allowed: Array, tips: Array) -> Array:
        """Return the chosen cells without the teeth, notches and pinches of their interface.

        The ``core`` and the cells at the ``tips`` always stay, and only ``allowed`` cells are
        added.
        """
        sides, per_cell = self._sides, self._barriers.shape[1]
        at_tips = self._fans(tips)
        for _ in range(_MOST_ROUNDS):
            teeth = chosen & ~core & ~at_tips & (2 * self._beside(chosen).sum(axis=1) < per_cell)
            if not count(sides.comm, teeth):
                break
            chosen = chosen & ~teeth
        for _ in range(_MOST_ROUNDS):
            beside = self._beside(chosen)
            interface = chosen[:, None] & ~beside & ~self._barriers
            # An artificial interface must pass through a vertex only once, and end where it meets
            # the boundary.
            ends = np.append(
                sides.vertices[interface], np.roll(sides.vertices, -1, axis=1)[interface]
            )
            ends, counts = np.unique(np.concatenate(sides.comm.allgather(ends)), return_counts=True)
            pinches = np.setdiff1d(ends[counts + np.isin(ends, self._vertices) > 2], tips)
            added = allowed & ~chosen & (self._fans(pinches) | (2 * beside.sum(axis=1) > per_cell))
            if not count(sides.comm, added):
                break
            chosen = chosen | added
        return chosen
