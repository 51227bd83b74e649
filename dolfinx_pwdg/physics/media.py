"""Which cells need polynomials, and the equation's data at points in them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.coupled import Coupled
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.profiles import Grading, Profile
from dolfinx_pwdg.physics.volume_source import cells_of, with_incident_fields
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


class Values(NamedTuple):
    """κ and ρ at points ``(n, q)``, and the f of each case ``(n, q, k)``."""

    wavenumbers: Array
    densities: Array
    sources: Array


class Media:
    """The profiles and the sources of some cases, on any refinement. All is collective.

    Args:
        model: The problem.
        cases: The sets of sources.
        everywhere: Whether no cell at all is to be left to the waves.

    Attributes:
        point_sources: Each with the index of its case.
        volume_sources: Likewise, and with its profile.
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
        """The name of a profile that varies along the open boundary, or ""."""
        return max((grading.varies_outside for grading in self._gradings), default="")

    def check(self, model: Model) -> None:
        """Refuse a source in no cells, or one from an exterior whose material is not known."""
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
        """Marks the cells with a profile or a volume source."""
        marked = np.zeros(len(sides.corners), dtype=bool)
        for grading in self._gradings:
            for _, cells in grading.on(sides):
                marked |= cells
        for source, _, _ in self.volume_sources:
            marked |= cells_of(source, self._groups, sides)
        return marked

    def polynomial_cells(self, model: Model) -> Array:
        """Marks the cells with a profile or a volume source, and those that waves cannot take.

        Those are the neighbours with which they share an open boundary, a point source or a
        user's form.
        """
        sides, comm = model.geometry.sides, model.comm
        marked = self.varying_cells(sides) | self._everywhere
        # Each of these is solved one way or the other as a whole.
        wholes = [boundary.mask.any(axis=1) for boundary in model.radiation]
        wholes += [cells_at(sides, source.singular_point) for source, _ in self.point_sources]
        wholes += [np.isin(model.condition_of, own).any(axis=1) for own in forms_of(model)]
        # Large elements let all modes out, whatever number the user has asked for.
        forced = [b.mask.any(axis=1) for b in model.radiation if b.condition.modes is not None]
        while forced or (
            forced := [c for c in wholes if count(comm, c & marked) and count(comm, c & ~marked)]
        ):
            numbers = regions(sides, model.interfaces() | borders(sides, marked))
            marked |= np.isin(numbers, list(touched(sides, numbers, np.any(forced, axis=0))))
            forced = []
        return marked

    def materials(self, sides: Sides, cells: Array, points: Array) -> tuple[Array, Array]:
        """κ and ρ at points ``(n, q)`` of some cells, whose ``cell_data`` hold their numbers."""
        k, rho = (
            sides.patch.cell_data[name][cells, None] * np.ones(points.shape)
            for name in ("wavenumber", "density")
        )
        k = _graded(self._gradings[:1], sides, cells, points, k)
        return k, self.densities(sides, cells, points, rho)

    def densities(self, sides: Sides, cells: Array, points: Array, numbers: Array) -> Array:
        """ρ alone, given its ``numbers`` at those points, which are overwritten."""
        return _graded(self._gradings[1:], sides, cells, points, numbers)

    def at(self, sides: Sides, cells: Array, points: Array) -> Values:
        """The same, and the sources."""
        cases = len(self.cases) if self.volume_sources else 0
        sources = np.zeros((*points.shape, cases), dtype=complex)
        for source, case, profile in self.volume_sources:
            rows = cells_of(source, self._groups, sides)[cells]
            sources[rows, :, case] += profile(points[rows])
        return Values(*self.materials(sides, cells, points), sources)


def _graded(
    gradings: Sequence[Grading], sides: Sides, cells: Array, points: Array, values: Array
) -> Array:
    """The values, with those of any profiles written into them."""
    for profile, marks in (pair for grading in gradings for pair in grading.on(sides)):
        values[marks[cells]] = profile(points[marks[cells]])
    return values


def forms_of(model: Model) -> list[list[int]]:
    """For each space, the indices of its `Coupled` conditions that have sides. Collective."""
    by_space: dict[int, list[int]] = {}
    for index, condition in enumerate(model.conditions):
        if condition.foreign and count(model.comm, model.condition_of == index):
            by_space.setdefault(id(cast(Coupled, condition).space), []).append(index)
    return list(by_space.values())


def borders(sides: Sides, marked: Array) -> Array:
    """Marks both sides of the facets between marked and other cells. Collective."""
    own = np.broadcast_to(marked[:, None], sides.corners.shape)
    return own != sides.across(own)


def numbers_of(model: Model) -> dict[str, Array]:
    """The ``cell_data`` that `Media` reads."""
    return {"wavenumber": model.wavenumbers, "density": model.densities}
