"""A source that is spread over a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx import fem

from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.userdata import Data, finite_number


@dataclass(frozen=True)
class VolumeSource(Source):
    """``−Δu − κ²u = f`` in the cells of a tag, with the sign of `PointSource`.

    Where the density varies, that is ``−ρ ∇·(∇u / ρ) − κ²u = f``. DOLFINx solves in those cells.
    It has no incident field: `Solution.scattered` and the far field hold all that it radiates.

    Attributes:
        f: A number, a function of points ``(3, n)``, or a scalar ``fem.Function``. It should be
            smooth within the tag.
        tag: The name or number of a group of cells, or ``...`` for all cells.

    Raises:
        ValueError: If ``f`` is none of those. A function is checked when a solve calls it.

    Examples:
        >>> blob = pw.VolumeSource(lambda x: np.exp(-20 * (x[0] ** 2 + x[1] ** 2)), "disk")
        >>> domain = pw.read_mesh("meshes/penetrable_disk.geo")
        >>> u = pw.Helmholtz(domain, 4.0, pw.DtN(), source=blob).solve(tol=1e-4)
        >>> print(np.ptp(abs(u.far_field([0, 1, 2]))) < 1e-5)
        True
    """

    f: "Data | fem.Function[Any]"
    tag: Any

    def __post_init__(self) -> None:
        if not callable(self.f):
            finite_number(self.f, "A VolumeSource's f that is no function")

    @property
    def volume_term(self) -> tuple[Any, Any]:
        """The right-hand side and the tag of its cells."""
        return self.f, self.tag


def cells_of(source: Source, groups: Groups, sides: Sides) -> Array:
    """Mark the owned cells in which a source has a volume term. Not collective."""
    labels = sides.patch.cell_labels
    if source.volume_term is None:
        return np.zeros(len(labels), dtype=bool)
    _, tag = source.volume_term
    return np.ones(len(labels), dtype=bool) if tag is ... else groups.members(labels, tag)


def with_incident_fields(sources: Sequence[Source]) -> list[Source]:
    """Return the sources that have an incident field, which are those with no volume term."""
    return [source for source in sources if source.volume_term is None]
