"""Refinement by DOLFINx's bisection, and grading into corners.

Keyword arrays with one row a cell pass to the children: see ``domain.sides.patch.cell_data``.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dolfinx import mesh as dmesh

from dolfinx_pwdg.geometry.bridge import facets_of, owned_nodes
from dolfinx_pwdg.geometry.domain import Domain, descendant
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.geometry.subdivision import cut_sides, split_quadrilaterals, subdivide
from dolfinx_pwdg.tools.arrays import Array, cross
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import count, largest, offset

# The ratio of successive layers at a corner. A smaller one needs fewer layers, but makes thinner
# cells that need more waves.
GRADING = 0.25
# A side below this share of its coordinates has too few digits left.
_FINEST = 1e-12


@contextmanager
def _folds_reported() -> Iterator[None]:
    """The user's mesh has been checked, so an invalid child is a failure of the solver."""
    try:
        yield
    except ValueError as error:
        fault = str(error).partition(":")[0]
        if not fault.startswith(("Cells overlap", "The mesh has a degenerate cell")):
            raise
        raise ConvergenceError(
            f"Refinement folded a sliver beside a tight curve. {fault}. Make the cells there "
            "smaller, or give a very thin body as a curve with a condition on it."
        ) from None


@_folds_reported()
def refine(domain: Domain, marked: Array, *, quarter: bool = False, **cell_data: Array) -> Domain:
    """Bisect the longest side of each marked cell, or all three, and others as conformity needs.

    A mesh of quadrilaterals is first split into triangles. Collective.
    """
    patch = replace(domain.sides.patch, cell_data={**cell_data, "marked": marked})
    if patch.corners.shape[1] == 4:
        domain = descendant(domain, split_quadrilaterals(domain.comm, patch))
        patch = domain.sides.patch
    ends = np.roll(patch.corners, -1, axis=1)
    chords = np.abs(ends - patch.corners)
    chosen = patch.cell_data["marked"][:, None] & (
        quarter | (chords == chords.max(axis=1)[:, None])
    )
    sides = Sides(domain.comm, patch)  # Uncut, so that the faces of an inner wall stay alike.
    chosen |= sides.across(chosen)
    edges = np.unique(facets_of(domain.mesh, patch)[chosen]).astype(np.int32)
    fine, parents, _ = dmesh.refine(
        domain.mesh, edges, partitioner=None, option=dmesh.RefinementOption.parent_cell
    )
    corners = owned_nodes(fine)
    origins = fine.topology.original_cell_index[: len(corners)] - offset(domain.comm, len(parents))
    parents = parents[origins]

    # DOLFINx has chosen the children; their new vertices are then put on the curves.
    flipped = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) < 0
    corners[flipped] = corners[flipped, ::-1]
    candidates = np.hstack([patch.corners, (patch.corners + ends) / 2])[parents]
    slots = np.abs(corners[..., None] - candidates[:, None]).argmin(axis=2)
    fractions = np.zeros((len(patch.corners), 6))
    fractions[parents[:, None], slots] = 0.5
    return descendant(domain, subdivide(sides, parents, slots, fractions[:, 3:]))


@_folds_reported()
def cut(domain: Domain, fractions: Array) -> Domain:
    """Cut the sides of triangles at these fractions ``(cells, 3)``; 0 is no cut. Collective."""
    sides = Sides(domain.comm, replace(domain.sides.patch, cell_data={}))
    theirs = np.where(sides.neighbour_rank < 0, 0, sides.across(fractions))
    return descendant(
        domain, cut_sides(sides, np.where((fractions == 0) & (theirs > 0), 1 - theirs, fractions))
    )


@_folds_reported()
def shrink(domain: Domain, limits: Array) -> Domain:
    """Cut sides at a quarter until none is longer than the limits at its ends. Collective.

    ``limits`` has a length for each corner, and must agree on the corners of a vertex.
    """
    comm, patch = domain.comm, replace(domain.sides.patch, cell_data={})
    numbers, first = np.unique(patch.vertices, return_index=True)
    limits = np.append(limits.ravel()[first], np.inf)
    sides = Sides(comm, split_quadrilaterals(comm, patch))
    while True:
        own = limits[np.searchsorted(numbers, sides.vertices)]
        chords = np.abs(np.roll(sides.corners, -1, axis=1) - sides.corners)
        starts, ends = chords > own, chords > np.roll(own, -1, axis=1)
        # The two faces of an inner wall have limits of their own.
        inside = sides.neighbour_rank >= 0
        starts, ends = starts | sides.across(ends) & inside, ends | sides.across(starts) & inside
        if not count(comm, starts | ends):
            return descendant(domain, sides.patch)
        fractions = np.where(starts & ends, 0.5, GRADING * starts + (1 - GRADING) * ends)
        sides = Sides(comm, cut_sides(sides, fractions))


@_folds_reported()
def grade(domain: Domain, layers: Array, **cell_data: Array) -> Domain:
    """Cut the cells at some vertices again and again, at a quarter of their size. Collective.

    ``layers`` gives the number of cuts at each corner; a vertex takes the most of its corners.
    Cutting stops where double precision does.
    """
    comm = domain.comm
    sides = Sides(comm, replace(domain.sides.patch, cell_data=cell_data))
    shortest = np.minimum(sides.lengths, np.roll(sides.lengths, 1, axis=1))
    finest = np.maximum(_FINEST * np.abs(sides.corners), _FINEST**2 * largest(comm, sides.lengths))
    layers = np.minimum(layers, np.log(finest / shortest) // np.log(GRADING)).astype(int)
    deeper = layers[..., None] > np.arange(max(largest(comm, layers), 1))
    layers = (sides.sum_at_vertices(deeper) > 0).sum(axis=2)
    numbers, first = np.unique(sides.vertices[layers > 0], return_index=True)
    depths = np.append(layers[layers > 0][first], 0)
    sides = Sides(comm, split_quadrilaterals(comm, sides.patch))
    layer = 0
    while layer < largest(comm, depths):
        index = np.searchsorted(numbers, sides.vertices)
        starts = (np.append(numbers, -1)[index] == sides.vertices) & (depths[index] > layer)
        ends = np.roll(starts, -1, axis=1)
        if count(comm, starts & ends):  # Two such vertices must first be parted.
            fractions = 0.5 * (starts & ends)
        else:
            fractions, layer = GRADING * starts + (1 - GRADING) * ends, layer + 1
        sides = Sides(comm, cut_sides(sides, fractions))
    return descendant(domain, sides.patch)
