"""Meshing a gmsh model, and taking its exact curves along."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.geometry.cellmap import jacobian_ratios
from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.readers.arcs import SAMPLES, Arc
from dolfinx_pwdg.geometry.readers.connectivity import TaggedPatch, connect_cells
from dolfinx_pwdg.geometry.readers.forecast import cell_count, refuse_if_too_fine
from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.model import elements_of, surfaces_of
from dolfinx_pwdg.geometry.readers.script import run_script, script_text
from dolfinx_pwdg.geometry.readers.session import each, private

_WITHOUT_SHAPE = ("Line", "Discrete curve", "Partition curve")
# OpenCASCADE calls the edge of a Disk an ellipse.
_CIRCLES = ("Circle", "Ellipse")
# Facets in a full turn of a curve, for meshing again when a curve folds a coarse cell.
_FINER = (12, 24, 48, 96, 192)
# The curvature of a spline is noisy, and gmsh takes minutes to integrate it to its usual 1e-9.
_BY_CURVATURE = {"Mesh.MeshSizeMin": 0.0, "Mesh.LcIntegrationPrecision": 1e-3}
# The discrete curve that gmsh leaves behind when it has meshed a boundary layer.
_LAYER_CURVE = (1, 444444)
# Generous for what gmsh takes while it meshes.
_BYTES_PER_CELL = 2000


def read_geo(path: Path, limits: Limits) -> TaggedPatch:
    """Run a script and mesh its model, in the unit in which gmsh would save it."""
    text, memory = script_text(path), _BYTES_PER_CELL * limits.max_cells
    with private("gmsh", limits, memory, partial(refuse_if_too_fine, path, text, limits)) as gmsh:
        run_script(gmsh, path, text)
        return _unfolded(gmsh, gmsh.option.getNumber("Mesh.ScalingFactor"), limits)


def read_model(model: Any) -> TaggedPatch:
    """The cells of the model in the user's own session, which is meshed if it has none."""
    import gmsh  # Only here, where the user has loaded it already.

    if not gmsh.isInitialized():
        raise ValueError("gmsh is not running. Call from_gmsh before gmsh.finalize().")
    return _cells(gmsh, model) if len(model.mesh.getElementTypes(2)) else _unfolded(gmsh)


def _unfolded(gmsh: Any, scale: float = 1.0, limits: Limits | None = None) -> TaggedPatch:
    """The cells of the current model, which is meshed again while a curve folds one of them."""
    model, cells = gmsh.model, _cells(gmsh, gmsh.model, scale, limits)
    if jacobian_ratios(cells.patch).min() > 0:
        return cells
    # A merged mesh, a slit that a plugin has cut, or a partition would be lost.
    kinds = each(model.getType, [e for e in model.getEntities() if tuple(e) != _LAYER_CURVE])
    if any(kind.startswith(("Discrete", "Partition")) for kind in kinds):
        return cells
    # A curve bulges through a boundary layer unless its facets are tiny, and waves need no layer.
    with _without_boundary_layers(model) as had_layers:
        finer = [{"Mesh.MeshSizeFromCurvature": n, **_BY_CURVATURE} for n in _FINER]
        for options in [{}, *finer] if had_layers else finer:
            with _options(gmsh, options):
                model.mesh.clear()
                cells = _cells(gmsh, model, scale, limits)
            if jacobian_ratios(cells.patch).min() > 0:
                break
    return cells


@contextmanager
def _without_boundary_layers(model: Any) -> Iterator[bool]:
    """Turn gmsh's BoundaryLayer fields off for a while, and yield whether there are any."""
    field, surfaces = model.mesh.field, [tag for _, tag in model.getEntities(2)]
    layers = [tag for tag in field.list() if field.getType(tag) == "BoundaryLayer"]
    with ExitStack() as restore:
        for tag in layers:
            name = "ExcludedSurfacesList"
            restore.callback(field.setNumbers, tag, name, field.getNumbers(tag, name))
            field.setNumbers(tag, name, surfaces)
        yield bool(layers)


@contextmanager
def _options(gmsh: Any, values: dict[str, float]) -> Iterator[None]:
    with ExitStack() as restore:
        for name, value in values.items():
            restore.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        yield


def _cells(gmsh: Any, model: Any, scale: float = 1.0, limits: Limits | None = None) -> TaggedPatch:
    surfaces = surfaces_of(model)
    kinds = each(model.mesh.getElementTypes, [(2, surface) for surface in surfaces])
    # A partition may be empty.
    if unmeshed := not all(map(len, kinds)) and not model.getNumberOfPartitions():
        model.mesh.generate(2)
    if limits:
        limits.require_cells(cell_count(gmsh))
    elements = elements_of(model, surfaces)
    empty = set(surfaces) - {block.entity for block in elements.blocks if block.dim == 2}
    if unmeshed and empty:
        raise ValueError(
            f"gmsh could not mesh the surface {min(empty)}. Check that its curves do not cross."
        )
    elements.points *= scale
    lines = sorted({block.entity for block in elements.blocks if block.dim == 1})
    elements.curves = _shapes(model, lines, scale)
    return connect_cells(elements)


def _shapes(model: Any, entities: list[int], scale: float) -> dict[int, CurveTable | Arc]:
    """The exact shapes of those of these curves that are neither straight nor a mere mesh."""
    kinds = each(model.getType, [(1, entity) for entity in entities])
    curved = [tag for tag, kind in zip(entities, kinds, strict=True) if kind not in _WITHOUT_SHAPE]
    bounds = each(model.getParametrizationBounds, [(1, tag) for tag in curved])
    ends = dict(zip(curved, bounds, strict=True))

    def points(tags: list[int], t: Array) -> Array:
        calls = [(1, tag, ((1 - t) * ends[tag][0] + t * ends[tag][1]).tolist()) for tag in tags]
        x = scale * np.reshape(each(model.getValue, calls), (len(tags), len(t), 3))
        return x[..., 0] + 1j * x[..., 1]

    def fitted(tag: int) -> CurveTable:
        return CurveTable.fit(lambda t: points([tag], t)[0])

    # A spline through points of a circle might pass for one at the samples.
    circles = [tag for tag, kind in zip(entities, kinds, strict=True) if kind in _CIRCLES]
    arcs = dict(zip(circles, map(Arc.through, points(circles, SAMPLES)), strict=True))
    return {tag: arcs.get(tag) or fitted(tag) for tag in curved}
