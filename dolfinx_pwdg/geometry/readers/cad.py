"""Meshing a gmsh model, and taking its exact curves along."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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
    """Run a script and mesh its model, in the unit in which gmsh would save it."""
    with private_gmsh() as gmsh:
        run_script(gmsh, path)
        return _unfolded(gmsh, gmsh.option.getNumber("Mesh.ScalingFactor"))


def read_model(model: Any) -> TaggedPatch:
    """The cells of the model in the user's own session, which is meshed if it has none."""
    import gmsh  # Only here, where the user has loaded it already.

    if not gmsh.isInitialized():
        raise ValueError("gmsh is not running. Call from_gmsh before gmsh.finalize().")
    return _cells(model) if len(model.mesh.getElementTypes(2)) else _unfolded(gmsh)


def _unfolded(gmsh: Any, scale: float = 1.0) -> TaggedPatch:
    """The cells of the current model, which is meshed more finely along curves that fold one."""
    model, cells = gmsh.model, _cells(gmsh.model, scale)
    for facets in _FINER:
        if evenness(cells.patch).min() > 0:
            break
        # A merged mesh, or a slit that a plugin has cut, would be lost.
        if any(model.getType(*entity).startswith("Discrete") for entity in model.getEntities()):
            break
        with _options(gmsh, {"Mesh.MeshSizeFromCurvature": facets, "Mesh.MeshSizeMin": 0}):
            model.mesh.clear()
            cells = _cells(model, scale)
    return cells


@contextmanager
def _options(gmsh: Any, values: dict[str, float]) -> Iterator[None]:
    with ExitStack() as restore:
        for name, value in values.items():
            restore.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        yield


def _cells(model: Any, scale: float = 1.0) -> TaggedPatch:
    surfaces = surfaces_of(model)
    if not all(len(model.mesh.getElementTypes(2, surface)) for surface in surfaces):
        model.mesh.generate(2)
    elements = elements_of(model, surfaces)
    if empty := set(surfaces) - {block.entity for block in elements.blocks if block.dim == 2}:
        raise ValueError(
            f"gmsh could not mesh the surface {min(empty)}. Check that its curves do not cross."
        )
    elements.points *= scale
    for entity in {block.entity for block in elements.blocks if block.dim == 1}:
        if model.getType(1, entity) not in _WITHOUT_SHAPE:
            elements.curves[entity] = _shape(model, entity, scale)
    return weave(elements)


def _shape(model: Any, entity: int, scale: float) -> Atlas:
    (start,), (end,) = model.getParametrizationBounds(1, entity)

    def points(t: Array) -> Array:
        x = scale * np.array(model.getValue(1, entity, ((1 - t) * start + t * end).tolist()))
        return x[0::3] + 1j * x[1::3]

    return Atlas.fit(points)
