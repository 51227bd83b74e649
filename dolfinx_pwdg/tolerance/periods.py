"""Giving each corner on a periodic side a vertex on the other side too."""

import numpy as np

from dolfinx_pwdg.geometry.refine import cut, refine
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.tolerance.corners import outline_of

# A corner this near a vertex, as a share of the side, is at that vertex.
_AT_VERTEX = 1e-5


def with_matching_corners(model: Model) -> Model:
    """The problem on a mesh in which the sectors round such a corner can be joined. Collective."""
    while model.periodic:
        outline = outline_of(model)
        condition, fractions = outline.gather(model.condition_of), np.zeros(len(outline) + 1)
        for pair, side, arcs in periodic_sides(model.periodic, condition):
            met = arcs[condition[outline.preceding[arcs]] != condition[arcs]]
            on, t, _ = pair.partners(outline, condition, side, outline.starts[met])
            inside = np.abs(t - 0.5) < 0.5 - _AT_VERTEX
            fractions[on[inside]] = t[inside]
        if not fractions.any():
            break
        if outline.of_sides.shape[1] == 3:
            model = model.on(cut(model.geometry, fractions[outline.of_sides]))
        else:  # Only triangles can be cut, and any refinement makes them.
            model = model.on(refine(model.geometry, fractions[outline.of_sides].any(axis=1)))
    return model
