"""The terms of the residual that weigh traces at other points: on periodic and open sides."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.parametrisation import Places
from dolfinx_pwdg.geometry.rules import Pieces, Rule, gauss_order
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, groups

# Half of the phase of that ripple between two rows, which is what `gauss_order` takes.
_RADIANS_PER_ROW = 2.0


class Coupling(NamedTuple):
    """Adds ``of_value × u + of_derivative × ∂n u`` of one element at some points to some rows.

    Attributes:
        arcs: Of the points.
        mixing: The matrix from the points to the rows; None if they correspond.
    """

    rows: Array
    element: int
    arcs: Array
    points: Array
    of_value: Array
    of_derivative: Array
    normals: Array
    mixing: Array | None = None

    @property
    def functional(self) -> tuple[Array, Array, Array, Array]:
        """The last arguments of `FundamentalSolutions.traces`."""
        return self.points, self.of_value, self.of_derivative, self.normals

    def mixed(self, values: Array) -> Array:
        """From values ``(points, k)`` to the rows."""
        return values if self.mixing is None else self.mixing @ values


def to_partners(
    partition: Partition, rows: Array, arcs: Array, points: Array, normals: Array, tables: Array
) -> Iterator[Coupling]:
    """For periodic rows, whose partners are on these arcs and have these weights ``(2, m)``."""
    for own in groups(elements := partition.of_arcs[arcs]):
        weights = tables[0, own], tables[1, own]
        yield Coupling(rows[own], elements[own[0]], arcs[own], points[own], *weights, normals[own])


def through_modes(
    partition: Partition,
    boundary: RadiationBoundary,
    arcs: Array,
    rows: Array,
    places: Places,
    shares: Array,
    i: complex,
) -> Iterator[Coupling]:
    """For the rows of a radiation boundary on these arcs, which hold ``shares × g_in`` already.

    In the modes that are kept, that becomes ``g_in − reflection × g_out``. Here g is scaled to the
    unit of the field: ``g = (q / iξ ± u) / 2``.
    """
    subdomain_boundary = partition.boundary
    pieces = Pieces.between(subdomain_boundary, arcs, boundary.knots)
    rates = np.maximum(np.abs(partition.wavenumbers).max(), boundary.top_wavenumber)
    # The functions ripple from pole to pole, and a coarser rule would take that for low modes.
    ripples = np.bincount(places.arcs[rows], minlength=len(subdomain_boundary))
    phases = (rates * subdomain_boundary.lengths + _RADIANS_PER_ROW * ripples)[
        pieces.arcs
    ] * pieces.widths
    rule = Rule.gauss(subdomain_boundary, pieces, gauss_order(phases, np.array(boundary.degree)))

    xi = np.abs(partition.wavenumbers / partition.densities)
    elements, beside = partition.of_arcs[rule.arcs], partition.of_arcs[places.arcs[rows]]
    analysis = boundary.modes(rule.points, rule.weights * np.sqrt(xi[elements])).conj().T
    synthesis, reflection = (
        boundary.modes(places.points[rows], 1 / np.sqrt(xi[beside])),
        boundary.reflection(i),
    )
    reflected = synthesis * reflection if reflection.ndim == 1 else synthesis @ reflection
    for own in groups(elements):
        # Each point comes twice: for g_in, and then for g_out.
        element, twice, signs = elements[own[0]], np.tile(own, 2), np.repeat([1, -1], len(own))
        of_derivative = np.ones(len(twice)) / (2 * i * (xi * partition.densities)[element])
        lefts = (1 - shares)[:, None] * synthesis, -reflected
        mixing = np.hstack([left @ analysis[:, own] for left in lefts])
        functional = rule.points[twice], signs / 2, of_derivative, rule.normals[twice]
        yield Coupling(rows, element, rule.arcs[twice], *functional, mixing)
