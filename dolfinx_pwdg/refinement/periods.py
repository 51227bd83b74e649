"""This module gives each corner on a periodic side a matching vertex on the partner side."""

import numpy as np

from dolfinx_pwdg.geometry.refine import cut, refine
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.periodic import periodic_sides

# A point within this fraction of a side's length from a vertex counts as lying at the vertex.
_AT_VERTEX = 1e-5


def with_matching_corners(model: Model) -> Model:
    """Return the problem on a mesh whose periodic sides have matching corners. Collective.

    `corner_exponents` needs them to join the sectors on the two sides of the period.
    """
    while model.periodic:
        boundary = boundary_of(model)
        condition, fractions = boundary.gather(model.condition_of), np.zeros(len(boundary) + 1)
        for pair, side, arcs in periodic_sides(model.periodic, condition):
            met = arcs[condition[boundary.preceding[arcs]] != condition[arcs]]
            on, t, _ = pair.partners(boundary, condition, side, boundary.starts[met])
            inside = np.abs(t - 0.5) < 0.5 - _AT_VERTEX
            fractions[on[inside]] = t[inside]
        if not fractions.any():
            break
        if boundary.of_sides.shape[1] == 3:
            model = model.on(cut(model.geometry, fractions[boundary.of_sides]))
        else:  # Only triangles can be cut, and refinement turns quadrilaterals into triangles.
            model = model.on(refine(model.geometry, fractions[boundary.of_sides].any(axis=1)))
    return model
