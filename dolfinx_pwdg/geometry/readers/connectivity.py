"""These functions join the elements of a file into checked cells, with their groups and curves."""

import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.bridge import require_flat
from dolfinx_pwdg.geometry.cellmap import jacobian_ratios
from dolfinx_pwdg.geometry.conformity import check_boundary
from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.curves import follow
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.patch import Patch, clockwise
from dolfinx_pwdg.geometry.readers.arcs import Arc
from dolfinx_pwdg.geometry.readers.elements import Block, Elements, FittedCurve
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.geometry.subdivision import cut_diagonals
from dolfinx_pwdg.tools.arrays import Array, as_rows

# Coordinates must be below this, so that products of a few of them do not overflow.
_FARTHEST = 1e50
# Sides must be longer than this, so that products of a few lengths do not underflow.
_SHORTEST = 1 / _FARTHEST


class TaggedPatch(NamedTuple):
    """A patch of cells, together with the groups for which its labels stand."""

    patch: Patch
    cell_groups: Groups
    facet_groups: Groups


def connect_cells(elements: Elements) -> TaggedPatch:
    """Check the elements of a file, and join them into a conforming patch. Not collective."""
    blocks = [block for block in elements.blocks if block.dim == 2 and len(block.nodes)]
    if not blocks:
        raise ValueError(
            "it has no 2D cells. gmsh saves only physical groups once there is one: add a physical "
            "surface, and mesh in 2D."
        )
    used = np.zeros(len(elements.points), dtype=bool)
    for block in blocks:
        used[block.nodes[:, : block.corners]] = True
    if not np.abs(elements.points).max() < _FARTHEST:
        raise ValueError("it has coordinates that are not finite, or absurd. Make the mesh again.")
    require_flat(elements.points[used])
    z = elements.points[:, 0] + 1j * elements.points[:, 1]
    cells, facets = Groups("cell"), Groups("facet")
    for (dim, number), name in elements.names.items():
        if name:
            (cells if dim == 2 else facets).names.append((name, number))
    lines = _lines(elements, z, used)
    on_cells = [np.zeros(len(keys), dtype=bool) for _, keys in lines]

    patches: list[Patch] = []
    for corners in sorted({block.corners for block in blocks}):
        patch = _cells([b for b in blocks if b.corners == corners], z, cells, patches)
        labels = patch.side_labels.flat
        found = _sides_under([keys for _, keys in lines], patch)
        for (block, _), on, (hits, flat) in zip(lines, on_cells, found, strict=True):
            on |= hits
            labels[flat] = facets.relabelled(labels[flat], block.groups)
        shapes = [
            (flat, elements.curves[block.entity], block.entity)
            for (block, _), (_, flat) in zip(lines, found, strict=True)
            if block.entity in elements.curves and len(flat)
        ]
        patches.append(_on_curves(patch, shapes))
    # DOLFINx refines meshes of one cell type, and its quadrilaterals must be convex.
    quadrilaterals = patches[-1].corners.shape[1] == 4
    if quadrilaterals and (len(patches) > 1 or (jacobian_ratios(patches[-1]) < 0).any()):
        patches[-1] = cut_diagonals(MPI.COMM_SELF, patches[-1])
    patch = Patch.join(patches)
    outer = Sides(MPI.COMM_SELF, patch).neighbour_rank < 0
    check_boundary(MPI.COMM_SELF, patch, outer)
    _match_slit_faces(patch, outer)

    astray = [block.groups for (block, _), on in zip(lines, on_cells, strict=True) if not on.all()]
    facets.unusable = sorted(frozenset().union(*astray))
    for number in facets.unusable:
        warnings.warn(
            f"The group {facets.describe(number)} has lines that lie on no cell, so it cannot be "
            "used. Embed its curves in a surface that is in a physical group.",
            stacklevel=1,
        )
    return TaggedPatch(patch, cells, facets)


def _on_curves(patch: Patch, shapes: list[tuple[Array, Arc | FittedCurve, int]]) -> Patch:
    """Return the patch with some sides attached to their exact curves.

    Each shape holds the flat indices of some sides, their curve, and its gmsh tag for messages.
    """
    curve, span = patch.curve.copy(), patch.span.copy()
    arcs: list[CurveTable] = []
    others = []
    for flat, shape, entity in shapes:
        spans, curve_table = shape.spans(*patch.ends(flat)), shape.curve_table()
        if spans is None:
            others.append((flat, curve_table, f"gmsh's entity {entity}"))
        else:
            curve.flat[flat], span.reshape(-1, 2)[flat] = len(patch.curve_table) + len(arcs), spans
            arcs.append(curve_table)
    curve_table = CurveTable.join([patch.curve_table, *arcs])
    return follow(replace(patch, curve=curve, span=span, curve_table=curve_table), others)


def _match_slit_faces(patch: Patch, outer: Array) -> None:
    """Give both faces of a slit its curve, since gmsh's Crack plugin makes one face of chords."""
    curved = np.flatnonzero(outer & (patch.curve >= 0))
    straight = np.flatnonzero(outer & (patch.curve < 0))
    if not (len(curved) and len(straight)):
        return
    (start, end), others = patch.ends(straight), patch.ends(curved)
    tree = KDTree(np.hstack([as_rows(z) for z in others]))
    gaps, nearest = tree.query(np.hstack([as_rows(end), as_rows(start)]))
    facing = gaps <= 1e-9 * np.abs(end - start)
    face = np.unravel_index(straight[facing], outer.shape)
    opposite = np.unravel_index(curved[nearest[facing]], outer.shape)
    patch.curve[face], patch.span[face] = patch.curve[opposite], patch.span[opposite][:, ::-1]


def _keys(a: Array, b: Array) -> Array:
    """Return an integer for each facet between the nodes a and b, whichever way it runs."""
    return np.minimum(a, b) << 32 | np.maximum(a, b)


def _sides_under(lines: list[Array], patch: Patch) -> list[tuple[Array, Array]]:
    """Find the sides of a patch that coincide with some lines.

    Returns:
        One pair for each array of `_keys` in ``lines``: the mask of the lines that are sides of a
        cell, and the flat indices of those sides, of which an interior facet has two.
    """
    keys = _keys(patch.vertices, np.roll(patch.vertices, -1, axis=1)).ravel()
    order = np.argsort(keys)
    keys, found = keys[order], []
    for own in lines:
        first, last = np.searchsorted(keys, own), np.searchsorted(keys, own, side="right") - 1
        hits = first <= last
        found.append((hits, order[np.union1d(first[hits], last[hits])]))
    return found


def _lines(elements: Elements, z: Array, used: Array) -> list[tuple[Block, Array]]:
    """Return the blocks of lines that have a group or a curve, each with its facets' `_keys`.

    ``z`` holds the positions of all nodes, and ``used`` marks those that are corners of cells.
    """
    lines, corners = [], np.flatnonzero(used)
    tree = cache(lambda: KDTree(as_rows(z[corners]), balanced_tree=False))
    for block in elements.blocks:
        if block.dim == 1 and (block.groups or block.entity in elements.curves):
            ends = block.nodes[:, :2]
            # A curve may have end points of its own, on top of those that the cells use.
            if not used[ends].all():
                gaps, nearest = (a.reshape(-1, 2) for a in tree().query(as_rows(z[ends])))
                doubled = ~used[ends] & (gaps <= 1e-6 * np.abs(np.diff(z[ends])))
                ends = np.where(doubled, corners[nearest], ends)
            lines.append((block, _keys(*ends.T)))
    return lines


def _cells(blocks: list[Block], z: Array, groups: Groups, earlier: list[Patch]) -> Patch:
    """Return the labelled, anticlockwise cells of blocks with the same number of corners.

    A cell that is listed in several groups is kept once. ``z`` holds the positions of all nodes,
    ``groups`` gains the new labels, and the curve table continues that of the ``earlier`` patches.
    """
    S, parts = blocks[0].corners, earlier[-1:]
    for block in blocks:
        corners, between = block.nodes[:, :S], block.nodes[:, S : S * block.order]
        between = between.reshape(len(corners), S, block.order - 1)
        nodes = np.dstack([corners, between, np.roll(corners, -1, axis=1)])
        reverse = clockwise(z[corners])
        if np.abs(z[corners] - np.roll(z[corners], 1, axis=1)).min() < _SHORTEST:
            raise ValueError("it has a cell whose corners all but coincide. Make the mesh again.")
        nodes[reverse] = nodes[reverse, ::-1, ::-1]
        part = Patch.straight(nodes[..., 0], z[nodes[..., 0]])
        part = replace(part, curve_table=parts[-1].curve_table) if parts else part
        parts.append(part.through(z[nodes]) if block.order > 1 else part)
    patch = Patch.join(parts[-len(blocks) :])
    first, index = _distinct_rows(np.sort(patch.vertices))
    labels = np.zeros(len(first), dtype=np.int64)
    ends = np.cumsum([len(block.nodes) for block in blocks])
    for block, own in zip(blocks, np.split(index, ends[:-1]), strict=True):
        labels[own] = groups.relabelled(labels[own], block.groups)
    return replace(patch.take(first), cell_labels=labels)


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the index and the inverse of ``np.unique(rows, axis=0)``, but faster."""
    order = np.lexsort(rows.T[::-1])
    new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    inverse = np.empty_like(order)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse
