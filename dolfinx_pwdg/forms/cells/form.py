"""This module writes the residual on the sides of all cells as linear maps on sample vectors.

With R the residual map, g the data and T the test map of a method,

    J(u) = ‖R u − g‖²      and the method solves      ⟨R u − g, T v⟩ = 0  for all v.

J is the paper's (30). The Galerkin T gives its (13), and T = R the normal equations (56).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dolfinx_pwdg.forms.cells.modes import ModalRows, SampledModes, SymbolRows
from dolfinx_pwdg.forms.cells.periodic import PartnerTerm
from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton, apply_tables
from dolfinx_pwdg.forms.cells.split_rules import SharedRule
from dolfinx_pwdg.forms.radiation import ModalTerm, reflected
from dolfinx_pwdg.forms.trace_operator import (
    FluxCoefficients,
    SkeletonPoints,
    boundary_values,
    flux_coefficients,
    known_traces,
)
from dolfinx_pwdg.physics.conditions import DtN, Medium
from dolfinx_pwdg.physics.fluxes import Term
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import largest

type Method = Literal["galerkin", "least_squares"]


def checked_method(method: Method) -> Method:
    """Return the method, or raise a ValueError if it is unknown."""
    if method not in ("galerkin", "least_squares"):
        raise ValueError(f'method must be "galerkin" or "least_squares", not {method!r}.')
    return method


class DistantTerm(Protocol):
    """A part of a `SkeletonMap` that weighs traces at other points. Its methods are collective."""

    def add(self, samples: Array, result: Array) -> None:
        """Add the term's image of a sample vector ``(size, k)`` to ``result``."""

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """Add the image of a sample vector under the term's adjoint to ``result``."""


@dataclass(frozen=True)
class SkeletonMap:
    """A linear map from the traces ``(u, ∂n u)`` to two numbers a point. All is collective.

    Attributes:
        skeleton: The quadrature of all sides.
        own: A 2 × 2 matrix for each flat side, which acts on the traces of its own cell.
        neighbour: The matrices that act on the traces of the cell across each side, if any do.
        modal: A term for each radiation boundary whose DtN map is diagonal in its modes.
        reflected: A term for each radiation boundary whose modes are coupled.
        partners: A term for each periodic pair.
    """

    skeleton: MeshSkeleton
    own: Array
    neighbour: Array | None
    modal: list[SymbolRows]
    reflected: Sequence[ModalRows] = ()
    partners: Sequence[PartnerTerm] = ()

    @property
    def _distant(self) -> list[DistantTerm]:
        return [*self.modal, *self.reflected, *self.partners]

    def __call__(self, samples: Array) -> Array:
        """Return ``own · u + neighbour · u'`` at each point, for a sample vector ``(size, k)``.

        Here u' is the neighbour's pair of traces. Radiating and periodic sides add their terms.
        """
        result = self._by_side(self.own, samples)
        if self.neighbour is not None:
            result += self._by_side(self.neighbour, self.skeleton.across(samples))
        for term in self._distant:
            term.add(samples, result)
        return result

    def adjoint(self, samples: Array) -> Array:
        """Apply the adjoint of the map to a sample vector ``(size, k)``."""
        result = self._by_side(adjoint(self.own), samples)
        if self.neighbour is not None:
            result += self.skeleton.across(self._by_side(adjoint(self.neighbour), samples))
        for term in self._distant:
            term.add_adjoint(samples, result)
        return result

    def _by_side(self, side_tables: Array, samples: Array) -> Array:
        result = np.empty_like(samples)
        for batch in self.skeleton.batches:
            batch.view(result)[:] = apply_tables(side_tables[batch.sides], batch.view(samples))
        return result


class Form:
    """The maps R and T, and the data g, of one problem at the Gauss points of one mesh.

    Args:
        model: The problem.
        skeleton: The quadrature of all sides.
        radiation: The radiation boundaries, with the modes that are kept.
        shared: The common points of each periodic pair.
        resolutions: The wavenumber that each side resolves, ``(cells, S)``. Where it exceeds κ, it
            takes the place of κ in the edge scale.

    Attributes:
        residual: The residual map R.
        tests: The test map T of each method.
        xi: The edge scale ξ of each flat side: the mean of its two cells', as in the paper's (4).
    """

    def __init__(
        self,
        model: Model,
        skeleton: MeshSkeleton,
        radiation: list[RadiationBoundary],
        shared: list[SharedRule],
        resolutions: Array,
    ) -> None:
        self.model, self.skeleton = model, skeleton
        sides = skeleton.sides
        self._per_cell = sides.corners.shape[1]
        medium = model.medium(np.arange(sides.corners.size) // self._per_cell)
        medium = medium._replace(resolution=resolutions.ravel())

        def across(values: Array) -> Array:
            return sides.across(values.reshape(sides.corners.shape)).ravel()

        self.xi = (medium.xi + across(medium.xi)) / 2
        # A periodic side may face several others, so all sides of a pair have one edge scale.
        paired = [np.isin(model.condition_of.ravel(), rule.pair.indices) for rule in shared]
        natural = np.abs(medium.wavenumber / medium.density)
        scales = np.array([largest(model.comm, natural[mask]) for mask in paired])
        for mask, scale in zip(paired, scales, strict=True):
            self.xi[mask] = scale

        table = flux_coefficients(model, model.condition_of.ravel(), medium, self.xi)
        roots = _root_weights(table)
        own, test = roots * table.own, table.test.conj() / np.where(roots, roots, 1)
        neighbour = roots * table.neighbour * (sides.neighbour_rank.reshape(-1, 1, 1) >= 0)
        self._data_weights = roots[:, 0, 0]
        # The coefficients are those of the flux ∂n u / ρ, and the samples hold ∂n u.
        own[..., 1] /= medium.density[:, None]
        test[..., 1] /= medium.density[:, None]
        neighbour[..., 1] /= across(medium.density)[:, None]

        partners = []
        for rule, scale in zip(shared, scales[:, None], strict=True):
            any_medium = Medium(scale, np.ones(1), model.flux, model.i)
            jumps = flux_coefficients(model, np.array(rule.pair.indices[:1]), any_medium)
            of_partner = (_root_weights(jumps) * jumps.neighbour)[0]
            partners.append(PartnerTerm(skeleton, rule, of_partner, medium.density, model.i))
        modal, coupled = [], []
        for boundary in radiation:
            modes = SampledModes(model, skeleton, boundary)
            if (symbols := boundary.symbols(model.i)) is not None:
                modal.append(_symbol_rows(model, modes, symbols))
            else:
                # With its weight in J, the local residual there is the incoming trace over √2.
                term = ModalTerm(*(matrix / 2**0.5 for matrix in reflected(boundary, model.i)))
                coupled.append(ModalRows(modes, term))

        of_residual, of_test = ([pair[j] for pair in modal] for j in (0, 1))
        whole = own * np.where(table.has_neighbour, 2, 1)[:, None, None]
        self.residual = SkeletonMap(skeleton, own, neighbour, of_residual, coupled, partners)
        self.tests = {
            "galerkin": SkeletonMap(skeleton, test, None, of_test),
            "least_squares": SkeletonMap(skeleton, whole, None, of_residual, coupled),
        }

    def data(self, excitations: Sequence[Sequence[IncidentField]]) -> Array:
        """Return g, with one column for each set of incident fields. Collective.

        It is the sample vector ``√weight × boundary values − R (known traces)``.
        """
        model, skeleton = self.model, self.skeleton
        # Inside one material an incident field has no jump, so those sides are left out.
        chosen = skeleton.select((model.condition_of >= 0) | model.interfaces())
        cells = chosen.sides // self._per_cell
        at = SkeletonPoints(
            chosen.points,
            chosen.normals,
            model.wavenumbers[cells],
            model.densities[cells],
            model.condition_of.flat[chosen.sides],
            lambda marks: marks.flat[chosen.sides],
        )
        data, weights = skeleton.zeros(len(excitations)), chosen.sqrt_weights[:, None]
        values = self._data_weights[chosen.sides] * boundary_values(model, at)
        data[chosen.rows[0]] = weights * values[:, None]
        if not any(excitations):
            return data
        known = skeleton.zeros(len(excitations))
        known[chosen.rows] = weights * known_traces(model, at, excitations)
        return data - self.residual(known)


def _root_weights(table: FluxCoefficients) -> Array:
    """Return the square root of each residual's weight in J, ``(m, 2, 1)``.

    R and T each take one root. Each of its two cells takes half of an interior facet's residual.
    """
    return np.sqrt(table.weights / np.where(table.has_neighbour, 2, 1)[:, None])[..., None]


def _symbol_rows(model: Model, modes: SampledModes, symbols: Array) -> tuple[SymbolRows, ...]:
    """Return the rows of R and of the Galerkin T, for modes with ``∂n u = symbol × u``."""
    boundary = modes.boundary
    assert boundary.material is not None and isinstance(boundary.condition, DtN)
    wavenumber, density = map(np.array, boundary.material)
    medium = Medium(wavenumber, density, model.flux, model.i)

    def rows(term: Term) -> Array:
        root, *entries = np.broadcast_arrays(np.sqrt(term.weight), *term.trial, *term.test)
        trial, test = np.stack(entries[:2], axis=-1), np.stack(entries[2:], axis=-1)
        both = np.array([trial * root[..., None], test.conj() / root[..., None]])
        return both * np.array([1, 1 / medium.density])

    dropped, kept = (
        rows(boundary.condition.term(medium)),
        rows(boundary.condition.mode_term(medium, symbols)),
    )
    return tuple(SymbolRows(modes, *pair) for pair in zip(dropped, kept, strict=True))
