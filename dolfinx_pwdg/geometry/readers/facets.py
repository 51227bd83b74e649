"""This module takes facet tags from a second file, which may number its points differently."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.curves import LARGEST_MISS
from dolfinx_pwdg.geometry.readers.elements import Block, Elements
from dolfinx_pwdg.tools.arrays import Array, as_rows


def with_facets(mesh: Elements, facets: Elements) -> Elements:
    """Return the cells of ``mesh``, with the tagged lines of ``facets`` in place of its own."""
    cells = [block for block in mesh.blocks if block.dim == 2]
    lines = [block for block in facets.blocks if block.dim == 1 and block.groups]
    if not lines:
        raise ValueError("it has no lines with tags. Write them with one attribute of integers.")
    names = {key: name for key, name in mesh.names.items() if key[0] == 2}
    names |= {key: name for key, name in facets.names.items() if key[0] == 1}
    # If both files number their points alike, even the two faces of a slit can be told apart.
    if not cells or np.array_equal(mesh.points[:, :2], facets.points[:, :2]):
        return Elements(mesh.points, cells + lines, names)

    points = np.vstack([mesh.points, facets.points])
    if not np.isfinite(points).all():
        raise ValueError("it or the mesh has coordinates that are not finite. Write them again.")
    z = points[:, 0] + 1j * points[:, 1]
    corners = [block.nodes[:, : block.corners] for block in cells]
    sides = np.vstack([np.dstack([c, np.roll(c, -1, axis=1)]).reshape(-1, 2) for c in corners])
    tree = KDTree(as_rows(z[sides].mean(axis=1)), balanced_tree=False)
    matched, found = [], False
    for block in lines:
        ends = block.nodes[:, :2] + len(mesh.points)
        # A line matches up to two sides, which have different nodes if they are a slit's faces.
        nearest = np.minimum(tree.query(as_rows(z[ends].mean(axis=1)), 2)[1], len(sides) - 1)
        hits = _coincide(z[sides[nearest]], z[ends][:, None])
        found |= bool(hits.any())
        # Unmatched lines are kept, to be reported as lying on no cell.
        nodes = np.vstack([sides[nearest[hits]], ends[~hits.any(axis=1)]])
        matched.append(Block(nodes, 2, 1, block.groups))
    if not found:
        raise ValueError(
            "none of its lines is a facet of the mesh. Check that they belong together."
        )
    return Elements(points, cells + matched, names)


def _coincide(sides: Array, lines: Array) -> Array:
    """Mark the pairs of segments ``(..., 2)`` that have the same ends, in either order."""
    misses = [np.abs(ends - lines).max(axis=-1) for ends in (sides, sides[..., ::-1])]
    return np.minimum(*misses) <= LARGEST_MISS * np.abs(lines[..., 1] - lines[..., 0])
