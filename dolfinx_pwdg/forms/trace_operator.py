"""The local part of the residual ``R Φ c − g``, for every kind of local space.

Each point of the mesh skeleton carries residuals that vanish for the exact field: on a wall that
of its condition, and on an interface or a periodic side the jumps of u and of the flux
``q = ∂n u / ρ``. This module gives their coefficients and their data at any set of points.
`forms.radiation` adds the nonlocal part. The assemblers differ only in where they put the points,
and in how they weigh and test the residuals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.physics import fluxes
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.fluxes import Term
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import never_empty, shared_errors


class FluxCoefficients(NamedTuple):
    """The two residuals at each of ``m`` places. On a wall the second is zero.

    With primes for the traces from across, along that side's own outward normal, residual j is
    ``own[j] · (u, q) + neighbour[j] · (u', q') − data``.

    Attributes:
        own: The factors of u and q, ``(m, 2, 2)``.
        test: The factors of ``conj v`` and ``conj r`` in the Galerkin form, ``(m, 2, 2)``.
        weights: The factor of each squared residual in the functional J, ``(m, 2)``.
        has_neighbour: Marks the places that have a neighbour, across a facet or a period.
    """

    own: Array
    test: Array
    weights: Array
    has_neighbour: Array

    @property
    def neighbour(self) -> Array:
        """The factors of u' and q', ``(m, 2, 2)``."""
        return self.own * self.has_neighbour[:, None, None] * fluxes.NEIGHBOUR_SIGNS


def flux_coefficients(
    model: Model, conditions: Array, medium: Medium, edge_scales: Array | None = None
) -> FluxCoefficients:
    """Return the coefficients of the residuals at ``m`` places of the mesh skeleton.

    Args:
        model: The problem.
        conditions: The index of each place's condition, or -1 on an interface, ``(m,)``.
        medium: The material on the near side of each place, with arrays ``(m,)``.
        edge_scales: The scale ξ that weighs the two jumps against each other. Both sides of an
            interface must agree on it for the Galerkin form; by default it is the medium's.
    """
    has_neighbour = np.array([*(bool(c.pairing) for c in model.conditions), True])[conditions]
    own, test = np.zeros((2, len(has_neighbour), 2, 2), dtype=complex)
    result = FluxCoefficients(own, test, np.zeros((len(has_neighbour), 2)), has_neighbour)

    def enter(at: Array, row: int, term: Term) -> None:
        for table, factors in ((result.own, term.trial), (result.test, term.test)):
            table[at, row, 0], table[at, row, 1] = factors
        result.weights[at, row] = term.weight

    scales = (medium.xi if edge_scales is None else edge_scales)[has_neighbour]
    for row, jump in enumerate(fluxes.interior(model.flux, scales, model.i)):
        enter(has_neighbour, row, jump)
    resolutions = np.broadcast_to(medium.resolution, has_neighbour.shape)
    for index in np.unique(conditions[~has_neighbour]):
        at = np.flatnonzero(conditions == index)
        beside = Medium(
            medium.wavenumber[at], medium.density[at], model.flux, model.i, resolutions[at]
        )
        enter(at, 0, model.conditions[index].term(beside))
    return result


class SkeletonPoints(NamedTuple):
    """Some ``m`` points of the mesh skeleton, seen from one side. Arrays have shape ``(m,)``.

    Attributes:
        points, normals: Their positions and outward unit normals.
        wavenumbers, densities: The material on that side.
        conditions: The index of each point's condition, or -1 on an interface.
        lookup: Takes an array ``(cells, S)`` over the sides of the mesh to its entry at each point.
            It may be collective.
    """

    points: Array
    normals: Array
    wavenumbers: Array
    densities: Array
    conditions: Array
    lookup: Callable[[Array], Array]


def boundary_values(model: Model, at: SkeletonPoints) -> Array:
    """Return the data ``(m,)`` of each point's condition, and 0 on an interface. Collective."""
    values = np.zeros(len(at.points), dtype=complex)
    for index, condition in enumerate(model.conditions):
        if condition.drives:
            own = np.flatnonzero(at.conditions == index)
            arguments = never_empty(model.comm, at.points[own], at.normals[own], at.densities[own])
            with shared_errors(model.comm):
                if len(arguments[0]):
                    values[own] = condition.data(*arguments)[: len(own)]
    return values


def known_traces(
    model: Model, at: SkeletonPoints, excitations: Sequence[Sequence[IncidentField]]
) -> Array:
    """Return the incident part of ``(u, ∂n u)`` that the residual acts on. Collective.

    An incident field is known, so its residual moves to the data. Walls and interfaces act on it,
    but a radiation condition lets it pass, unless the field cannot reach that side.

    Args:
        model: The problem.
        at: The ``m`` points.
        excitations: The incident fields of each of ``k`` cases.

    Returns:
        The two traces, ``(2, m, k)``.
    """
    on_wall = ~np.array([*(c.radiating for c in model.conditions), False])[at.conditions]
    known = np.zeros((2, len(on_wall), len(excitations)), dtype=complex)
    for column, sources in enumerate(excitations):
        for source in sources:
            unreached = on_wall & False if source.unreached is None else at.lookup(source.unreached)
            seen = source.enters_residual(at.wavenumbers, at.densities, on_wall, unreached)
            if seen.any():
                known[:, seen, column] += source.traces(model.i, at.points[seen], at.normals[seen])
    return known
