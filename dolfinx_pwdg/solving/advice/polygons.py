"""A warning of polygons that stand for circles, as they do in a mesh file of first order."""

import numpy as np

from dolfinx_pwdg.geometry.circle_fit import ARC_MISS, VERTEX_MISS, fit_circle
from dolfinx_pwdg.geometry.regions import components
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.parallel import warn_once

# Gmsh gives a circle at least seven facets, of 51° each. A hexagon (60°) is meant as a polygon.
_LARGEST_ARC = np.radians(56)


def warn_of_polygons(model: Model, tol: float) -> None:
    """Warn of straight facets whose vertices lie on a circle, if that matters at ``tol``.

    Moving a wall or an interface by h changes the field by about ``h max(|κ|, 1/r)``, and a chord
    of length L lies on average ``L² / 12r`` from its arc of radius r. Collective.
    """
    sides, patch = model.geometry.sides, model.geometry.sides.patch
    outer = model.domain.sides.neighbour_rank < 0
    lines = ((model.condition_of >= 0) & ~model.radiating) | model.interfaces()
    chosen = lines & (sides.curve < 0) & (outer | sides.ascending)
    k = np.broadcast_to(np.abs(model.wavenumbers)[:, None], chosen.shape)
    own = (
        2 * patch.side_labels + outer,
        np.stack([patch.vertices, np.roll(patch.vertices, -1, axis=1)], axis=-1),
        np.stack([patch.corners, np.roll(patch.corners, -1, axis=1)], axis=-1),
        np.maximum(k, sides.across(k)),
    )
    gathered = model.comm.allgather([values[chosen] for values in own])
    kinds, vertices, ends, k = map(np.concatenate, zip(*gathered, strict=True))
    if not len(kinds):
        return
    distinct, nodes = np.unique(vertices * (kinds.max() + 1) + kinds[:, None], return_inverse=True)
    nodes = nodes.reshape(-1, 2)
    found = []
    for piece in groups(components(len(distinct), *nodes.T)[nodes[:, 0]]):
        if circle := _circle_through(ends[piece]):
            center, radius = circle
            gap = np.abs(np.diff(ends[piece])).max() ** 2 / (12 * radius)
            error = gap * max(k[piece].max(), 1 / radius)
            if error > tol:
                found.append((error, int(kinds[piece[0]]) // 2, center.real, center.imag, radius))
    if found:
        warn_once(_message(model, sorted(found, reverse=True), tol))


def _circle_through(ends: Array) -> tuple[complex, float] | None:
    """Return the centre and radius of a circle of which all facets are short chords, or None.

    The array ``ends`` holds the two ends of each facet, ``(m, 2)``.
    """
    # Any three vertices lie on a circle, and so do four that are symmetric.
    if len(ends) < 4:
        return None
    center, radius = fit_circle(np.unique(ends))
    rays = ends - center
    longest = np.abs(np.angle(rays[:, 1] * rays[:, 0].conj())).max()
    miss = np.abs(np.abs(rays) / radius - 1).max()
    # The vertices must be far nearer to the circle than the chords are, or a line would pass.
    if longest > _LARGEST_ARC or not miss < min(VERTEX_MISS, ARC_MISS * longest**2):
        return None
    return center, radius


def _message(model: Model, found: list[tuple[float, int, float, float, float]], tol: float) -> str:
    """Return the warning, given each circle's error, side label, x, y and radius, worst first."""
    facet_groups, entries = model.domain.facet_groups, []
    for _, label, x, y, radius in found[:3]:
        numbers = facet_groups.sets[label]
        names = [repr(name) for name, number in facet_groups.names if number in numbers]
        tag = [*names, *numbers, "<a new tag>"][0]
        x, y = (round(value / radius, 9) * radius + 0.0 for value in (x, y))
        entries.append(f"{tag}: Circle(({x:.9g}, {y:.9g}), {radius:.9g})")
    circles = "a circle" if len(found) == 1 else f"{len(found)} circles"
    return (
        f"The mesh has straight facets whose vertices lie on {circles}. "
        f"tol={tol:g} holds for the polygon, whose field may be {found[0][0]:.0e} off the "
        f"circle's. If a circle is meant, read the mesh with curves={{{', '.join(entries)}}}, "
        "with a tag of its own for each circle, or read the .geo file."
    )
