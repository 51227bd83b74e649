"""Meshing a gmsh model, and taking its exact curves along."""

from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.atlas import Atlas
from dolfinx_pwdg.geometry.cellmap import evenness
from dolfinx_pwdg.geometry.readers.model import elements_of, surfaces_of
from dolfinx_pwdg.geometry.readers.script import run_script
from dolfinx_pwdg.geometry.readers.session import private_gmsh
from dolfinx_pwdg.geometry.readers.weaving import TaggedPatch, weave

_WITHOUT_SHAPE = ("Line", "Discrete curve", "Partition curve")
# Facets in a full turn of a curve, for meshing again when a curve folds a coarse cell.
_FINER = (12, 24, 48, 96, 192)


def read_geo(path: Path) -> TaggedPatch:
    """Run a script and mesh its model, more finely along curves if they would fold a cell."""
    with private_gmsh() as gmsh:
        run_script(gmsh, path)
        cells = read_model(gmsh.model)
        for facets in _FINER:
            if evenness(cells.patch).min() > 0:
                break
            gmsh.model.mesh.clear()
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", facets)
            cells = read_model(gmsh.model)
        return cells


def read_model(model: Any) -> TaggedPatch:
    """The cells of a model, which is meshed if it has none."""
    surfaces = surfaces_of(model)
    if not all(len(model.mesh.getElementTypes(2, surface)) for surface in surfaces):
        model.mesh.generate(2)
    for surface in surfaces:
        if not len(model.mesh.getElementTypes(2, surface)):
            raise ValueError(
                f"gmsh could not mesh the surface {surface}. Check that its curves do not cross."
            )
    elements = elements_of(model, surfaces)
    for entity in {block.entity for block in elements.blocks if block.dim == 1}:
        if model.getType(1, entity) not in _WITHOUT_SHAPE:
            elements.curves[entity] = _shape(model, entity)
    return weave(elements)


def _shape(model: Any, entity: int) -> Atlas:
    (start,), (end,) = model.getParametrizationBounds(1, entity)

    def points(t: Array) -> Array:
        x = np.array(model.getValue(1, entity, ((1 - t) * start + t * end).tolist()))
        return x[0::3] + 1j * x[1::3]

    return Atlas.fit(points)
