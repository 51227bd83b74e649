"""These functions extract the elements of a gmsh model.

The argument ``model`` is ``gmsh.model``, or its proxy from `session.private`.
"""

import functools
import warnings
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.readers.elements import Block, Elements
from dolfinx_pwdg.geometry.readers.session import each

_CORNERS = {"Line": 2, "Triangle": 3, "Quadrilateral": 4}


def elements_of(
    model: Any, surfaces: list[int] | None = None, *, entities_are_groups: bool = False
) -> Elements:
    """Return the nodes, lines, cells and groups of a meshed model, without changing it.

    Args:
        model: The model.
        surfaces: The surfaces whose cells are wanted; all by default.
        entities_are_groups: Whether an entity's own tag is the number of its one group.
    """
    if len(model.mesh.getElementTypes(3)):
        raise ValueError("it has 3D cells, but the solver is 2D. Mesh a cross-section instead.")
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    tags, first = np.unique(np.array(tags, dtype=np.uint64), return_index=True)
    if surfaces is None:
        surfaces = [tag for _, tag in model.getEntities(2)]

    entities = [*model.getEntities(1), *((2, surface) for surface in surfaces)]
    origins = entities if entities_are_groups else _origins(model, entities)
    if entities_are_groups:
        numbered = [[tag] if tag else [] for _, tag in entities]
    else:
        numbered = each(model.getPhysicalGroupsForEntity, entities)
    properties = functools.cache(lambda kind: model.mesh.getElementProperties(kind))
    contents = each(model.mesh.getElements, entities)

    blocks = []
    for (dim, _), (origin_dim, tag), own, (kinds, _, nodes_by_kind) in zip(
        entities, origins, numbered, contents, strict=True
    ):
        if origin_dim > dim:
            continue  # A cut between partitions, which inherits the groups of its surface.
        numbers = frozenset(abs(int(number)) for number in own)
        for kind, nodes in zip(kinds, nodes_by_kind, strict=True):
            name, _, order, count, *_ = properties(kind)
            if (corners := _CORNERS.get(name.split()[0])) is None:
                raise ValueError(f"it has {name} elements. Use triangles or quadrilaterals.")
            rows = np.searchsorted(tags, nodes := np.asarray(nodes, dtype=np.uint64))
            if (rows == len(tags)).any() or (tags[rows] != nodes).any():
                raise ValueError("its cells use nodes that it does not hold. Save the mesh again.")
            blocks.append(Block(rows.reshape(-1, count), corners, order, numbers, tag))

    groups = {(block.dim, number) for block in blocks for number in block.groups}
    if not entities_are_groups:
        groups |= {(dim, abs(number)) for dim, number in model.getPhysicalGroups() if dim in (1, 2)}
    names = dict(zip(sorted(groups), each(model.getPhysicalName, sorted(groups)), strict=True))
    return Elements(np.reshape(coordinates, (-1, 3))[first], blocks, names)


def _origins(model: Any, entities: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Return, for each entity, the entity of which it is a partition, or else itself."""
    parents = each(model.getParent, entities)
    return [tuple(up) if up[0] >= 0 else own for own, up in zip(entities, parents, strict=True)]


def surfaces_of(model: Any) -> list[int]:
    """Return the surfaces that gmsh would save: the physical ones, or all if there are none."""
    if model.getEntities(3):
        raise ValueError("it has volumes, but the solver is 2D. Model a cross-section instead.")
    surfaces = [tag for _, tag in model.getEntities(2)]
    if not surfaces:
        raise ValueError(
            "it has no surface, and so no 2D cells. Add a `Plane Surface`; in Python, also call "
            "`synchronize()`."
        )
    if model.getNumberOfPartitions():
        # The cells have moved to new entities, and ghosts are copies of them.
        entities = [(2, tag) for tag in surfaces]
        origins = _origins(model, entities)
        surfaces = [
            own[1] for own, up in zip(entities, origins, strict=True) if own != up
        ] or surfaces
    groups = each(model.getPhysicalGroupsForEntity, [(2, tag) for tag in surfaces])
    physical = [tag for tag, own in zip(surfaces, groups, strict=True) if len(own)]
    if 0 < len(physical) < len(surfaces):
        warnings.warn(
            f"The surfaces {sorted(set(surfaces) - set(physical))} are in no physical group and "
            "were left out. Add them to one, or delete them.",
            stacklevel=1,
        )
    return physical or surfaces
