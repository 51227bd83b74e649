"""This module refines the mesh before any solve, where no residual would show it to be coarse.

A *piece* is an interval of a wall on which one Chebyshev series resolves the boundary data; see
`DataFeatures`.
"""

import numpy as np

from dolfinx_pwdg.geometry.locate import nearest_on_sides, pairs_within
from dolfinx_pwdg.geometry.refine import cut, refine, shrink
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.corners import singular_exponents
from dolfinx_pwdg.refinement.data_features import DataFeatures
from dolfinx_pwdg.refinement.gaps import gaps_at_tips
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count

# A side may be this many times as long as a piece on it, since it gets Gauss points in proportion.
_SIDE_OVER_FEATURE = 8.0
# Each piece gets this many Gauss points. They are exact to degree 23, which covers its series of
# degree 16 and leaves some degrees for the wave that multiplies it.
_POINTS_A_PIECE = 12
# A side is not cut nearer to its end than this fraction of its length, which would leave a sliver.
_LEAST_CUT = 0.15
# A jump within this fraction of a side's length from a vertex counts as lying at the vertex.
_AT_VERTEX = 1e-9
# A cell may be this many times as large as a radius of curvature or a gap beside it. Beyond that,
# its waves cannot follow the field that the detail shapes.
_CELL_OVER_DETAIL = 8.0
# A gap wider than this fraction of the mesh's size is left to the usual grading into its tip.
_NARROW_GAP = 0.005


def resolve_data(model: Model, features: DataFeatures) -> Model:
    """Refine until each jump of the data is at a vertex and each piece is resolved. Collective."""
    if not len(features.jumps) + len(features.centers):
        return model
    comm = model.comm
    for _ in range(45):  # Further halvings would bring a side down to roundoff.
        sides = model.geometry.sides
        walls = np.flatnonzero(model.condition_of >= 0)
        coarse, fractions = np.zeros(sides.lengths.shape, bool), np.zeros(sides.lengths.shape)
        on, feature, _ = _on_sides(sides, walls, features.centers)
        coarse.flat[on[sides.lengths.flat[on] > _SIDE_OVER_FEATURE * features.widths[feature]]] = (
            True
        )
        on, _, t = _on_sides(sides, walls, features.jumps)
        on, t = (a[np.abs(t - 0.5) < 0.5 - _AT_VERTEX] for a in (on, t))
        fractions.flat[on] = t
        crowded = np.abs(fractions.flat[on] - t) > _AT_VERTEX
        coarse.flat[on[crowded | (np.abs(t - 0.5) > 0.5 - _LEAST_CUT)]] = True
        # Quadrilaterals are split by any refinement, and only triangles can be cut.
        if not count(comm, coarse) and (sides.corners.shape[1] == 3 or not count(comm, fractions)):
            break
        model = model.on(refine(model.geometry, coarse.any(axis=1), quarter=True))
    else:
        return model
    return model.on(cut(model.geometry, fractions)) if count(comm, fractions) else model


def data_orders(model: Model, features: DataFeatures) -> Array:
    """Return the Gauss orders ``(cells, S)`` that the boundary data need.

    They must be chosen beforehand, because the residual does not show an error in the load.
    """
    sides = model.geometry.sides
    on, feature, _ = _on_sides(sides, np.flatnonzero(model.condition_of >= 0), features.centers)
    pieces = np.zeros(sides.lengths.size)
    np.maximum.at(pieces, on, sides.lengths.flat[on] / features.widths[feature])
    orders = np.ceil(_POINTS_A_PIECE * np.minimum(pieces, _SIDE_OVER_FEATURE))
    return orders.astype(int).reshape(sides.lengths.shape)


def _on_sides(sides: Sides, flat: Array, points: Array) -> tuple[Array, Array, Array]:
    """Find which of the ``points`` lie on which of the sides with the indices ``flat``.

    Returns:
        Three arrays with an entry for each match: the flat index of the side, the index of the
            point, and the point's parameter along the side.
    """
    middles = sides.points(flat, np.array([0.5]))[:, 0]
    pairs = [(flat[:0], flat[:0]), *pairs_within(middles, 0.6 * sides.lengths.flat[flat], points)]
    disc, index = map(np.concatenate, zip(*pairs, strict=True))
    on = flat[disc]
    t = nearest_on_sides(sides, on, points[index])
    gaps = np.abs(sides.points(on, t[:, None])[:, 0] - points[index])
    near = gaps < 1e-3 * sides.lengths.flat[on]
    return on[near], index[near], t[near]


def _with_vertices_across_gaps(model: Model) -> tuple[Model, Array]:
    """Insert a vertex in the wall opposite each tip that bounds a narrow gap. Collective.

    Returns:
        The problem on the new mesh, and the `gaps_at_tips` at the corners of its cells,
            ``(cells, S)``.
    """
    sides = model.geometry.sides
    gaps = gaps_at_tips(model, sides.corners, _NARROW_GAP)
    # Only triangles can be cut.
    if not count(model.comm, np.isfinite(gaps)) or sides.corners.shape[1] != 3:
        return model, gaps
    walls, fractions = np.flatnonzero(model.condition_of >= 0), np.zeros(gaps.shape)
    own = zip(sides.corners[np.isfinite(gaps)], gaps[np.isfinite(gaps)], strict=True)
    for tip, width in sorted(set(model.comm.allreduce(list(own))), key=str):
        t = nearest_on_sides(sides, walls, np.full(len(walls), tip))
        feet = sides.points(walls, t[:, None])[:, 0]
        to_ends = np.minimum(t, 1 - t) * sides.lengths.flat[walls]
        facing = (np.abs(feet - tip) < 2 * width) & (to_ends > width)
        fractions.flat[walls[facing]] = t[facing]
    if not count(model.comm, fractions):
        return model, gaps
    model = model.on(cut(model.geometry, fractions))
    return model, gaps_at_tips(model, model.geometry.sides.corners, _NARROW_GAP)


def resolve_details(model: Model) -> Model:
    """Grade the mesh towards tight curves, short sides and narrow gaps. Collective.

    A thin wire shapes the field on its own scale. The waves of a much larger cell cannot follow
    that, and the residual on so short a wall is too small to reveal the error.
    """
    model, gaps = _with_vertices_across_gaps(model)
    sides = model.geometry.sides
    lines = (sides.neighbour_rank < 0) | model.interfaces()
    sharp = singular_exponents(model) < 0.9
    turning = sides.turning + (sharp & np.roll(sharp, -1, axis=1))
    curvatures = lines * np.minimum(turning, 1) / sides.lengths
    curvatures = sides.sum_at_vertices(curvatures + np.roll(curvatures, 1, axis=1)) / 2
    limits = _CELL_OVER_DETAIL / np.maximum(curvatures, np.finfo(float).tiny ** 0.5)
    limits = np.minimum(limits, _CELL_OVER_DETAIL * gaps)
    if not count(model.comm, sides.lengths > np.minimum(limits, np.roll(limits, -1, axis=1))):
        return model
    return model.on(shrink(model.geometry, limits))
