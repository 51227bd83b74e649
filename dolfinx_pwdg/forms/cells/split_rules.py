"""This module builds composite Gauss rules for sides with piecewise smooth integrands.

The modes of a radiation boundary may jump at knots inside a side. On a periodic side, the traces of
the partner jump wherever the partner has a vertex.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.geometry.rules import Rule
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import PeriodicPair
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.tools.arrays import Array


class SharedRule(NamedTuple):
    """The numbering of the 2m quadrature points of a periodic pair, where j + m is j's partner.

    Attributes:
        pair: The two periodic boundaries.
        size: The number of points on all ranks, 2m.
        of_sides: The indices of the points on each of this rank's sides, by flat index.
    """

    pair: PeriodicPair
    size: int
    of_sides: dict[int, Array]


def split_rules(
    model: Model, radiation: list[RadiationBoundary], orders: Array
) -> tuple[dict[int, Rule], list[SharedRule]]:
    """Build the composite rules on radiation and periodic boundaries. Collective.

    Args:
        model: The problem.
        radiation: Its truncated radiation boundaries.
        orders: The Gauss orders ``(cells, S)`` that the sides would have if they were not split.

    Returns:
        The rule of each such side of this rank, by flat index, and the numbering of the points of
            each periodic pair.
    """
    knotted = [boundary for boundary in radiation if len(boundary.knots)]
    if not knotted and not model.periodic:
        return {}, []
    outer = Boundary(model.geometry.sides, model.geometry.sides.neighbour_rank < 0)
    orders, rules, shared = outer.gather(orders), [], []
    for boundary in knotted:
        pieces = Intervals.between(
            outer,
            np.flatnonzero(outer.gather(boundary.mask)),
            boundary.knots,
        )
        # Each piece takes the points that the waves need, plus enough for the modes' degree.
        rules.append(Rule.gauss(outer, pieces, orders[pieces.arcs] + boundary.degree // 2 + 1))
    condition_of = outer.gather(model.condition_of)
    for pair in model.periodic:
        own, other = (np.flatnonzero(condition_of == index) for index in pair.indices)
        pieces = Intervals.between(outer, own, outer.starts[other] - pair.translation)
        facing = pair.partners(outer, condition_of, 0, pieces.middles(outer))[0]
        counts = np.maximum(orders[pieces.arcs], orders[facing])
        rule = Rule.gauss(outer, pieces, counts)
        moved = {"points": rule.points + pair.translation, "normals": -rule.normals}
        rules.append(both := Rule.join([rule, replace(rule, arcs=facing.repeat(counts), **moved)]))
        shared.append(SharedRule(pair, len(both.arcs), both.by_side(outer)))
    by_side = {side: rule.take(own) for rule in rules for side, own in rule.by_side(outer).items()}
    return by_side, shared
