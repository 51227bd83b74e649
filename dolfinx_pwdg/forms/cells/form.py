"""The tables of a problem, as linear maps on sample vectors.

With R the residual map, g the data and T the test map of a method,

    J(u) = ‖R u − g‖²      and the method solves      ⟨R u − g, T v⟩ = 0  for all v.

J is the paper's (30). The Galerkin T gives its (13), and T = R the normal equations (56).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dolfinx_pwdg.forms.cells.modes import ModalRows, ReflectedRows, SampledModes
from dolfinx_pwdg.forms.cells.periodic import PartnerTerm
from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton, apply_tables
from dolfinx_pwdg.forms.cells.split_rules import SharedRule
from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.physics.conditions import DtN, Medium
from dolfinx_pwdg.physics.fluxes import Term
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import largest, never_empty, shared_errors

type Method = Literal["galerkin", "least_squares"]


def checked_method(method: Method) -> Method:
    """Refuse an unknown method."""
    if method not in ("galerkin", "least_squares"):
        raise ValueError(f'method must be "galerkin" or "least_squares", not {method!r}.')
    return method


class DistantTerm(Protocol):
    """A part of a `SkeletonMap` that weighs traces at other points. Its methods are collective."""

    def add(self, samples: Array, result: Array) -> None:
        """Add its image of a sample vector."""

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """The same for its adjoint."""


@dataclass(frozen=True)
class SkeletonMap:
    """A map from Cauchy traces to two numbers a point. Its methods are collective.

    Attributes:
        own: A 2 × 2 table for each flat side, on the traces of its cell.
        neighbour: The same, on the traces of the cell across.
        modal, reflected: One entry for each radiation boundary with symbols, and without.
        partners: One for each periodic pair.
    """

    skeleton: MeshSkeleton
    own: Array
    neighbour: Array | None
    modal: list[ModalRows]
    reflected: Sequence[ReflectedRows] = ()
    partners: Sequence[PartnerTerm] = ()

    @property
    def _distant(self) -> list[DistantTerm]:
        return [*self.modal, *self.reflected, *self.partners]

    def __call__(self, samples: Array) -> Array:
        """``own · u + neighbour · u'`` at each point, for a sample vector ``(size, k)``.

        Here u' is the neighbour's pair of traces. Radiating and periodic sides add their terms.
        """
        result = self._by_side(self.own, samples)
        if self.neighbour is not None:
            result += self._by_side(self.neighbour, self.skeleton.across(samples))
        for term in self._distant:
            term.add(samples, result)
        return result

    def adjoint(self, samples: Array) -> Array:
        """Apply its adjoint."""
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
    """R, T and g of one problem on one skeleton.

    The edge scale is the larger of κ and ``resolutions``, ``(cells, S)``, over the density.

    Attributes:
        residual: R.
        tests: T for each method.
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
        inside = sides.neighbour_rank.ravel() >= 0

        def across(values: Array) -> Array:
            return sides.across(values.reshape(sides.corners.shape)).ravel()

        self.xi = (medium.xi + across(medium.xi)) / 2
        # A periodic side may face several others, so all of a pair have one edge scale.
        paired = [np.isin(model.condition_of.ravel(), rule.pair.indices) for rule in shared]
        natural = np.abs(medium.wavenumber / medium.density)
        scales = [largest(model.comm, natural[mask]) for mask in paired]
        joined = inside.copy()
        for mask, scale in zip(paired, scales, strict=True):
            self.xi[mask], joined[mask] = scale, True

        # Each of its two cells takes half of an interior facet's residual.
        shares = np.where(joined, 0.5, 1.0)[:, None, None]
        own, test = np.zeros((2, len(inside), 2, 2), dtype=complex)
        self._sqrt_residual_weights = np.zeros(len(inside))
        own[joined], test[joined] = _interior_rows(model, self.xi[joined])
        for index, condition in enumerate(model.conditions):
            chosen = np.flatnonzero((model.condition_of.ravel() == index) & ~joined)
            beside = model.medium(chosen // self._per_cell)
            term = condition.term(beside._replace(resolution=resolutions.ravel()[chosen]))
            own[chosen, 0], test[chosen, 0] = _rows(term)
            self._sqrt_residual_weights[chosen] = np.sqrt(term.weight)
        neighbour = own * inside[:, None, None] * fluxes.NEIGHBOUR_SIGNS

        # The tables are written for the flux ∂n u / ρ, and the traces hold ∂n u.
        own[..., 1] /= medium.density[:, None]
        test[..., 1] /= medium.density[:, None]
        neighbour[..., 1] /= across(medium.density)[:, None]

        modal, reflected = [], []
        for modes in (SampledModes(skeleton, boundary) for boundary in radiation):
            if (symbols := modes.boundary.symbols(model.i)) is not None:
                modal.append(_modal_rows(model, modes, symbols))
            else:
                reflection = modes.boundary.reflection(model.i)
                reflected.append(ReflectedRows(modes, own[:, 0] * [-1, 1], reflection))
        partners = [
            PartnerTerm(skeleton, rule, table * fluxes.NEIGHBOUR_SIGNS, medium.density, model.i)
            for rule, table in zip(shared, _interior_rows(model, np.array(scales))[0], strict=True)
        ]
        of_residual, of_test = ([pair[j] for pair in modal] for j in (0, 1))
        self.residual = SkeletonMap(skeleton, own, neighbour, of_residual, reflected, partners)
        self.tests = {
            "galerkin": SkeletonMap(skeleton, test, None, of_test),
            "least_squares": SkeletonMap(skeleton, own / shares, None, of_residual, reflected),
        }

    def data(self, excitations: Sequence[Sequence[IncidentField]]) -> Array:
        """g, with one column for each set of sources. Collective.

        It is the sample vector ``√weight × boundary data − R (traces of the free fields)``.
        """
        model, skeleton = self.model, self.skeleton
        data = skeleton.zeros(len(excitations))
        for index, condition in enumerate(model.conditions):
            at = skeleton.select(model.condition_of == index)
            density = model.densities[at.sides // self._per_cell]
            arguments = never_empty(model.comm, at.points, at.normals, density)
            with shared_errors(model.comm):
                values = condition.data(*arguments)[: len(density)]
            data[at.rows[0]] = (self._sqrt_residual_weights[at.sides] * at.sqrt_weights * values)[
                :, None
            ]
        if not any(excitations):
            return data

        # The free fields are known, so their residuals move to the data. Those vanish inside a
        # material, and a radiating boundary does not see them, unless they cannot reach it.
        unseen = model.radiating.copy()
        for source in (one for sources in excitations for one in sources):
            if source.unreached is not None:
                unseen &= ~source.unreached
        at = skeleton.select(((model.condition_of >= 0) & ~unseen) | model.interfaces())
        medium = model.medium(at.sides // self._per_cell)
        known, on_wall = skeleton.zeros(len(excitations)), ~model.radiating.flat[at.sides]
        for column, sources in enumerate(excitations):
            for source in sources:
                unreached = (
                    on_wall & False if source.unreached is None else source.unreached.flat[at.sides]
                )
                inside = source.enters_residual(
                    medium.wavenumber, medium.density, on_wall, unreached
                )
                traces = source.traces(model.i, at.points[inside], at.normals[inside])
                known[at.rows[:, inside], column] += at.sqrt_weights[inside] * traces
        return data - self.residual(known)


def _rows(term: Term) -> tuple[Array, Array]:
    """The rows of R and of T for one term, with its weight in J shared between them.

    They are ``√weight × trial`` and ``conj(test) / √weight``, each of shape ``(..., 2)``.
    """
    root, *entries = np.broadcast_arrays(np.sqrt(term.weight), *term.trial, *term.test)
    trial, test = np.stack(entries[:2], axis=-1), np.stack(entries[2:], axis=-1)
    return trial * root[..., None], test.conj() / root[..., None]


def _interior_rows(model: Model, xi: Array) -> tuple[Array, Array]:
    """The tables of R and T, ``(len(xi), 2, 2)``, on one side of interior facets."""
    terms = fluxes.interior(model.flux, xi, model.i)
    own, test = np.stack([_rows(term._replace(weight=term.weight / 2)) for term in terms], axis=2)
    return own, test


def _modal_rows(model: Model, modes: SampledModes, symbols: Array) -> tuple[ModalRows, ModalRows]:
    """The rows of R and of the Galerkin T on one radiation boundary."""
    boundary = modes.boundary
    assert boundary.material is not None and isinstance(boundary.condition, DtN)
    wavenumber, density = boundary.material
    medium = Medium(np.array(wavenumber), np.array(density), model.flux, model.i)
    condition, to_flux = boundary.condition, np.array([1, 1 / density])
    dropped = np.array(_rows(condition.term(medium))) * to_flux
    kept = np.array(_rows(condition.mode_term(medium, symbols))) * to_flux
    return ModalRows(modes, dropped[0], kept[0]), ModalRows(modes, dropped[1], kept[1])
