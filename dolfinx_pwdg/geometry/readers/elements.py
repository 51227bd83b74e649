"""These types hold a mesh as files do: as nodes, and blocks of lines and cells."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.readers.arcs import Arc
from dolfinx_pwdg.tools.arrays import Array


class Block(NamedTuple):
    """A block of elements that have the same type and are in the same physical groups.

    Attributes:
        nodes: One row of node indices per element: its corners in cyclic order, then ``order − 1``
            nodes along each side, then any interior nodes.
        corners: The number of corners of an element, which is 2 for a line.
        order: The polynomial degree of an element's geometry.
        groups: The numbers of the physical groups.
        entity: The tag of the gmsh curve or surface that holds the elements, or 0.
    """

    nodes: Array
    corners: int
    order: int
    groups: frozenset[int]
    entity: int = 0

    @property
    def dim(self) -> int:
        """The dimension of the elements, which is 1 for lines and 2 for cells."""
        return min(self.corners - 1, 2)


class FittedCurve(NamedTuple):
    """A general curve, known only by its Chebyshev fit. It can stand wherever an `Arc` does."""

    fit: CurveTable

    def curve_table(self) -> CurveTable:
        """Return the curve as a table of one curve."""
        return self.fit

    def spans(self, start: Array, end: Array) -> Array | None:
        """Return None, since the parameters at the ends of facets have no closed form."""
        return None


@dataclass
class Elements:
    """The contents of a mesh file or a gmsh model.

    Attributes:
        points: The coordinates of the nodes, ``(n, 3)``.
        blocks: The lines and the cells.
        names: The name of each group, keyed by its dimension and number; empty if it has none.
        curves: The exact shape of each curved gmsh entity, where it is known.
    """

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str]
    curves: dict[int, Arc | FittedCurve] = field(default_factory=dict)
