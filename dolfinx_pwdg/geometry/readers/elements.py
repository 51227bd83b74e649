"""A mesh as files hold it: nodes, and blocks of lines and cells."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.readers.arcs import Arc
from dolfinx_pwdg.tools.arrays import Array


class Block(NamedTuple):
    """Elements of one type in the same groups.

    A row of ``nodes`` lists the corners in turn, then ``order − 1`` nodes along each side.
    """

    nodes: Array
    corners: int
    order: int
    groups: frozenset[int]
    entity: int = 0

    @property
    def dim(self) -> int:
        """1 for lines and 2 for cells."""
        return min(self.corners - 1, 2)


@dataclass
class Elements:
    """Everything that was read.

    Attributes:
        points: The nodes, ``(n, 3)``.
        names: For the dimension and number of each group; empty where it has none.
        curves: The exact shapes of curved entities, where they are known.
    """

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str]
    curves: dict[int, CurveTable | Arc] = field(default_factory=dict)
