"""These functions refine a domain by DOLFINx's bisection, or grade it towards corners.

`refine` and `grade` take keyword arrays with one row per cell. Each child inherits its parent's
row, and the new arrays are in ``domain.sides.patch.cell_data``.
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

# Successive layers of cells at a corner shrink by this ratio. A smaller ratio needs fewer layers,
# but makes thinner cells that need more waves.
GRADING = 0.25
# Grading stops when a side is this fraction of its coordinates, which leaves it about four digits.
_FINEST = 1e-12


@contextmanager
def _folds_reported() -> Iterator[None]:
    """Report an invalid child as a `ConvergenceError`, since the user's own mesh was valid."""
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
    """Bisect the marked cells, and as many others as a conforming mesh needs. Collective.

    A mesh of quadrilaterals is first split into triangles.

    Args:
        domain: The domain to refine.
        marked: The mask of the owned cells to refine, ``(cells,)``.
        quarter: Whether to bisect all three sides of a marked cell, and not only the longest.
        **cell_data: Arrays whose rows the children inherit.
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
    # Inner walls are not cut open here, so that their two faces are refined alike.
    sides = Sides(domain.comm, patch)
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
    """Cut sides until none has a chord longer than the limit at either of its ends. Collective.

    A side is cut at the fraction `GRADING` from the end whose limit it exceeds, or in the middle if
    it exceeds both. ``limits``, ``(cells, S)``, has a length for each corner, and must agree on all
    corners of one vertex.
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
    """Grade the mesh geometrically towards some vertices, with the ratio `GRADING`. Collective.

    Args:
        domain: The domain to refine.
        layers: The number of layers at each corner, ``(cells, S)``. A vertex takes the largest
            number among its corners, but no more than double precision can resolve.
        **cell_data: Arrays whose rows the children inherit.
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
        if count(comm, starts & ends):  # A side between two graded vertices is first halved.
            fractions = 0.5 * (starts & ends)
        else:
            fractions, layer = GRADING * starts + (1 - GRADING) * ends, layer + 1
        sides = Sides(comm, cut_sides(sides, fractions))
    return descendant(domain, sides.patch)
