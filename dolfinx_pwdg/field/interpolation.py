"""This module interpolates a field into a DOLFINx space, on any mesh of the same region."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx import fem

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.probing import evaluate
from dolfinx_pwdg.field.rays import singular_points
from dolfinx_pwdg.geometry.search import find, in_places
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.compat import cell_nodes
from dolfinx_pwdg.tools.parallel import count, shared_errors
from dolfinx_pwdg.tools.userdata import where

# Each round of the search for a side's nearest point takes this many samples, and so narrows the
# interval eightfold.
_SAMPLES = 17


def to_function(exterior: Exterior, V: "fem.FunctionSpace[Any]") -> "fem.Function[Any]":
    """Return the function of ``V`` that has the field's values at its nodes. Collective."""
    sides = exterior.field.geometry.sides
    with shared_errors(sides.comm):
        _check_space(V, sides.comm)
    nodes, centers, sizes = _nodes(V)
    for source in singular_points(exterior):
        nodes = _off_source(sides.comm, nodes, sizes, source)
    # In a discontinuous space, a node on a facet belongs to the cell on its own side. It is
    # therefore looked up slightly inward, by far more than rounding could have moved it.
    inward = 1e-6 * (centers - nodes) if V.ufl_element().discontinuous else 0
    values = evaluate(exterior, find(sides, nodes + inward), nodes)
    outside = np.isnan(values)
    values[outside] = _extrapolated(exterior.field, nodes[outside], sizes[outside])

    function = fem.Function(V, name="u", dtype=np.result_type(V.mesh.geometry.x, np.complex64))
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
    return function


def _check_space(V: "fem.FunctionSpace[Any]", comm: MPI.Comm) -> None:
    """Raise ``ValueError`` unless ``V`` is a scalar nodal space that these ranks can fill."""
    example = 'such as dolfinx.fem.functionspace(u.space.domain.mesh, ("Lagrange", 4))'
    if not isinstance(V, fem.FunctionSpace):
        raise ValueError(f"to_function takes a function space, {example}, not {V!r}.")
    if V.ufl_element().is_mixed or V.value_shape:
        raise ValueError(f"The field is a scalar, so it needs a scalar space, {example}.")
    if V._cpp_object.component():
        raise ValueError("The space is part of another. Pass V.collapse()[0] instead.")
    if not V.element.interpolation_ident:
        raise ValueError(f"The space's unknowns must be values at points: use one {example}.")
    if comm.Compare(V.mesh.comm) == MPI.UNEQUAL and V.mesh.comm.size > 1:
        raise ValueError(
            "The space's mesh is spread over other ranks than the solution. Make both with the "
            "same communicator."
        )
    if V.mesh.geometry.dim < 2 or (V.mesh.topology.dim > 2):
        raise ValueError(f"The space's mesh must lie in the plane: use a space {example}.")


def _nodes(V: "fem.FunctionSpace[Any]") -> tuple[Array, Array, Array]:
    """Return the owned nodes, with the centre and the diameter of a cell that holds each."""
    x, geometry = V.tabulate_dof_coordinates().astype(float), V.mesh.geometry
    nodes = x[:, 0] + 1j * x[:, 1]
    corners = (geometry.x[:, 0].astype(float) + 1j * geometry.x[:, 1])[cell_nodes(V.mesh)]
    middles = corners.mean(axis=1, keepdims=True)
    centers, sizes = nodes.copy(), np.zeros(len(nodes))
    centers[V.dofmap.list] = middles
    diameters = 2 * np.abs(corners - middles).max(axis=1)
    np.maximum.at(sizes, V.dofmap.list.ravel(), diameters.repeat(V.dofmap.list.shape[1]))
    owned = slice(V.dofmap.index_map.size_local)
    return nodes[owned], centers[owned], sizes[owned]


def _off_source(comm: MPI.Comm, nodes: Array, sizes: Array, source: complex) -> Array:
    """Move any node on a point source a quarter of the way to the next node, and warn. Collective.

    The nodes ``(m,)`` come with the diameters ``sizes`` of their cells, which scale the test.
    """
    distances = np.abs(nodes - source)
    hit = distances <= 1e-9 * sizes
    if not count(comm, hit):
        return nodes
    others = nodes[~hit]
    nearest = np.concatenate(comm.allgather(others[np.argsort(distances[~hit])[:1]]))
    step = min(nearest - source, key=abs) if len(nearest) else sizes / 4
    warnings.warn(
        f"A node of the space lies on the PointSource at {where(source)}, where the field is "
        "infinite. It takes the value a quarter of the way to the nearest other node.",
        stacklevel=2,
    )
    return np.where(hit, source + step / 4, nodes)


def _continued(field: Field, cells: Array, nodes: Array) -> Array:
    """Continue the field of each of n cells to a node outside it, and return the values ``(n,)``.

    The cell's own sum is used as far as it can be trusted, and a linear Taylor step from there on.
    """
    feet = np.empty_like(nodes)
    for part in chunks(len(nodes), 4 * _SAMPLES):
        feet[part] = _nearest_points(field.geometry.sides, cells[part], nodes[part])
    # The series of the field converges only up to the nearest source point, so the sum is trusted
    # less than half of the way there.
    trusted = 0.4 * field.expansion.clearances(cells, feet[:, None])
    rays, rest = np.exp(1j * np.angle(nodes - feet)), (np.abs(nodes - feet) - trusted).clip(0)
    u, slope = field.at(cells, nodes - rest * rays, rays)
    return u + rest * slope


def _nearest_points(sides: Sides, cells: Array, nodes: Array) -> Array:
    """Return the point on the sides of each of n cells that is nearest to its node, ``(n,)``."""
    flat, per_cell = sides.of_cells(cells), sides.corners.shape[1]
    best, reach = np.full((len(flat), 1), 0.5), 0.5
    for _ in range(5):
        t = (best + reach * np.linspace(-1, 1, _SAMPLES)).clip(0, 1)
        gaps = np.abs(sides.points(flat, t) - nodes.repeat(per_cell)[:, None])
        best = np.take_along_axis(t, gaps.argmin(axis=1, keepdims=True), axis=1)
        reach *= 2 / (_SAMPLES - 1)
    feet = sides.points(flat, best).reshape(-1, per_cell)
    return feet[np.arange(len(cells)), np.abs(feet - nodes[:, None]).argmin(axis=1)]


def _extrapolated(field: Field, nodes: Array, sizes: Array) -> Array:
    """Return the field of the nearest cell at nodes ``(n,)`` just outside the domain. Collective.

    A node may lie outside by a quarter of the radius of the nearest cell. Under a curved boundary,
    which the chords of another mesh cut across, it may also lie outside by 0.3 of ``sizes``, the
    diameter of its own cell.

    Raises:
        ValueError: If a node lies further out.
    """
    sides = field.geometry.sides
    values = np.full(len(nodes), complex(np.nan, np.nan))
    # The cells of a refined mesh may be much smaller than the gap under the node's own chord, so
    # the search widens. Its reach is in radii of the nearest cell.
    wider = (1.0, 4.0, 16.0) if count(sides.comm, sides.curve >= 0) else ()
    near = 0.25
    for slack in (near, *wider):
        missing = np.flatnonzero(np.isnan(values))
        places = find(sides, nodes[missing], slack)
        if slack > near:
            places.ranks[places.gaps > 0.3 * sizes[missing]] = -1
        values[missing] = in_places(sides.comm, places, nodes[missing], partial(_continued, field))
        if not count(sides.comm, np.isnan(values)):
            return values
        if count(sides.comm, (places.ranks < 0) & (places.cells >= 0)):
            break
    with shared_errors(sides.comm):
        if np.isnan(values).any():
            raise ValueError(
                f"The space has a node at {where(nodes[np.isnan(values)][0])}, outside the "
                "solution's domain, where there is no field. Use a mesh of the same region in "
                "the same length unit, such as u.space.domain.mesh, which leaves out any region "
                "that is sealed off."
            )
    return values
