"""This module makes a user's own form, which is called a *body*, a part of the system.

Let n point out of our domain, and let φ be the modes of the coupling interface. The body prescribes
the coefficients z of one trace, and its form gains a term in the other trace:

    scalar:   z = ∫ φ u,           and the form gains  ∫ q v;
    elastic:  z = ω² ∫ φ w·n,      and the form gains  −∫ u v·n.

Here q is the flux, w the displacement and v a test function.
"""

import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from dolfinx import fem, la

from dolfinx_pwdg.forms.lagrange.contact import Contact, Probes
from dolfinx_pwdg.forms.lagrange.curve_modes import CurveModes, smooth_pieces
from dolfinx_pwdg.forms.lagrange.system import Entries, Part
from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.geometry.regions import regions
from dolfinx_pwdg.physics.boundary import boundary_conditions
from dolfinx_pwdg.physics.coupled import Coupled
from dolfinx_pwdg.physics.media import forms_of
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.spaces.lagrange.form_cache import compiled_form
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.communicators import OnDemand, library_comm
from dolfinx_pwdg.tools.parallel import count, shared_errors
from dolfinx_pwdg.tools.userdata import where

# The modes resolve this many radians for each node of the user's boundary, which is three nodes to
# a wavelength. The user's mesh is no longer accurate for shorter waves.
_RADIANS_PER_NODE = 2.1
# Linear elements need four nodes to a wavelength, so their modes resolve this many radians a node.
_OF_LINEAR = 1.6
# The modes follow the finest facets of a smooth piece, up to this many times its mean density.
_MOST_CROWDING = 2.0
# More radians than this round the whole curve would make the fit slow.
_MOST_RADIANS = 2000
# That limit never cuts the bandwidth below this many times the wavenumber, which the waves need.
_PER_WAVENUMBER = 2.5


class Body:
    """The form of some `Coupled` conditions of a model. Making one is collective.

    Attributes:
        condition: The first of those conditions, which all have one form.
        tags: Their keys in the table of conditions.
        mask: A mask of their sides, ``(cells, S)``.
        arcs: The arcs of the boundary that the body meets.
        covered: A mask over all arcs, of the faces of inner curves that the body's mesh covers.

    Raises:
        ValueError: If its mesh does not meet the curve, or is on other ranks.
    """

    def __init__(self, model: Model, boundary: Boundary, indices: list[int]) -> None:
        self._model, self.boundary = model, boundary
        condition = model.conditions[indices[0]]
        assert isinstance(condition, Coupled)
        self.condition = condition
        tags = boundary_conditions(model.domain, model.by_tag.boundary)[1]
        self.tags = [tags[index] for index in indices]
        self._comm = library_comm(self.condition.space.mesh.comm)
        if model.comm.Compare(self._comm) == MPI.UNEQUAL and self._comm.size > 1:
            raise ValueError(
                "The mesh of a Coupled form is spread over other ranks than the domain. Make both "
                "with the same communicator."
            )
        self._contact = Contact.of(self.condition.space)
        self.mask, self._prescribes_flux = (
            np.isin(model.condition_of, indices),
            self.condition.elastic,
        )
        arcs = np.flatnonzero(boundary.gather(self.mask))
        self._probes = probes = self._contact.probe(boundary, arcs)
        missed = np.isin(np.arange(len(boundary)), probes.arcs[~probes.met])
        self.arcs = arcs[~missed[arcs]]
        behind = set(zip(boundary.ends[self.arcs], boundary.starts[self.arcs], strict=True))
        self.covered = missed & [
            ends in behind for ends in zip(boundary.starts, boundary.ends, strict=True)
        ]
        if (wrong := ~probes.met & ~self.covered[probes.arcs]).any():
            raise ValueError(self._complaint(probes, wrong))

    def _complaint(self, probes: Probes, wrong: Array) -> str:
        point, theirs = probes.points[wrong][0], self._contact.boundary
        gap = probes.feet.gaps[wrong][0]
        finding = f"its boundary passes {gap:.2g} from {where(point)}"
        if gap == np.inf:
            nearest = theirs.starts[np.abs(theirs.starts - point).argmin()]
            finding = (
                f"none of its boundary faces {where(point)} from beyond the curve (its nearest "
                f"boundary vertex is {where(nearest)})"
            )
        return (
            f"The mesh of the Coupled form does not meet the curve {self.tags[0]!r}: {finding}. It "
            "must lie beyond that curve and end on it, in the same length unit; its vertices need "
            "not be ours."
        )

    def refuse_source(self, point: complex) -> None:
        """Refuse a point source in the body's mesh that is in none of our cells. Collective."""
        theirs = self._contact.boundary
        winding = np.angle((theirs.ends - point) * (theirs.starts - point).conj()).sum()
        if not count(self._model.comm, cells_at(self._model.geometry.sides, point)) and winding > 1:
            raise ValueError(
                f"The PointSource at {where(point)} lies in the mesh of the Coupled form on "
                f"{self.tags[0]!r}. Move it out, or give that form a load L in its place."
            )

    @cached_property
    def modes(self) -> CurveModes:
        """The modes of the coupling interface, which are as fine as the user's mesh resolves."""
        model, boundary, probes = self._model, self.boundary, self._probes
        pieces, degree = (
            smooth_pieces(boundary, self.arcs),
            self.condition.space.ufl_element().degree,
        )
        densities = degree / self._contact.boundary.lengths[probes.feet.arcs]
        bandwidths = np.zeros(len(pieces))
        for index, piece in enumerate(pieces):
            own = np.isin(probes.arcs, piece.arcs)
            mean = np.average(densities[own], weights=probes.weights[own])
            bandwidths[index] = min(densities[own].max(), _MOST_CROWDING * mean)
        bandwidths *= _RADIANS_PER_NODE if degree > 1 else _OF_LINEAR
        k = np.abs(boundary.gather(model.wavenumbers)[self.arcs]).max()
        most = max(_MOST_RADIANS / boundary.lengths[self.arcs].sum(), _PER_WAVENUMBER * k)
        soft = [c.prescribes_value and not c.drives for c in model.conditions]
        pinned = boundary.gather(model.sides_where(soft))
        return CurveModes(boundary, pieces, bandwidths.clip(k, most), self._prescribes_flux, pinned)

    def _moments(self, contact: Contact) -> sparse.csr_array:
        """Return the matrix of ``∫ φ v``, for the modes φ and the basis functions v of a space."""
        modes = self.modes
        arcs, t, basis = contact.traces(self.boundary, modes.intervals, modes.order)
        columns = np.unique(basis.indices)
        basis, dense = basis[:, columns], np.zeros((len(columns), modes.count))
        for part in chunks(len(t), modes.count // 8):
            dense += basis[part].T @ modes.modes(arcs[part], t[part])
        return sparse.csr_array(dense.T) @ sparse.eye_array(contact.size, format="csr")[columns]

    @cached_property
    def part(self) -> Part:
        """The user's form, assembled with its present coefficients, and one column of loads."""
        condition, space, comm = self.condition, self.condition.space, self._model.comm
        matrix = fem.assemble_matrix(compiled_form(comm, condition.a))
        matrix.scatter_reverse()
        own, block = matrix.to_scipy().tocoo(), space.dofmap.index_map_bs
        nodes = matrix.index_map(1).local_to_global((own.col // block).astype(np.int32))
        first = block * matrix.index_map(0).local_range[0]
        entries = Entries(
            first + own.row.astype(np.int64), block * nodes + own.col % block, own.data
        )
        # Every rank holds all of a mesh that is not distributed, and only one may count it.
        if self._comm.size < comm.size and comm.rank:
            entries = Entries(*(column[:0] for column in entries))

        loads = fem.Function(space).x
        if condition.L is not None:
            fem.assemble_vector(loads.array, compiled_form(comm, condition.L))
            loads.scatter_reverse(la.InsertMode.add)
        marks = np.full(len(loads.array), np.nan, dtype=complex)
        for bc in condition.bcs:
            bc.set(loads.array)
            marks[bc.dof_indices()[0]] = 0
        owned = slice(block * space.dofmap.index_map.size_local)
        fixed, values = (
            np.concatenate(self._comm.allgather(array[owned]))
            for array in (marks == 0, loads.array)
        )
        with shared_errors(comm):
            for name, numbers in (("a", entries.values), ("L, or a value of bcs,", values)):
                if not np.isfinite(numbers).all():
                    raise ValueError(
                        f"The form {name} of Coupled on {self.tags[0]!r} is not finite (NaN or "
                        "infinite) somewhere. Check its coefficients, and for a division by zero."
                    )
        diagonal = np.zeros(len(fixed), dtype=bool)
        diagonal[entries.rows[entries.values != 0]] = True
        comm.Allreduce(MPI.IN_PLACE, diagonal, MPI.LOR)
        if empty := np.count_nonzero(~diagonal & ~fixed):
            raise ValueError(
                f"The form a of Coupled on {self.tags[0]!r} is zero for {empty} of its test "
                "functions. Check for a coefficient that is zero, or cells that it leaves out."
            )
        traces = self._moments(self._contact)
        if condition.elastic:
            return Part(entries, fixed, values[:, None], condition.omega**2 * traces, -traces)  # type: ignore[operator]
        columns = np.unique(traces.indices)
        prescribed = sparse.csr_array(self.modes.admissible(traces[:, columns].toarray()))
        prescribed = prescribed @ sparse.eye_array(traces.shape[1], format="csr")[columns]
        return Part(entries, fixed, values[:, None], prescribed, traces)

    def facing_lagrange(self) -> "Body":
        """Return a copy of the body for `coupled_to`, whose modes always stand for the flux."""
        result = copy.copy(self)
        vars(result).pop("modes", None), vars(result).pop("part", None)
        result._prescribes_flux = True
        return result

    def coupled_to(self, region: Part, contact: Contact) -> Part:
        """Return one `Part` for a region of Lagrange elements and the body, in that order.

        The region's form gains ``−∫ q v``. An elastic body gives the flux q. With a scalar form,
        the modes of q are further unknowns, which make the moments of the two fields agree.

        Args:
            region: The assembled region.
            contact: The boundary of that region.
        """
        own, comm, cases = self.part, self._model.comm, region.loads.shape[1]
        first, extra = len(region.fixed), 0 if self.condition.elastic else self.modes.count
        size = first + len(own.fixed) + extra

        def placed(matrix: sparse.csr_array, start: int) -> sparse.csr_array:
            return matrix @ sparse.eye_array(matrix.shape[1], size, k=start, format="csr")

        ours = placed(self._moments(contact), 0)
        prescribed, loaded = placed(own.to_modes, first), placed(own.from_modes, first)
        identity = np.eye(self.modes.count)
        if self.condition.elastic:
            products = [(-ours, prescribed), (loaded, ours)]
        else:
            flux = placed(sparse.csr_array(identity), size - extra)
            products = [(loaded - ours, flux), (flux, prescribed - ours)]
        entries = [
            region.entries,
            Entries(own.entries.rows + first, own.entries.columns + first, own.entries.values),
            *(Entries.of_product(comm, left, identity, right) for left, right in products),
        ]
        return Part(
            Entries.join(entries),
            np.concatenate([region.fixed, own.fixed, np.zeros(extra, dtype=bool)]),
            np.vstack([region.loads, own.loads.repeat(cases, axis=1), np.zeros((extra, cases))]),
            placed(region.to_modes, 0),
            placed(region.from_modes, 0),
        )

    def function(self, x: Array) -> "OnDemand[fem.Function[Any]]":
        """Return the function of the user's space that has the unknowns x. Collective."""
        space, name = self.condition.space, "w" if self.condition.elastic else "u"
        first, stop = space.dofmap.index_map_bs * np.array(space.dofmap.index_map.local_range)
        return OnDemand(self._comm, partial(_function, space, name, x[first:stop].copy()))


def _function(space: "fem.FunctionSpace[Any]", name: str, owned: Array) -> "fem.Function[Any]":
    """Return the function whose owned unknowns have these values. Collective."""
    function = fem.Function(space, name=name)
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function


def bodies_of(model: Model) -> list[Body]:
    """Return a body for each function space among the `Coupled` conditions. Collective."""
    if not (forms := forms_of(model)):
        return []
    for indices in forms:
        given = [vars(model.conditions[index]) for index in indices]
        if len({(id(c["a"]), id(c["L"]), *map(id, c["bcs"]), c["omega"]) for c in given}) > 1:
            raise ValueError(
                "Two Coupled conditions have one space but differ. For one body that meets several "
                "curves, give them all the same Coupled(...)."
            )
    boundary = boundary_of(model)
    return [Body(model, boundary, indices) for indices in forms]


def cells_under_bodies(model: Model) -> Array:
    """Mark the cells that an inner curve seals off on the side of a user's mesh. Collective.

    Raises:
        ValueError: If the curve does not seal them off from the rest of the domain.
    """
    sides = model.geometry.sides
    under = np.zeros(len(sides.corners), dtype=bool)
    for body in bodies_of(model) if count(model.comm, model.inner_walls) else ():
        numbers = body.boundary.gather(own := regions(sides))
        if np.isin(numbers[body.arcs], numbers[body.covered]).any():
            raise ValueError(
                f"The mesh of the Coupled form on {body.tags[0]!r} overlaps the domain. Give the "
                "condition to all curves round it, or leave its cells out of the domain."
            )
        under |= np.isin(own, numbers[body.covered])
    return under
