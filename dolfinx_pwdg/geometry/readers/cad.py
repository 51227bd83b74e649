"""These functions mesh a gmsh model so that no curve folds a cell, and keep its exact curves."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.cellmap import jacobian_ratios
from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.patch import END_INSET, Patch
from dolfinx_pwdg.geometry.readers.arcs import SAMPLES, Arc
from dolfinx_pwdg.geometry.readers.connectivity import TaggedPatch, connect_cells
from dolfinx_pwdg.geometry.readers.division import Division
from dolfinx_pwdg.geometry.readers.elements import FittedCurve
from dolfinx_pwdg.geometry.readers.forecast import cell_count, refuse_if_too_fine
from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.model import elements_of, surfaces_of
from dolfinx_pwdg.geometry.readers.script import run_script, script_text
from dolfinx_pwdg.geometry.readers.session import each, private
from dolfinx_pwdg.tools.arrays import Array

# These types of gmsh curve are straight or are only a mesh, so they have no exact shape to keep.
_WITHOUT_SHAPE = ("Line", "Discrete curve", "Partition curve")
# OpenCASCADE calls the edge of a Disk an ellipse.
_CIRCLES = ("Circle", "Ellipse")
# These options mesh the surfaces again on the facets of a `Division`. The facets' sizes must not
# spread over the surface, or the inside of a thinly coated disk would get a million cells.
_ON_GIVEN_FACETS = {
    "Mesh.MeshOnlyEmpty": 1,
    "Mesh.MaxRetries": 0,
    "Mesh.Renumber": 0,
    "Mesh.Algorithm": 5,  # Delaunay, which copes best with steep changes of size
    "Mesh.Smoothing": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
}
# In that mesh, cells grow by this multiple of their distance from the nearest facet.
_GROWTH = 1.5
# Refinement inverts cells where a curve leaves its chord at more than this many radians, as at the
# tip of a thin ellipse.
_STEEPEST = 0.9
# It also does so where curves take up more than this fraction of the angle between two chords.
_MOST_TAKEN = 0.8
# Curves may always take up this many radians of a corner, however sharp the corner is.
_HARMLESS = 0.2
# gmsh leaves a discrete curve with this tag behind when it has meshed a boundary layer.
_LAYER_CURVE = (1, 444444)
# gmsh computes the integral that counts a curve's facets to this precision. Its default of 1e-9 is
# below the rounding error on a tiny circle far from the origin, which then takes very long.
_SIZE_PRECISION = 1e-6
# gmsh may use this much memory for each cell that ``max_cells`` allows, which is a generous bound.
_BYTES_PER_CELL = 2000


def read_geo(path: Path, limits: Limits) -> TaggedPatch:
    """Run a ``.geo`` script and mesh its model, in the unit in which gmsh would save the mesh."""
    text, memory = script_text(path), _BYTES_PER_CELL * limits.max_cells
    with private("gmsh", limits, memory, partial(refuse_if_too_fine, path, text, limits)) as gmsh:
        # Smoothing takes four fifths of gmsh's time, and only quadrilaterals need it.
        if b"Recomb" not in text:
            gmsh.option.setNumber("Mesh.Smoothing", 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", _SIZE_PRECISION)
        run_script(gmsh, path, text)
        scale = gmsh.option.getNumber("Mesh.ScalingFactor")
        return _unfolded(gmsh, surfaces_of(gmsh.model), scale, limits)


def read_model(model: Any) -> TaggedPatch:
    """Return the cells of a model in the user's own gmsh session, meshing it if it has none."""
    import gmsh  # Only here, where the user has loaded it already.

    if not gmsh.isInitialized():
        raise ValueError("gmsh is not running. Call from_gmsh before gmsh.finalize().")
    surfaces = surfaces_of(model)
    if len(model.mesh.getElementTypes(2)):
        return _as_gmsh_meshes(gmsh, surfaces)
    return _unfolded(gmsh, surfaces)


def _unfolded(
    gmsh: Any, surfaces: list[int], scale: float = 1.0, limits: Limits | None = None
) -> TaggedPatch:
    """Mesh the surfaces, and do so again on finer facets if chords tangle or a cell is folded."""
    model = gmsh.model
    entities = [tuple(e) for e in model.getEntities() if e[0] and tuple(e) != _LAYER_CURVE]
    kinds = list(zip(entities, each(model.getType, entities), strict=True))
    straight = all(kind == "Line" for (dim, _), kind in kinds if dim == 1)
    # A merged mesh, a slit that a plugin has cut, or a partition would be lost by meshing again.
    if straight or any(kind.startswith(("Discrete", "Partition")) for _, kind in kinds):
        return _as_gmsh_meshes(gmsh, surfaces, scale, limits)
    # The curves are exact anyway, and gmsh cannot raise the order of a very coarse mesh.
    with _options(gmsh, {"Mesh.ElementOrder": 1}):
        if unmeshed := _lacks_cells(model, surfaces):
            model.mesh.generate(1)
        # gmsh would drop a small hole that lies behind a chord without a word.
        if not Division.of(model, surfaces).tangled():
            _generate(gmsh, limits, needed=unmeshed)
            # In a thin gap gmsh may leave flat cells, or none. Other faults will come up again.
            with suppress(ValueError):
                cells = _cells(model, surfaces, scale)
                if not len(_folding(cells.patch)):
                    return cells
        # A curve bulges through a boundary layer unless its facets are tiny; waves need no layer.
        with _without_boundary_layers(model):
            return _meshed_again(gmsh, surfaces, scale, limits)


def _as_gmsh_meshes(
    gmsh: Any, surfaces: list[int], scale: float = 1.0, limits: Limits | None = None
) -> TaggedPatch:
    """Return the existing cells of the surfaces, or those of gmsh's own unmodified meshing."""
    _generate(gmsh, limits, needed=_lacks_cells(gmsh.model, surfaces))
    return _cells(gmsh.model, surfaces, scale)


def _meshed_again(
    gmsh: Any, surfaces: list[int], scale: float, limits: Limits | None
) -> TaggedPatch:
    """Triangulate the surfaces anew, cutting the facets that lack room or still fold a cell."""
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(1)
    division = Division.of(gmsh.model, surfaces)
    # A transfinite surface needs its own counts of facets.
    gmsh.model.mesh.removeConstraints([(2, surface) for surface in surfaces])
    largest = float(division.lengths.max())
    # Each round halves the facets that still fold a cell, which quarters their bulge.
    for _ in range(16):
        division = division.cleared()
        division.impose()
        with _graded(gmsh, division.tags, largest):
            _generate(gmsh, limits)
        cells = _cells(gmsh.model, surfaces, scale)
        if not len(folding := _folding(cells.patch)):
            break
        start, end = cells.patch.ends(folding)
        division = division.halved_at((start + end) / (2 * scale))
    return cells


def _generate(gmsh: Any, limits: Limits | None, *, needed: bool = True) -> None:
    """Mesh the surfaces if that is needed, and refuse too many cells."""
    if needed:
        gmsh.model.mesh.generate(2)
    if limits:
        limits.require_cells(cell_count(gmsh))


def _lacks_cells(model: Any, surfaces: list[int]) -> bool:
    """Return whether a surface still has to be meshed. An empty partition does not count."""
    kinds = each(model.mesh.getElementTypes, [(2, surface) for surface in surfaces])
    return not all(map(len, kinds)) and not model.getNumberOfPartitions()


def _folding(patch: Patch) -> Array:
    """Return the flat index of the steepest side of each curved cell that is folded, or nearly."""
    S, curved = patch.corners.shape[1], np.flatnonzero((patch.curve >= 0).any(axis=1))
    patch = patch.take(curved)
    chords = np.roll(patch.corners, -1, axis=1) - patch.corners
    ends = np.array([END_INSET, 1 - END_INSET])
    tangents = patch.tangents(np.arange(chords.size), ends).reshape(-1, S, 2)
    # These are the angles from the chord into the cell, as each side leaves and as it arrives.
    slopes = np.angle(tangents / chords[..., None]) * [1, -1]
    taken = slopes[..., 0] + np.roll(slopes[..., 1], 1, axis=1)
    corners = np.abs(np.angle(-np.roll(chords, 1, axis=1) / chords))
    cramped = (taken > np.maximum(_MOST_TAKEN * corners, _HARMLESS)).any(axis=1)
    steepness = np.abs(slopes).max(axis=2)
    bad = cramped | (steepness > _STEEPEST).any(axis=1) | (jacobian_ratios(patch) <= 0)
    return (curved * S + steepness.argmax(axis=1))[bad]


@contextmanager
def _graded(gmsh: Any, curves: list[int], largest: float) -> Iterator[None]:
    """Within the block, let cells grow quickly from these curves' facets to the size largest."""
    field = gmsh.model.mesh.field
    with ExitStack() as restore:
        restore.enter_context(_options(gmsh, _ON_GIVEN_FACETS | {"Mesh.MeshSizeMax": largest}))
        # The user's own sizes stay: gmsh cannot tell which field to put back afterwards.
        if all(field.getType(tag) == "BoundaryLayer" for tag in field.list()):
            tag = field.add("Extend")
            restore.callback(field.remove, tag)
            restore.callback(field.setAsBackgroundMesh, -1)
            field.setNumbers(tag, "CurvesList", curves)
            field.setNumber(tag, "SizeMax", largest)
            field.setNumber(tag, "DistMax", largest / _GROWTH)
            field.setAsBackgroundMesh(tag)
        yield


@contextmanager
def _without_boundary_layers(model: Any) -> Iterator[None]:
    """Turn gmsh's BoundaryLayer fields off within the block."""
    field, surfaces = model.mesh.field, [tag for _, tag in model.getEntities(2)]
    layers = [tag for tag in field.list() if field.getType(tag) == "BoundaryLayer"]
    with ExitStack() as restore:
        for tag in layers:
            name = "ExcludedSurfacesList"
            restore.callback(field.setNumbers, tag, name, field.getNumbers(tag, name))
            field.setNumbers(tag, name, surfaces)
        yield


@contextmanager
def _options(gmsh: Any, values: Mapping[str, float]) -> Iterator[None]:
    """Set some of gmsh's options within the block, and restore them afterwards."""
    with ExitStack() as restore:
        before = each(gmsh.option.getNumber, [(name,) for name in values])
        changed = {n: old for n, old in zip(values, before, strict=True) if old != values[n]}
        restore.callback(each, gmsh.option.setNumber, changed.items())
        each(gmsh.option.setNumber, [(name, values[name]) for name in changed])
        yield


def _cells(model: Any, surfaces: list[int], scale: float) -> TaggedPatch:
    """Return the cells of meshed surfaces on their exact curves, with lengths times ``scale``."""
    elements = elements_of(model, surfaces)
    empty = set(surfaces) - {block.entity for block in elements.blocks if block.dim == 2}
    if empty and not model.getNumberOfPartitions():
        raise ValueError(
            f"gmsh could not mesh the surface {min(empty)}. Check that its curves do not cross."
        )
    elements.points *= scale
    lines = sorted({block.entity for block in elements.blocks if block.dim == 1})
    elements.curves = _shapes(model, lines, scale)
    return connect_cells(elements)


def _shapes(model: Any, entities: list[int], scale: float) -> dict[int, Arc | FittedCurve]:
    """Return the exact shape of each of these gmsh curves, except straight and discrete ones."""
    kinds = each(model.getType, [(1, entity) for entity in entities])
    curved = [tag for tag, kind in zip(entities, kinds, strict=True) if kind not in _WITHOUT_SHAPE]
    bounds = each(model.getParametrizationBounds, [(1, tag) for tag in curved])
    ends = dict(zip(curved, bounds, strict=True))

    def points(tags: list[int], t: Array) -> Array:
        """Return points ``(curves, len(t))``, with each curve's parameter scaled to [0, 1]."""
        calls = [(1, tag, ((1 - t) * ends[tag][0] + t * ends[tag][1]).tolist()) for tag in tags]
        x = scale * np.reshape(each(model.getValue, calls), (len(tags), len(t), 3))
        return x[..., 0] + 1j * x[..., 1]

    def fitted(tag: int) -> FittedCurve:
        return FittedCurve(CurveTable.fit(lambda t: points([tag], t)[0]))

    # Splines are not tried, since one might agree with a circle at the samples alone.
    circles = [tag for tag, kind in zip(entities, kinds, strict=True) if kind in _CIRCLES]
    arcs = dict(zip(circles, map(Arc.through, points(circles, SAMPLES)), strict=True))
    return {tag: arcs.get(tag) or fitted(tag) for tag in curved}
