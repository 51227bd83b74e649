"""A `Domain` holds the cells of a mesh, with their physical groups and their exact curves."""

import copy
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx.mesh import MeshTags

from dolfinx_pwdg.geometry import bridge
from dolfinx_pwdg.geometry.conformity import check_boundary, check_folds
from dolfinx_pwdg.geometry.curves import Circle, Curve, follow, tabulate_curve
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.lineage import Lineage
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.readers import TaggedPatch, read_file, read_model
from dolfinx_pwdg.geometry.readers.limits import MAX_CELLS, TIMEOUT, Limits
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.geometry.tag_picture import plot_tags
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.communicators import OnDemand, library_comm
from dolfinx_pwdg.tools.compat import coordinate_map
from dolfinx_pwdg.tools.files import PathLike
from dolfinx_pwdg.tools.parallel import count, on_root, shared_errors

type Curves = Mapping[Any, Circle | Curve]


class Domain:
    """The cells on which a problem is posed. The constructor is collective.

    Args:
        mesh: A DOLFINx mesh of triangles or quadrilaterals, ghosted or not. Facets follow any
            high-order nodes.
        cell_tags: The tags that identify the materials.
        facet_tags: The tags that identify the boundaries and interfaces.
        names: ``{name: number}`` or ``{name: (dimension, number)}``, as in the
            ``physical_groups`` that DOLFINx reads from gmsh.
        curves: ``{facet tag: Circle or Curve}``, for facets to follow exactly.

    Attributes:
        comm: A communicator of the mesh's ranks, which all domains on those ranks share.

    Raises:
        ValueError: If the mesh is not plane, has cells that overlap, are degenerate or do not
            join, or if the tags, names or curves do not fit it.

    Examples:
        >>> from mpi4py import MPI
        >>> from dolfinx import mesh
        >>> square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
        >>> left = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[0], 0))
        >>> tags = mesh.meshtags(square, 1, left, 1)
        >>> domain = pw.Domain(square, facet_tags=tags, names={"left": 1})
        >>> problem = pw.Helmholtz(domain, 2.0, {"left": pw.Neumann(1), ...: pw.Impedance()})
    """

    def __init__(
        self,
        mesh: bridge.Mesh,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        *,
        names: Mapping[str, Any] | None = None,
        curves: Curves | None = None,
    ) -> None:
        patch, comm = bridge.patch_of(mesh), library_comm(mesh.comm)
        cell_labels, cell_groups = bridge.labels_of(mesh, cell_tags, 2, names)
        facet_labels, facet_groups = bridge.labels_of(mesh, facet_tags, 1, names)
        sides = Sides(comm, patch)
        # A facet between two ranks may be tagged on only one of them.
        side_labels = facet_labels[bridge.facets_of(mesh, patch)]
        side_labels = np.maximum(side_labels, sides.across(side_labels))
        patch = replace(patch, cell_labels=cell_labels[: len(side_labels)], side_labels=side_labels)
        check_boundary(comm, patch, sides.neighbour_rank < 0)

        ghosted = comm.size == 1 or comm.allreduce(mesh.topology.index_map(2).num_ghosts)
        if not ghosted or coordinate_map(mesh).degree > 1 or mesh.geometry.x.dtype != float:
            held, patch = bridge.create_mesh(comm, patch)
        else:
            held = bridge.HeldMesh.of(comm, lambda: mesh)
        self._adopt(comm, held, TaggedPatch(patch, cell_groups, facet_groups))
        self._initialise(curves)

    @classmethod
    def from_gmsh(cls, model: Any, comm: MPI.Comm = MPI.COMM_WORLD) -> "Domain":
        """Return the domain of rank 0's ``gmsh.model``, with its exact curves. Collective.

        The model is meshed if it has no cells yet, and is otherwise left as it is.

        Args:
            model: ``gmsh.model``. Only rank 0 needs to have built it.
            comm: The ranks that share the domain.

        Returns:
            The cells, with the model's physical groups as their tags.

        Raises:
            ValueError: If ``model`` is not a gmsh model, or gives no valid plane mesh.

        Examples:
            >>> import gmsh
            >>> gmsh.initialize()
            >>> gmsh.option.setNumber("General.Terminal", 0)
            >>> surface = gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
            >>> gmsh.model.occ.synchronize()
            >>> disk = pw.Domain.from_gmsh(gmsh.model)
            >>> gmsh.finalize()
        """
        return build_domain(comm, lambda: read_model(model))

    @classmethod
    def _of(cls, comm: MPI.Comm, cells: TaggedPatch) -> "Domain":
        """Partition the cells of all ranks into a domain, without checks or a lineage."""
        domain, comm = cls.__new__(cls), library_comm(comm)
        mesh, patch = bridge.create_mesh(comm, cells.patch)
        domain._adopt(comm, mesh, cells._replace(patch=patch))
        return domain

    def _adopt(self, comm: MPI.Comm, mesh: bridge.HeldMesh, cells: TaggedPatch) -> None:
        self.comm, self.held_mesh = comm, mesh
        self.cell_groups: Groups = cells.cell_groups
        self.facet_groups: Groups = cells.facet_groups
        self.sides = Sides(self.comm, cells.patch)

    def _initialise(self, curves: Curves | None) -> None:
        """Attach a user's curves, check the cells, and begin a lineage."""
        if not isinstance(curves, Mapping | None):
            raise ValueError(f"curves must be {{facet tag: Circle or Curve}}, not {curves!r}.")
        for tag, curve in (curves or {}).items():
            self.sides = _snapped(self.sides, self.sides_in(tag), curve, repr(tag))
        with shared_errors(self.comm):
            check_folds(self.sides.patch)
        self.lineage = Lineage.begin(self.sides)

    def __repr__(self) -> str:
        kind = "triangles" if self.sides.corners.shape[1] == 3 else "quadrilaterals"
        parts = [f"{self.held_mesh.cell_count} {kind}"]
        for groups in (self.cell_groups, self.facet_groups):
            tags = [groups.describe(n) for n in sorted({n for own in groups.sets for n in own})]
            if len(tags) > 12:  # More would run over several lines.
                tags[11:] = [f"and {len(tags) - 11} more"]
            parts.append(f"{groups.kind} tags {', '.join(tags) or 'none'}")
        return f"<Domain: {'; '.join(parts)}>"

    def plot(self, path: PathLike | None = None) -> None:
        """Draw the cells and the boundaries, with the name and number of each tag. Collective.

        The facet tags are the keys of ``boundary``, and the cell tags those of ``wavenumber`` and
        ``density``. Outer facets that have no tag are black.

        Args:
            path: An image file, which needs no display. Without it the picture appears in the
                notebook, or else in a window of rank 0.

        Raises:
            ValueError: If the file's extension is not that of an image.
            OSError: If the file cannot be written. Any older one is kept.

        Examples:
            >>> domain.plot("tags.png")
        """
        plot_tags(self.sides, self.cell_groups, self.facet_groups, path)

    @property
    def mesh(self) -> bridge.Mesh:
        """The first-order, ghosted DOLFINx mesh of the domain.

        It is the mesh that was given, if that was first-order, ghosted and in double precision. In
        a program that keeps more than a hundred meshes, reading this property is collective.
        """
        return self.held_mesh.get()

    @property
    def cell_tags(self) -> MeshTags:
        """The lowest group number of each tagged cell of `mesh`. Collective."""
        return self._cell_tags()

    @property
    def facet_tags(self) -> MeshTags:
        """The lowest group number of each tagged facet of `mesh`. Collective."""
        return self._facet_tags()

    @cached_property
    def _cell_tags(self) -> OnDemand[MeshTags]:
        return self._tags(2, self.cell_groups)

    @cached_property
    def _facet_tags(self) -> OnDemand[MeshTags]:
        return self._tags(1, self.facet_groups)

    def _tags(self, dim: int, groups: Groups) -> OnDemand[MeshTags]:
        make = partial(bridge.meshtags_of, self.held_mesh, dim, self.sides.patch, groups)
        return OnDemand(self.comm, make)

    def cells_in(self, tag: Any) -> Array:
        """Return the mask ``(cells,)`` of the owned cells in a group. Not collective."""
        return self.cell_groups.members(self.sides.patch.cell_labels, tag)

    def sides_in(self, tag: Any) -> Array:
        """Return the mask ``(cells, S)`` of this rank's sides in a group. Not collective."""
        return self.facet_groups.members(self.sides.patch.side_labels, tag)


def read_mesh(
    path: str | os.PathLike[str],
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    curves: Curves | None = None,
    facets: str | os.PathLike[str] | None = None,
    cell_tags: str | None = None,
    max_cells: int = MAX_CELLS,
    timeout: float = TIMEOUT,
) -> Domain:
    """Read a ``.msh``, ``.geo`` or ``.xdmf`` file on rank 0 and distribute it. Collective.

    A ``.geo`` is meshed, and its curves stay exact. It is a program, which can run commands:
    read only those that you trust.

    Args:
        path: The file.
        comm: The ranks that share the domain.
        curves: ``{facet tag: Circle or Curve}``, for facets to follow exactly.
        facets: A second XDMF file, whose tagged lines give the facet tags, as meshio writes them.
            They are matched to the cells by position.
        cell_tags: The name of the XDMF attribute that holds the cell tags. Without it, several
            candidates give a warning that names them.
        max_cells: The most cells that the file may hold, or that the script may make.
        timeout: The most seconds to wait for gmsh or h5py; ``math.inf`` for no limit.

    Returns:
        The cells with their tags and curves.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If it is damaged, holds no valid plane mesh, or exceeds a limit.

    Examples:
        >>> domain = pw.read_mesh("meshes/penetrable_disk.geo")
        >>> problem = pw.Helmholtz(domain, {"disk": 6.0, "air": 4.0}, {"outer": pw.DtN()})
    """
    return build_domain(
        comm, lambda: read_file(path, Limits(max_cells, timeout), facets, cell_tags), curves
    )


def build_domain(
    comm: MPI.Comm, make: Callable[[], TaggedPatch], curves: Curves | None = None
) -> Domain:
    """Distribute the cells that ``make()`` returns on rank 0, and check them. Collective."""
    domain = distribute(comm, make)
    domain._initialise(curves)
    return domain


def distribute(comm: MPI.Comm, make: Callable[[], TaggedPatch]) -> Domain:
    """Distribute the cells that ``make()`` returns on rank 0. Collective.

    Unlike `build_domain`, this neither checks for folded cells nor gives the domain a lineage.
    """
    made: list[TaggedPatch] = []

    def keep_cells() -> tuple[TaggedPatch, list[str]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            made.append(make())
        empty = made[0]._replace(patch=made[0].patch.take(slice(0)))
        return empty, list(dict.fromkeys(str(warning.message) for warning in caught))

    without_cells, messages = on_root(library_comm(comm), keep_cells)
    # Every rank warns, or a filter that turns warnings into errors would stop only one of them.
    for message in messages:
        warnings.warn(message, stacklevel=2, skip_file_prefixes=(str(Path(__file__).parents[1]),))
    return Domain._of(comm, made[0] if made else without_cells)


def descendant(domain: Domain, patch: Patch) -> Domain:
    """Return a repartitioned domain of the cells ``patch``, in the same lineage. Collective."""
    result = Domain._of(domain.comm, TaggedPatch(patch, domain.cell_groups, domain.facet_groups))
    result.lineage = domain.lineage
    return result


def whole_copy(domain: Domain) -> Domain:
    """Give each rank a serial copy of the whole domain, on ``MPI.COMM_SELF``. Collective."""
    patch = Patch.join(domain.comm.allgather(replace(domain.sides.patch, cell_data={})))
    result = Domain._of(MPI.COMM_SELF, TaggedPatch(patch, domain.cell_groups, domain.facet_groups))
    result.lineage = domain.lineage
    return result


def with_circle(domain: Domain, mask: Array, circle: Circle) -> Domain:
    """Return a copy of the domain whose masked sides ``(cells, S)`` follow a circle. Collective."""
    result = copy.copy(domain)
    result.sides = _snapped(domain.sides, mask, circle, "the DtN boundary")
    with shared_errors(domain.comm):
        check_folds(result.sides.patch)
    return result


def _snapped(sides: Sides, mask: Array, curve: Circle | Curve, name: str) -> Sides:
    """Attach the masked sides to a curve, and move their vertices onto it. Collective."""
    curve_table = on_root(sides.comm, lambda: tabulate_curve(curve))
    if not count(sides.comm, mask):
        raise ValueError(f"The group {name} holds no facet to follow its curve.")
    with shared_errors(sides.comm):
        patch = follow(sides.patch, [(np.flatnonzero(mask), curve_table, name)])
    # A vertex moves to the mean of where its masked sides end on the curve. For the start and the
    # end of each, the last axis holds that position and a count of 1.
    targets = np.zeros((*mask.shape, 2, 2), dtype=complex)
    targets[mask, :, 0], targets[mask, :, 1] = curve_table.points(np.array(0), patch.span[mask]), 1
    total = sides.sum_at_vertices(targets[:, :, 0] + np.roll(targets[:, :, 1], 1, axis=1))
    sums, counts = total[..., 0], total[..., 1].real
    corners = np.where(counts > 0, sums / np.maximum(counts, 1), patch.corners)
    return Sides(sides.comm, replace(patch, corners=corners))
