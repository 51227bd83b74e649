"""Quadrature on sides that one Gauss rule cannot serve: behind panels, and at periodic partners."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.rules import Pieces, Rule
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import PeriodicPair
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array


class SharedRule(NamedTuple):
    """The 2m points of a periodic pair, of which j and j + m are partners.

    Attributes:
        of_sides: For each of this rank's flat sides among them, the indices of its points.
    """

    pair: PeriodicPair
    size: int
    of_sides: dict[int, Array]


def split_rules(
    model: Model, radiation: list[RadiationBoundary], orders: Array
) -> tuple[dict[int, Rule], list[SharedRule]]:
    """The rules of such flat sides, given the Gauss ``orders`` of whole ones. Collective."""
    knotted = [boundary for boundary in radiation if len(boundary.knots)]
    if not knotted and not model.periodic:
        return {}, []
    subdomain_boundary = Boundary(model.geometry.sides, model.geometry.sides.neighbour_rank < 0)
    orders, rules, shared = subdomain_boundary.gather(orders), [], []
    for boundary in knotted:
        pieces = Pieces.between(
            subdomain_boundary,
            np.flatnonzero(subdomain_boundary.gather(boundary.mask)),
            boundary.knots,
        )
        # The waves alone take no fewer points than half of their own degree.
        rules.append(
            Rule.gauss(subdomain_boundary, pieces, orders[pieces.arcs] + boundary.degree // 2 + 1)
        )
    condition_of = subdomain_boundary.gather(model.condition_of)
    for pair in model.periodic:
        own, other = (np.flatnonzero(condition_of == index) for index in pair.indices)
        pieces = Pieces.between(
            subdomain_boundary, own, subdomain_boundary.starts[other] - pair.translation
        )
        facing = pair.partners(
            subdomain_boundary, condition_of, 0, pieces.middles(subdomain_boundary)
        )[0]
        counts = np.maximum(orders[pieces.arcs], orders[facing])
        rule = Rule.gauss(subdomain_boundary, pieces, counts)
        moved = {"points": rule.points + pair.translation, "normals": -rule.normals}
        rules.append(both := Rule.join([rule, replace(rule, arcs=facing.repeat(counts), **moved)]))
        shared.append(SharedRule(pair, len(both.arcs), both.by_side(subdomain_boundary)))
    by_side = {
        side: rule.take(own)
        for rule in rules
        for side, own in rule.by_side(subdomain_boundary).items()
    }
    return by_side, shared
