"""Facet tags from a file of their own, which may number its points differently."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.readers.elements import Block, Elements
from dolfinx_pwdg.tools.arrays import Array, as_rows

# The ends of a line may miss those of a facet by this share of its length, as in single precision.
_LARGEST_MISS = 1e-3


def with_facets(mesh: Elements, facets: Elements) -> Elements:
    """The cells of ``mesh``, with the tagged lines of ``facets`` in place of its own."""
    cells = [block for block in mesh.blocks if block.dim == 2]
    lines = [block for block in facets.blocks if block.dim == 1 and block.groups]
    if not lines:
        raise ValueError("it has no lines with tags. Write them with one attribute of integers.")
    names = {key: name for key, name in mesh.names.items() if key[0] == 2}
    names |= {key: name for key, name in facets.names.items() if key[0] == 1}
    # With one numbering, even the two banks of a slit can be told apart.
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
        # A line lies on one side, or on two, which a slit may part.
        nearest = np.minimum(tree.query(as_rows(z[ends].mean(axis=1)), 2)[1], len(sides) - 1)
        hits = _coincide(z[sides[nearest]], z[ends][:, None])
        found |= bool(hits.any())
        # The others are kept, to be reported as lying on no cell.
        nodes = np.vstack([sides[nearest[hits]], ends[~hits.any(axis=1)]])
        matched.append(Block(nodes, 2, 1, block.groups))
    if not found:
        raise ValueError(
            "none of its lines is a facet of the mesh. Check that they belong together."
        )
    return Elements(points, cells + matched, names)


def _coincide(sides: Array, lines: Array) -> Array:
    """Whether segments ``(..., 2)`` have the same ends, in either order."""
    misses = [np.abs(ends - lines).max(axis=-1) for ends in (sides, sides[..., ::-1])]
    return np.minimum(*misses) <= _LARGEST_MISS * np.abs(lines[..., 1] - lines[..., 0])
