"""The elements of a gmsh model. ``model`` is ``gmsh.model``, or its stand-in in a session."""

import warnings
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.readers.elements import Block, Elements

_CORNERS = {"Line": 2, "Triangle": 3, "Quadrilateral": 4}


def elements_of(
    model: Any, surfaces: list[int] | None = None, *, entities_are_groups: bool = False
) -> Elements:
    """The nodes, lines, cells and groups of a meshed model, which is left as it is.

    Args:
        model: The model.
        surfaces: The surfaces whose cells are wanted; all by default.
        entities_are_groups: Whether an entity's own tag is the number of its one group.
    """
    if len(model.mesh.getElementTypes(3)):
        raise ValueError("it has 3D cells, but the solver is 2D. Mesh a cross-section instead.")
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    tags, first = np.unique(np.array(tags, dtype=np.int64), return_index=True)
    if surfaces is None:
        surfaces = [tag for _, tag in model.getEntities(2)]

    blocks = []
    for dim, tag in [*model.getEntities(1), *((2, surface) for surface in surfaces)]:
        if entities_are_groups:
            numbers = frozenset([tag] if tag else [])
        elif model.getParent(dim, tag)[0] > dim:
            continue  # A cut between partitions, which inherits the groups of its surface.
        else:
            numbers = frozenset(abs(int(n)) for n in model.getPhysicalGroupsForEntity(dim, tag))
        kinds, _, nodes_by_kind = model.mesh.getElements(dim, tag)
        for kind, nodes in zip(kinds, nodes_by_kind, strict=True):
            name, _, order, count, *_ = model.mesh.getElementProperties(kind)
            if (corners := _CORNERS.get(name.split()[0])) is None:
                raise ValueError(f"it has {name} elements. Use triangles or quadrilaterals.")
            rows = np.searchsorted(tags, np.array(nodes, dtype=np.int64)).reshape(-1, count)
            blocks.append(Block(rows, corners, order, numbers, tag))

    groups = {(block.dim, number) for block in blocks for number in block.groups}
    if not entities_are_groups:
        groups |= {(dim, abs(number)) for dim, number in model.getPhysicalGroups() if dim in (1, 2)}
    names = {group: model.getPhysicalName(*group) for group in sorted(groups)}
    return Elements(np.reshape(coordinates, (-1, 3))[first], blocks, names)


def surfaces_of(model: Any) -> list[int]:
    """The surfaces that gmsh would save: the physical ones, or all if there are none."""
    if model.getEntities(3):
        raise ValueError("it has volumes, but the solver is 2D. Model a cross-section instead.")
    surfaces = [tag for _, tag in model.getEntities(2)]
    if not surfaces:
        raise ValueError(
            "it has no surface, and so no 2D cells. Add a `Plane Surface`; in Python, also call "
            "`synchronize()`."
        )
    physical = [tag for tag in surfaces if len(model.getPhysicalGroupsForEntity(2, tag))]
    if 0 < len(physical) < len(surfaces):
        warnings.warn(
            f"The surfaces {sorted(set(surfaces) - set(physical))} are in no physical group and "
            "were left out. Add them to one, or delete them.",
            stacklevel=1,
        )
    return physical or surfaces
