"""These functions convert a DOLFINx mesh and its tags to a `Patch`, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

import basix
import basix.ufl
import ufl
from dolfinx import la
from dolfinx import mesh as dmesh
from dolfinx.fem import coordinate_element

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.patch import Patch, clockwise
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.communicators import OnDemand, library_comm
from dolfinx_pwdg.tools.compat import cell_nodes, coordinate_map, ghosting_partitioner
from dolfinx_pwdg.tools.parallel import Route, largest, offset, shared_errors

type Mesh = dmesh.Mesh[Any]

_CELL_TYPES = {3: basix.CellType.triangle, 4: basix.CellType.quadrilateral}
# DOLFINx lists the corners of a quadrilateral row by row. This order is its own inverse.
_CYCLIC = {3: [0, 1, 2], 4: [0, 1, 3, 2]}

# A mesh counts as plane if its extent in z is below this fraction of its size.
_FLAT = 1e-9


class HeldMesh(NamedTuple):
    """A DOLFINx mesh that is rebuilt on demand, with the facts that need no rebuilding.

    Attributes:
        get: A function that returns the mesh, whose cells are always in the same order.
        origins: The index that each owned cell had in the input from which it was made.
        cell_count: The number of cells on all ranks.
    """

    get: OnDemand[Mesh]
    origins: Array
    cell_count: int

    @classmethod
    def of(cls, comm: MPI.Comm, make: Callable[[], Mesh]) -> "HeldMesh":
        """Build a mesh with ``make()``, and keep that function to rebuild it. Collective."""
        get = OnDemand(comm, make)
        topology = get().topology
        cells = topology.index_map(2)
        origins = np.array(topology.original_cell_index[: cells.size_local])
        return cls(get, origins, cells.size_global)


def owned_nodes(mesh: Mesh) -> Array:
    """Return the positions ``(cells, nodes)`` of the nodes of each owned cell, corners first."""
    x = mesh.geometry.x[cell_nodes(mesh)[: mesh.topology.index_map(2).size_local]]
    return x[..., 0].astype(float) + 1j * x[..., 1]


def patch_of(mesh: Mesh) -> Patch:
    """Return the owned cells of a mesh, with sides through any high-order nodes. Collective."""
    S, comm = _corner_count(mesh), library_comm(mesh.comm)
    nodes, cmap = owned_nodes(mesh), coordinate_map(mesh)
    with shared_errors(comm):
        reverse = clockwise(nodes[:, _CYCLIC[S]])
    local = mesh.topology.connectivity(2, 0).array.reshape(-1, S)[: len(nodes)]
    vertices = mesh.topology.index_map(0).local_to_global(local.ravel()).reshape(local.shape)
    order = np.where(reverse[:, None], _CYCLIC[S][::-1], _CYCLIC[S])
    patch = Patch.straight(*(np.take_along_axis(a, order, axis=1) for a in (vertices, nodes)))
    if cmap.degree == 1:
        return patch
    t, corners = np.linspace(0, 1, cmap.degree + 1), REFERENCE_CORNERS[S][:, None]
    reference = as_rows((1 - t) * corners + t * np.roll(corners, -1))
    # In double precision whatever the mesh has, so that both cells of a facet find the same curve.
    exact = coordinate_element(mesh.topology.cell_type, cmap.degree, cmap.variant)
    if exact.dim != cmap.dim:  # serendipity
        exact = cmap
    identity = np.eye(cmap.dim, dtype=exact.dtype)
    shape_functions = exact.push_forward(reference.astype(exact.dtype), identity)
    along = (nodes @ shape_functions.T).reshape(-1, S, len(t))
    along[reverse] = np.roll(along[reverse, ::-1, ::-1], -1, axis=1)
    return patch.through(along, comm, rounding=8 * float(np.finfo(cmap.dtype).eps))


def _corner_count(mesh: Mesh) -> int:
    """Check that the mesh is a plane DOLFINx mesh, and return the corners per cell. Collective."""
    if not isinstance(mesh, dmesh.Mesh):
        raise ValueError(f"Domain wraps a DOLFINx mesh, not {mesh!r}. For a file use read_mesh.")
    if mesh.topology.dim != 2:
        raise ValueError(f"The mesh is {mesh.topology.dim}D; it needs triangles or quadrilaterals.")
    x = mesh.geometry.x
    extremes = np.stack([x.min(axis=0), x.max(axis=0)]) if len(x) else x
    require_flat(np.concatenate(mesh.comm.allgather(extremes)))
    return 3 if mesh.topology.cell_type == dmesh.CellType.triangle else 4


def require_flat(points: Array) -> None:
    """Raise `ValueError` unless the points ``(n, 3)`` lie in one plane z = constant."""
    if not len(points):
        raise ValueError("The mesh has no cells.")
    extent, rounding = np.ptp(points, axis=0), 8 * np.spacing(np.abs(points[:, 2]).max())
    if extent[2] > _FLAT * extent[:2].max() + rounding:
        raise ValueError(
            f"The mesh is not in a plane z = constant: z varies by {extent[2]:.3g}. Rotate the "
            "geometry into the xy plane."
        )


def facets_of(mesh: Mesh, patch: Patch) -> Array:
    """Return the local DOLFINx index of the facet of each side, ``(cells, S)``. Collective."""
    n, S = patch.corners.shape
    mesh.topology.create_connectivity(2, 1)
    local = np.abs(patch.corners[..., None] - owned_nodes(mesh)[:, None, :S]).argmin(axis=2)
    table = np.zeros((S, S), dtype=int)
    for facet, (a, b) in enumerate(basix.topology(_CELL_TYPES[S])[1]):
        table[a, b] = table[b, a] = facet
    facets = mesh.topology.connectivity(2, 1).array.reshape(-1, S)[:n]
    return np.take_along_axis(facets, table[local, np.roll(local, -1, axis=1)], axis=1)


def labels_of(mesh: Mesh, tags: Any, dim: int, names: Any) -> tuple[Array, Groups]:
    """Convert a user's ``MeshTags`` to labels and their `Groups`. Collective.

    Args:
        mesh: The mesh.
        tags: The ``MeshTags``, or None.
        dim: 2 for cells and 1 for facets.
        names: The names of the groups, as `Domain` takes them.

    Returns:
        The label of each local cell or facet, ghosts included, and the groups of the labels.
    """
    groups = Groups("cell" if dim == 2 else "facet")
    mesh.topology.create_entities(dim)
    entities = mesh.topology.index_map(dim)
    labels = np.zeros(entities.size_local + entities.num_ghosts, dtype=np.int64)
    with shared_errors(mesh.comm):
        groups.names = _names_in(names, dim)
        if tags is not None and not (
            isinstance(tags, dmesh.MeshTags)
            and tags.dim == dim
            and tags.topology.index_map(dim) is entities
        ):
            raise ValueError(
                f"{groups.kind}_tags must be MeshTags of dimension {dim} on this mesh. The order "
                "is Domain(mesh, cell_tags, facet_tags)."
            )
    if tags is not None:
        numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values))))
        groups.sets += [[int(number)] for number in numbers]
        labels[tags.indices] = 1 + np.searchsorted(numbers, tags.values)
    return labels, groups


def _names_in(names: Any, dim: int) -> list[tuple[str, int]]:
    """Check a user's ``names``, and return the name and number of each group of dimension dim."""
    complaint = f'names must look like {{"wall": 3}} or {{"wall": (dimension, 3)}}, not {names!r}.'
    if not isinstance(names, Mapping | None):
        raise ValueError(complaint)
    pairs = []
    for name, group in (names or {}).items():
        match name, group:
            case str(), Integral():
                pairs.append((name, int(group)))
            case str(), (Integral() as dimension, Integral() as number):
                pairs += [(name, int(number))] * (int(dimension) == dim)
            case _:
                raise ValueError(complaint)
    return pairs


def meshtags_of(held: HeldMesh, dim: int, patch: Patch, groups: Groups) -> dmesh.MeshTags:
    """Tag each cell (``dim=2``) or facet (``dim=1``) with its lowest group number. Collective."""
    mesh = held.get()
    if dim == 2:
        entities, labels = np.arange(len(patch.cell_labels)), patch.cell_labels
    else:
        entities, labels = facets_of(mesh, patch), patch.side_labels
        mesh.topology.create_connectivity(1, 2)
    # A facet's owner need not own a cell beside it, so the labels are averaged there first.
    sums = la.vector(mesh.topology.index_map(dim), 2, dtype=np.int64)
    rows = sums.array.reshape(-1, 2)
    rows[entities, 0], rows[entities, 1] = labels, 1
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    tagged = np.flatnonzero(rows[:, 0]).astype(np.int32)
    numbers = np.array([0, *map(min, groups.sets[1:])], dtype=np.int32)
    tags = dmesh.meshtags(mesh, dim, tagged, numbers[rows[tagged, 0] // rows[tagged, 1]])
    # Tags fit one mesh only, which must not be released and rebuilt while they are in use.
    vars(tags)["_mesh"] = mesh
    return tags


def mesh_maker(comm: MPI.Comm, cells: Array, x: Array, element: Any) -> Callable[[], Mesh]:
    """Return a collective function that builds the same ghosted mesh at every call."""
    destinations: list[Any] = []

    def partition(*arguments: Any) -> Any:
        # A graph partitioner may draw random numbers, so its first answer is kept.
        if not destinations:
            destinations.append(ghosting_partitioner()(*arguments))
        return destinations[0]

    # By keyword, since DOLFINx 0.9 has the element and the points in the other order.
    return lambda: dmesh.create_mesh(comm, cells, e=ufl.Mesh(element), x=x, partitioner=partition)


def create_mesh(comm: MPI.Comm, patch: Patch) -> tuple[HeldMesh, Patch]:
    """Partition the cells of all ranks into a ghosted DOLFINx mesh. Collective.

    Returns:
        The mesh, and the patch of the cells that this rank now owns, in the order of the mesh.
    """
    n, S = patch.vertices.shape
    # DOLFINx wants the vertices numbered without gaps, and dealt to the ranks in order.
    route = Route(comm, patch.vertices.ravel() * comm.size // (largest(comm, patch.vertices) + 1))
    numbers, corners = route.forward(patch.vertices.ravel()), route.forward(patch.corners.ravel())
    _, first, index = np.unique(numbers, return_index=True, return_inverse=True)
    vertices = route.backward(offset(comm, len(first)) + index).reshape(n, S)

    element = basix.ufl.element("Lagrange", _CELL_TYPES[S], 1, shape=(2,))
    cells, x = np.ascontiguousarray(vertices[:, _CYCLIC[S]]), as_rows(corners[first])
    mesh = HeldMesh.of(comm, mesh_maker(comm, cells, x, element))

    origins, ends = mesh.origins, np.cumsum(comm.allgather(n))
    requests = Route(comm, np.searchsorted(ends, origins, side="right"))
    wanted = requests.forward(origins) - (ends[comm.rank] - n)
    return mesh, replace(patch, vertices=vertices).take(wanted).mapped(requests.backward)
