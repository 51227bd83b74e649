"""The removal of regions that inner walls seal off from everything that drives the field.

The field in such a region is taken to be zero. It is left out of the solve because it may be at a
resonance of its own, or be of a material that no mesh could resolve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dolfinx_pwdg.geometry.domain import Domain, descendant
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.locate import locate
from dolfinx_pwdg.geometry.regions import regions, touched
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.physics.volume_source import cells_of
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, CellFans, PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, widened
from dolfinx_pwdg.tools.parallel import count, largest, summed
from dolfinx_pwdg.tools.userdata import where


def driven_parts(model: Model, cases: Sequence[list[Source]]) -> list[tuple[Array, list[int]]]:
    """Group the cases by the cells that they drive. Collective.

    A case is a list of sources that act together. It gets all cells if it drives nothing, or if the
    mesh has no inner walls.

    Returns:
        For each group, a mask of the owned cells and the indices of its cases.
    """
    sides = model.geometry.sides
    if not count(model.comm, model.inner_walls):
        return [(np.ones(len(sides.corners), dtype=bool), list(range(len(cases))))]
    numbers = regions(sides)
    # Regions that reach one radiation boundary, or one periodic pair, are joined beyond it.
    pairs = [np.isin(model.condition_of, pair.indices) for pair in model.periodic]
    for mask in [*(boundary.mask for boundary in model.radiation), *pairs]:
        joined = touched(sides, numbers, mask.any(axis=1))
        numbers[np.isin(numbers, list(joined))] = min(joined)
    with_data = model.sides_where([condition.drives for condition in model.conditions])
    by_data = touched(sides, numbers, with_data.any(axis=1))
    from_outside = touched(sides, numbers, model.radiating.any(axis=1))
    everything = touched(sides, numbers, numbers >= 0)

    def reached(source: Source) -> frozenset[int]:
        """Return the numbers of the regions that a source drives."""
        if source.volume_term is not None:
            return touched(sides, numbers, cells_of(source, model.domain.cell_groups, sides))
        if source.singular_point is None:
            return from_outside
        return touched(sides, numbers, cells_at(sides, source.singular_point)) or from_outside

    parts: dict[frozenset[int], list[int]] = {}
    for index, sources in enumerate(cases):
        parts.setdefault(by_data.union(*map(reached, sources)) or everything, []).append(index)
    return [(np.isin(numbers, list(driven)), indices) for driven, indices in parts.items()]


def on_cells(model: Model, cells: Array) -> Model:
    """Return the problem restricted to the marked cells. Collective."""
    return model.on(_part(model.domain, cells)) if count(model.comm, ~cells) else model


def driven_space(
    model: Model, space: PlaneWaves, sources: list[Source] | None = None
) -> PlaneWaves:
    """Restrict a space to the cells that the given or the model's sources drive. Collective."""
    if not count(model.comm, model.inner_walls):
        return space
    cases = [model.sources if sources is None else sources]
    if space.domain is not model.domain:
        _require_covered(model, driven_parts(model, cases)[0][0], space.domain)
    [(cells, _)] = driven_parts(model.on(space.domain), cases)
    if not count(model.comm, ~cells):
        return space
    if space.layout in ("shared", "tags"):
        return space.with_directions(space.given, _part(space.domain, cells))
    if space.layout == "fans":
        fans: CellFans = space.given
        part = _part(space.domain, cells, centers=fans.centers, half_widths=fans.half_widths)
        cell_data = part.sides.patch.cell_data
        fans = replace(fans, centers=cell_data["centers"], half_widths=cell_data["half_widths"])
        return space.with_directions(fans, part)
    counts = space.cell_angles.counts
    angles = widened(space.cell_angles.angles, largest(model.comm, counts))
    part = _part(space.domain, cells, angles=angles, counts=counts)
    return space.with_directions(CellAngles(**part.sides.patch.cell_data), part)


def _part(domain: Domain, cells: Array, **cell_data: Array) -> Domain:
    """Return the domain of the marked cells, which carry the given arrays as their cell data."""
    return descendant(domain, replace(domain.sides.patch, cell_data=cell_data).take(cells))


def _require_covered(model: Model, cells: Array, domain: Domain) -> None:
    """Refuse the domain of an earlier solution, if it lacks a region that is now driven."""
    sides = model.geometry.sides
    firsts = np.unique(regions(sides)[cells], return_index=True)[1]
    points = np.concatenate(model.comm.allgather(sides.centers[cells][firsts]))
    found = summed(model.comm, (locate(domain.sides, points)[0] >= 0).astype(int))
    if not found.all():
        raise ValueError(
            f"The space has no cells round {where(points[found == 0][0])}: it comes from a "
            "solution in which that region was sealed off from the sources. Make the space with "
            "PlaneWaves(problem.domain, ...)."
        )
