"""The coefficients and the sources of the equation at points, and the cells where they vary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.profiles import Grading, Profile
from dolfinx_pwdg.physics.volume_source import cells_of, with_incident_fields
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


class Values(NamedTuple):
    """The data of the equation at q points in each of n cells.

    Attributes:
        wavenumbers: κ, ``(n, q)``.
        densities: ρ, ``(n, q)``.
        sources: The volume source f of each of k cases, ``(n, q, k)``. The last axis is empty if
            no case has one.
    """

    wavenumbers: Array
    densities: Array
    sources: Array


class Media:
    """The graded coefficients of a problem and the sources of its cases.

    It serves any refinement of the problem's mesh. Making one and its methods are collective.

    Args:
        model: The problem.
        cases: The list of sources of each case.
        everywhere: Whether Lagrange elements are to take all cells, and the waves none.

    Attributes:
        point_sources: A pair of the source and the index of its case, for each point source.
        volume_sources: A triple of the source, the index of its case and its `Profile`, for each
            volume source.
    """

    def __init__(self, model: Model, cases: Sequence[list[Any]], everywhere: bool = False) -> None:
        self._gradings, self._groups = model.by_tag.gradings, model.domain.cell_groups
        self._everywhere, self.cases = everywhere, cases
        listed = [(source, case) for case, sources in enumerate(cases) for source in sources]
        self.point_sources = [pair for pair in listed if pair[0].singular_point is not None]
        self.volume_sources = [
            (source, case, Profile(term[0], f"The VolumeSource in {term[1]!r}", model.domain))
            for source, case in listed
            if (term := source.volume_term)
        ]

    @property
    def varies_outside(self) -> str:
        """The name of a profile that varies along the radiation boundary, or "" if none does."""
        return max((grading.varies_outside for grading in self._gradings), default="")

    def check(self, model: Model) -> None:
        """Refuse a volume source with no cells, and a wave from an exterior of unknown material."""
        sides = model.geometry.sides
        for source, _, _ in self.volume_sources:
            if not count(model.comm, cells_of(source, self._groups, sides)):
                raise ValueError(f"The group {source.tag!r} of a VolumeSource holds no cell.")
        for source in (s for case in self.cases for s in with_incident_fields(case)):
            if self.varies_outside and not (
                source.singular_point is not None
                and count(model.comm, cells_at(sides, source.singular_point))
            ):
                raise ValueError(
                    f"{source} comes from outside the mesh, where the material is not known. "
                    f"{self.varies_outside} varies along the open boundary: enlarge the mesh until "
                    "it is constant there."
                )

    def varying_cells(self, sides: Sides) -> Array:
        """Mark the cells that have a graded coefficient or a volume source."""
        marked = np.zeros(len(sides.corners), dtype=bool)
        for grading in self._gradings:
            for _, cells in grading.on(sides):
                marked |= cells
        for source, _, _ in self.volume_sources:
            marked |= cells_of(source, self._groups, sides)
        return marked

    def lagrange_cells(self, model: Model) -> Array:
        """Mark the cells that get Lagrange elements.

        These are the `varying_cells`, and the regions of constant material that share a radiation
        boundary, a point source or a user's form with marked cells. The regions along a
        ``DtN(modes=...)`` are marked too.
        """
        sides, comm = model.geometry.sides, model.comm
        marked = self.varying_cells(sides) | self._everywhere
        # Each of these sets of cells must have either waves or Lagrange elements throughout.
        indivisible = [boundary.mask.any(axis=1) for boundary in model.radiation]
        indivisible += [cells_at(sides, source.singular_point) for source, _ in self.point_sources]
        indivisible += [np.isin(model.condition_of, own).any(axis=1) for own in forms_of(model)]
        # Fundamental solutions radiate every mode, so they cannot honour a truncated DtN map.
        forced = [b.mask.any(axis=1) for b in model.radiation if b.condition.modes is not None]
        while forced or (
            forced := [
                c for c in indivisible if count(comm, c & marked) and count(comm, c & ~marked)
            ]
        ):
            numbers = regions(sides, model.interfaces() | borders(sides, marked))
            marked |= np.isin(numbers, list(touched(sides, numbers, np.any(forced, axis=0))))
            forced = []
        return marked

    def materials(self, sides: Sides, cells: Array, points: Array) -> tuple[Array, Array]:
        """Return κ and ρ, each ``(n, q)``, at points of some cells.

        Args:
            sides: A mesh whose ``cell_data`` include those of `numbers_of`.
            cells: The indices of the cells, ``(n,)``.
            points: The points x + iy in each, ``(n, q)``.
        """
        k, rho = (
            sides.patch.cell_data[name][cells, None] * np.ones(points.shape)
            for name in ("wavenumber", "density")
        )
        k = _graded(self._gradings[:1], sides, cells, points, k)
        return k, self.densities(sides, cells, points, rho)

    def densities(self, sides: Sides, cells: Array, points: Array, numbers: Array) -> Array:
        """Return ρ at points ``(n, q)`` of some cells.

        The array ``numbers`` holds the constant density of each point's cell. It is overwritten
        where the density is graded, and returned.
        """
        return _graded(self._gradings[1:], sides, cells, points, numbers)

    def at(self, sides: Sides, cells: Array, points: Array) -> Values:
        """Return κ, ρ and the volume sources at points of some cells, given as to `materials`."""
        cases = len(self.cases) if self.volume_sources else 0
        sources = np.zeros((*points.shape, cases), dtype=complex)
        for source, case, profile in self.volume_sources:
            rows = cells_of(source, self._groups, sides)[cells]
            sources[rows, :, case] += profile(points[rows])
        return Values(*self.materials(sides, cells, points), sources)


def _graded(
    gradings: Sequence[Grading], sides: Sides, cells: Array, points: Array, values: Array
) -> Array:
    """Overwrite ``values`` with the profiles in the cells that have one, and return the array."""
    for profile, marks in (pair for grading in gradings for pair in grading.on(sides)):
        values[marks[cells]] = profile(points[marks[cells]])
    return values


def forms_of(model: Model) -> list[list[int]]:
    """Group the indices of the `Coupled` conditions by their function space. Collective.

    A condition that holds on no side of the mesh is left out.
    """
    by_space: dict[int, list[int]] = {}
    for index, condition in enumerate(model.conditions):
        if condition.foreign and count(model.comm, model.condition_of == index):
            by_space.setdefault(id(condition.coupled_space), []).append(index)
    return list(by_space.values())


def borders(sides: Sides, marked: Array) -> Array:
    """Mark the sides ``(cells, S)`` that lie between marked and unmarked cells. Collective."""
    own = np.broadcast_to(marked[:, None], sides.corners.shape)
    return own != sides.across(own)


def numbers_of(model: Model) -> dict[str, Array]:
    """Return the constant κ and ρ of each cell, as the ``cell_data`` that `Media` reads."""
    return {"wavenumber": model.wavenumbers, "density": model.densities}
