"""Deciding in which material each source lives."""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.locate import locate, nearest_on_sides
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.sources import HostedSource, PointSource, Source
from dolfinx_pwdg.userdata import where

type Material = tuple[complex, complex]

# A source this near a facet, relative to the facet's length, is on it.
ON_FACET = 1e-9


def materials_of(
    sides: Sides, wavenumbers: Array, densities: Array, cells: Array | slice
) -> list[Material]:
    """The distinct pairs of wavenumber and density among the chosen cells of all ranks."""
    local = np.unique(np.stack([wavenumbers[cells], densities[cells]], axis=1), axis=0)
    pairs = {(complex(k), complex(rho)) for part in sides.comm.allgather(local) for k, rho in part}
    return sorted(pairs, key=repr)


def distances(sides: Sides, flat_sides: Array, point: complex) -> Array:
    """From a point to each of these sides."""
    t = nearest_on_sides(sides, flat_sides, np.full(len(flat_sides), point))
    return np.abs(sides.points(flat_sides, t[:, None])[:, 0] - point)


def _sides_at(sides: Sides, point: complex) -> Array:
    near = np.flatnonzero(np.abs(sides.corners - point) <= 2 * sides.lengths)
    touched = np.zeros(sides.corners.shape, dtype=bool)
    touched.flat[near] = distances(sides, near, point) <= ON_FACET * sides.lengths.flat[near]
    return touched


def cells_at(sides: Sides, point: complex) -> Array:
    """Marks the owned cells that hold or touch a point."""
    cells = _sides_at(sides, point).any(axis=1)
    inside, _ = locate(sides, np.array([point]))
    cells[inside[inside >= 0]] = True
    return cells


def host_point_source(
    source: PointSource, sides: Sides, wavenumbers: Array, densities: Array, walls: Array
) -> list[HostedSource]:
    """One entry for each material that touches the source; none if it is outside the mesh.

    ``walls`` marks the boundary sides on which a source may lie.
    """
    point = complex(*source.position)
    touched = _sides_at(sides, point)
    at_corner = touched & (np.abs(sides.corners - point) <= ON_FACET * sides.lengths)
    materials = materials_of(sides, wavenumbers, densities, cells_at(sides, point))
    if len({density for _, density in materials}) > 1:
        raise ValueError(
            f"The PointSource at {where(point)} lies on an interface between two densities, "
            "where its strength is ambiguous. Move it into one of the materials."
        )
    on_boundary = touched & (sides.twin_rank < 0)
    if sides.comm.allreduce(int((on_boundary & ~walls).sum())):
        raise ValueError(
            f"The PointSource at {where(point)} lies on a Dirichlet, DtN or Absorbing boundary. "
            "Move it off; it may lie on a Neumann or Impedance wall."
        )
    strength = 1.0
    if wall_sides := sides.comm.allreduce(int(on_boundary.sum())):
        opening = sides.comm.allreduce(float(sides.angles[at_corner].sum()))
        if wall_sides > (2 if opening else 1):
            raise ValueError(
                f"The PointSource at {where(point)} lies on a slit or an inner wall, so it is not "
                "clear into which side it radiates. Move it to one side."
            )
        strength = 2 * np.pi / (opening or np.pi)
    return [HostedSource(source, *material, strength) for material in materials]


def as_list(source: Source | Sequence[Source] | None) -> list[Source]:
    """The sources that a user gave as none, one or several."""
    sources = [] if source is None else source
    sources = list(sources) if isinstance(sources, Sequence | np.ndarray) else [sources]
    for item in sources:
        if not isinstance(item, Source.__value__):
            raise ValueError(f"{item!r} is no source. Use PlaneWave(...) or PointSource(...).")
    return sources
