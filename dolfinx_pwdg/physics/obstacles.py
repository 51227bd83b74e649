"""The detection of point sources inside obstacles, from where no wave reaches the mesh."""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.geometry.boundary import Boundary
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.open_boundaries.stretches import ARC_SAMPLES
from dolfinx_pwdg.physics.sources import Source, point_positions
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed, warn_once
from dolfinx_pwdg.tools.userdata import where


def refuse_sources_in_obstacles(model: Model, cases: Sequence[list[Source]]) -> None:
    """Check each case for point sources that lie inside an obstacle. Collective.

    A case is a list of sources that act together. If something else drives its field too, a source
    inside an obstacle gives only a warning.

    Raises:
        ValueError: If the field of a case would be zero, because all its sources are in obstacles.
    """
    sides = model.domain.sides
    positions = point_positions([source for case in cases for source in case])
    held = summed(model.comm, np.array([cells_at(sides, z).sum() for z in positions], dtype=int))
    if held.all():
        return
    boundary = Boundary(sides, sides.neighbour_rank < 0)
    hidden = {z for z in positions[held == 0] if _is_in_obstacle(model, boundary, z)}
    has_data = any(condition.drives for condition in model.conditions)
    for case in cases:
        own = [z for source in case if (z := source.singular_point) is not None and z in hidden]
        if not own:
            continue
        message = (
            f"The PointSource at {where(own[0])} lies inside an obstacle, so "
            "its walls keep all of its field out of the mesh. Move it into the mesh or beyond the "
            "open boundary, or mesh the obstacle as a material."
        )
        if len(own) == len(case) and not has_data:
            raise ValueError(message)
        warn_once(message)


def _is_in_obstacle(model: Model, boundary: Boundary, point: complex) -> bool:
    """Return whether a point outside the mesh is in a hole or a bump of the ground. Collective."""
    arcs = np.arange(len(boundary))
    loop = [int(boundary.nearest(arcs, np.array([point]))[0][0])]
    while (following := boundary.following[loop[-1]]) != loop[0]:
        loop.append(following)
    offsets = boundary.points(arcs, ARC_SAMPLES) - point
    rim = offsets[loop].ravel()
    # The mesh lies on the left of every arc, so the rim of a hole runs clockwise.
    if (rim.conj() * np.roll(rim, -1)).imag.sum() < 0:
        # A hole is no obstacle if a wave can leave it through a radiating side, or if a user's
        # form fills it, which has its own rule for sources.
        ways_in = boundary.gather(
            model.sides_where([c.radiating or bool(c.foreign) for c in model.conditions])
        )
        return not any(_surround(rim - z) for z in offsets[ways_in, len(ARC_SAMPLES) // 2]) and (
            not ways_in[loop].any()
        )
    if boundary.gather(model.absorbing).any():
        return False
    return any(
        _surround(np.append(offsets[boundary.gather(b.mask)], b.ground.corner - point))
        for b in model.radiation
        if b.ground
    )


def _surround(offsets: Array) -> bool:
    """Return whether the origin lies inside the convex hull of these points."""
    angles = np.sort(np.angle(offsets))
    return bool(np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi)
