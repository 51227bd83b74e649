"""A user's own form as a part of the system.

With n out of our domain and φ the modes of the joint, the traces are

    scalar:   z = ∫ φ u,           and the form gains  ∫ q v;
    elastic:  z = ω² ∫ φ w·n,      and the form gains  −∫ u v·n.
"""

import copy
from functools import cached_property, partial
from typing import Any, cast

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

# The modes resolve this many radians for each node of the user's boundary: three nodes to a
# wavelength, and four for linear elements. Such a mesh is no longer accurate there.
_RADIANS_PER_NODE, _OF_LINEAR = 2.1, 1.6
# They follow the finest facets of a piece, but to at most this many times its mean density.
_MOST_CROWDING = 2.0
# More radians than this round the whole curve would make the fit slow, unless waves need them.
_MOST_RADIANS, _PER_WAVENUMBER = 2000, 2.5


class Body:
    """The form of some `Coupled` conditions of a model. Making one is collective.

    Attributes:
        condition: The first of them.
        tags: Their keys in the table of conditions.
        mask: Marks their sides.
        arcs: Those of the outline that the body meets.
        covered: Marks the faces of inner curves on whose side the body's mesh lies, of all arcs.

    Raises:
        ValueError: If its mesh does not meet the curve, or is on other ranks.
    """

    def __init__(self, model: Model, boundary: Boundary, indices: list[int]) -> None:
        self._model, self.boundary = model, boundary
        self.condition = cast(Coupled, model.conditions[indices[0]])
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
        """If a point that is in none of our cells is in the body's mesh. Collective."""
        theirs = self._contact.boundary
        winding = np.angle((theirs.ends - point) * (theirs.starts - point).conj()).sum()
        if not count(self._model.comm, cells_at(self._model.geometry.sides, point)) and winding > 1:
            raise ValueError(
                f"The PointSource at {where(point)} lies in the mesh of the Coupled form on "
                f"{self.tags[0]!r}. Move it out, or give that form a load L in its place."
            )

    @cached_property
    def modes(self) -> CurveModes:
        """The joint."""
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
        """``∫ φ v`` for each mode φ and each basis function v of a space."""
        modes = self.modes
        arcs, t, basis = contact.traces(self.boundary, modes.intervals, modes.order)
        columns = np.unique(basis.indices)
        basis, dense = basis[:, columns], np.zeros((len(columns), modes.count))
        for part in chunks(len(t), modes.count // 8):
            dense += basis[part].T @ modes.modes(arcs[part], t[part])
        return sparse.csr_array(dense.T) @ sparse.eye_array(contact.size, format="csr")[columns]

    @cached_property
    def part(self) -> Part:
        """The form as it is now, with one column of loads."""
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
        """The same body for `coupled_to`, whose modes always stand for the flux."""
        result = copy.copy(self)
        vars(result).pop("modes", None), vars(result).pop("part", None)
        result._prescribes_flux = True
        return result

    def coupled_to(self, region: Part, contact: Contact) -> Part:
        """One part for a region of polynomials with this boundary, and the body after it.

        The region gains ``−∫ q v``. A solid gives q; for a scalar form it is a last unknown, which
        makes the moments of the two fields agree.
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
        """The function of the user's space that has these unknowns. Collective."""
        space, name = self.condition.space, "w" if self.condition.elastic else "u"
        first, stop = space.dofmap.index_map_bs * np.array(space.dofmap.index_map.local_range)
        return OnDemand(self._comm, partial(_function, space, name, x[first:stop].copy()))


def _function(space: "fem.FunctionSpace[Any]", name: str, owned: Array) -> "fem.Function[Any]":
    """The function whose owned unknowns have these values. Collective."""
    function = fem.Function(space, name=name)
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
    return function


def bodies_of(model: Model) -> list[Body]:
    """One for each of those spaces. Collective."""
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
    """Marks the regions that an inner curve seals off on the side of a user's mesh. Collective.

    Raises:
        ValueError: If it does not seal them off.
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
