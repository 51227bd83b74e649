"""This module saves and restores the solutions of users' `Coupled` forms, with their meshes."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

import basix
import basix.ufl
from dolfinx import fem

from dolfinx_pwdg.geometry.bridge import Mesh, mesh_maker
from dolfinx_pwdg.geometry.patch import Patch, clockwise
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.storage.archive import require
from dolfinx_pwdg.storage.checks import Arrays, Header
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.communicators import OnDemand, OnDemandMapping, library_comm
from dolfinx_pwdg.tools.compat import cell_nodes

type Functions = Mapping[Any, "fem.Function[Any]"]

_NAMES = ("cells", "nodes", "values")
# Basix lists the corners of a quadrilateral row by row.
_CYCLIC = {"triangle": [0, 1, 2], "quadrilateral": [0, 1, 3, 2]}


def stored_forms(functions: Functions) -> tuple[list[Any], dict[str, Array]]:
    """Return the header's records, and the arrays, which are whole on rank 0. Collective."""
    records, parts = [], []
    for function in {id(own): own for own in functions.values()}.values():
        space, mesh = function.function_space, function.function_space.mesh
        count, nodes = mesh.topology.index_map(2).size_local, mesh.geometry.index_map()
        local = np.ascontiguousarray(cell_nodes(mesh)[:count], dtype=np.int32)
        x, block = mesh.geometry.x[: nodes.size_local], space.dofmap.index_map_bs
        own = (
            nodes.local_to_global(local.ravel()),
            x[:, 0] + 1j * x[:, 1],
            function.x.array.reshape(-1, block)[space.dofmap.list[:count]].ravel(),
        )
        comm = library_comm(mesh.comm)
        parts.append([np.concatenate(comm.gather(array) or [array]) for array in own])
        geometry: Any = mesh.ufl_domain()
        tags = [tag for tag, other in functions.items() if other is function]
        records.append(
            {
                "tags": [t if isinstance(t, str) else None if t is ... else int(t) for t in tags],
                "name": function.name,
                "cell": mesh.topology.cell_type.name,
                "cells": mesh.topology.index_map(2).size_global,
                "nodes": nodes.size_global,
                "geometry": _record(geometry.ufl_coordinate_element()),
                "element": _record(space.ufl_element()),
            }
        )
    columns = zip(_NAMES, zip(*parts, strict=True), strict=False)
    return records, {f"coupled/{name}": np.concatenate(column) for name, column in columns}


def _record(element: Any) -> dict[str, Any]:
    """Return the header's record of a Basix element."""
    return {
        "family": element.element_family.name,
        "degree": int(element.degree),
        "variant": element.lagrange_variant.name,
        "discontinuous": bool(element.discontinuous),
        "vector": bool(element.reference_value_shape),
    }


def _element(record: Header, key: str) -> Any:
    """Return the Basix element that a form's record holds under a key."""
    own = record[key]
    return basix.ufl.element(
        getattr(basix.ElementFamily, own["family"]),
        record["cell"],
        own["degree"],
        lagrange_variant=getattr(basix.LagrangeVariant, own["variant"]),
        discontinuous=own["discontinuous"],
        shape=(2,) if own["vector"] else None,
    )


def _parts(header: Header, arrays: Arrays) -> Iterator[tuple[Header, Array, Array, Array]]:
    """Yield each form's record, its cells ``(n, g)``, its nodes, and its values ``(n, d)``.

    Each of the n cells has g geometry nodes and d degrees of freedom.
    """
    starts = np.zeros(3, dtype=int)
    for record in header["coupled"]:
        count = record["cells"]
        widths = _element(record, "geometry").dim // 2, _element(record, "element").dim
        stops = starts + np.array([count * widths[0], record["nodes"], count * widths[1]])
        spans = zip(_NAMES, starts, stops, strict=True)
        cells, nodes, values = (arrays[f"coupled/{name}"][a:b] for name, a, b in spans)
        require(len(nodes) == record["nodes"], "coupled/nodes is too short")
        yield record, cells.reshape(count, widths[0]), nodes, values.reshape(count, widths[1])
        starts = stops


def check_forms(header: Header, arrays: Arrays) -> None:
    """Check that DOLFINx can take each mesh, since it aborts on a bad one. Not collective."""
    for record, cells, nodes, _ in _parts(header, arrays):
        geometry, order = record["geometry"], _CYCLIC[record["cell"]]
        require(geometry["vector"] and not geometry["discontinuous"], "a geometry is malformed")
        distinct = np.diff(np.sort(cells)).all() and len(cells)
        used = np.array_equal(np.unique(cells), np.arange(len(nodes)))
        apart = not np.intersect1d(cells[:, : len(order)], cells[:, len(order) :]).size
        require(distinct and used and apart, "coupled/cells does not make a mesh of its nodes")
        vertices = cells[:, order]
        vertices = np.where(clockwise(nodes[vertices])[:, None], vertices[:, ::-1], vertices)
        sides = Sides(MPI.COMM_SELF, Patch.straight(vertices, nodes[vertices]))
        facets = (sides.ascending | (sides.neighbour_rank < 0)).sum()
        each = [len(dofs[0]) for dofs in _element(record, "geometry").basix_element.entity_dofs]
        expected = each[0] * len(np.unique(vertices)) + each[1] * facets + each[2] * len(cells)
        require(expected == len(nodes), "the cells of coupled/cells do not share their nodes")


def restored_forms(header: Header, arrays: Arrays, comm: MPI.Comm) -> Functions:
    """Return the function of each tag, on a mesh that is distributed anew. Collective."""
    functions: dict[Any, Any] = {}
    for record, cells, nodes, values in _parts(header, arrays):
        given = slice(None if comm.rank == 0 else 0)
        geometry = _element(record, "geometry")
        make_mesh = mesh_maker(comm, np.array(cells[given]), as_rows(nodes[given]), geometry)
        function = OnDemand(comm, partial(_function, record, make_mesh, values))
        functions |= {... if tag is None else tag: function for tag in record["tags"]}
    return OnDemandMapping(functions)


def _function(record: Header, make_mesh: Callable[[], Mesh], values: Array) -> "fem.Function[Any]":
    """Return the function that has the values ``(n, d)`` in the file's n cells. Collective."""
    space = fem.functionspace(mesh := make_mesh(), _element(record, "element"))
    function, dofs = fem.Function(space, name=record["name"]), space.dofmap.list
    block, origins = space.dofmap.index_map_bs, mesh.topology.original_cell_index
    function.x.array.reshape(-1, block)[dofs] = values[origins].reshape(*dofs.shape, block)
    return function
