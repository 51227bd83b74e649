"""This module chooses the number of Gauss points on each facet."""

import numpy as np

from dolfinx_pwdg.geometry.incidence import ON_FACET, distances
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary, modal_sides
from dolfinx_pwdg.physics.sources import IncidentField, point_positions
from dolfinx_pwdg.spaces.plane_waves.local import LocalBasis
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors
from dolfinx_pwdg.tools.userdata import where

# A boundary facet has at least this many points, since its data may be rougher than the waves.
_LEAST_ON_BOUNDARY = 12
# A nearby source raises a facet's order to at most this, which bounds the cost. A source whose peak
# could fall between so many points is refused.
_MOST_FOR_A_SOURCE = 2000
# A source at distance d makes a peak about d wide, which gets this many points.
_POINTS_PER_CLEARANCE = 8


def facet_orders(
    model: Model,
    functions: LocalBasis,
    radiation: list[RadiationBoundary],
    incident_fields: list[IncidentField],
) -> Array:
    """Return the Gauss order of each side, ``(cells, S)``. Collective.

    The orders are even, and equal on the two sides of a facet.

    Args:
        model: The problem.
        functions: The basis whose products are to be integrated.
        radiation: The truncated radiation boundaries, whose modes are integrated too.
        incident_fields: The incident fields, whose point sources make peaks in the data.
    """
    sides = model.geometry.sides
    wavenumbers = np.broadcast_to(functions.top_wavenumbers()[:, None], sides.lengths.shape)
    for boundary in radiation:
        wavenumbers = np.maximum(wavenumbers, np.where(boundary.mask, boundary.top_wavenumber, 0))
    # On a side that makes up the fraction s of the perimeter, functions of degree n behave like
    # polynomials of degree about 2sn, plus a transition zone that grows as the cube root of n.
    top = functions.top_degrees()[:, None]
    shares = sides.lengths / sides.lengths.sum(axis=1, keepdims=True)
    degrees = np.minimum(top, 2.2 * shares * top + 3.5 * np.cbrt(top))
    # On an arc a polynomial in x and y oscillates as well, and so does the normal.
    phases = np.minimum(wavenumbers * sides.lengths + (top / 2 + 1) * sides.turning, 1e15)
    orders = gauss_order(phases, degrees)
    outside = sides.neighbour_rank < 0
    orders[outside] = np.maximum(orders[outside], _LEAST_ON_BOUNDARY)
    orders = np.maximum(orders, _orders_near_sources(model, incident_fields))
    orders = np.maximum(orders, sides.across(orders))
    # An even rule has no point in the middle of the facet, where a source is likely to sit.
    return orders + orders % 2


def source_clearances(model: Model, incident_fields: list[IncidentField]) -> Array:
    """Return each side's distance from the nearest point source, over its length. Collective.

    The result has the shape ``(cells, S)``. Only sides on which the sources make data count, and
    only sources that are near a side without touching it. All other entries are infinite.
    """
    sides = model.geometry.sides
    clearances = np.full(sides.lengths.shape, np.inf)
    points = point_positions([field.source for field in incident_fields])
    if len(points):
        has_data = ((sides.neighbour_rank < 0) & ~model.radiating) | model.interfaces()
        has_data |= modal_sides(sides, model.opaque)
        for point in points:
            near = np.flatnonzero(has_data & (np.abs(sides.corners - point) < 3 * sides.lengths))
            gaps = distances(sides, near, point) / sides.lengths.flat[near]
            gaps[gaps <= ON_FACET] = np.inf
            clearances.flat[near] = np.minimum(clearances.flat[near], gaps)
    return clearances


def _orders_near_sources(model: Model, incident_fields: list[IncidentField]) -> Array:
    """Return the orders ``(cells, S)`` that resolve the peaks of nearby sources in the data."""
    clearances = source_clearances(model, incident_fields)
    with shared_errors(model.comm):
        if (unseen := clearances < 1 / _MOST_FOR_A_SOURCE).any():
            raise ValueError(
                f"A PointSource is only {clearances.min():.1e} facet lengths from the facet at "
                f"{where(model.geometry.sides.corners[unseen][0])}, which this mesh cannot "
                "resolve. Use solve(tol=...), which refines there, or put the source on the facet."
            )
    return np.minimum(np.ceil(_POINTS_PER_CLEARANCE / clearances), _MOST_FOR_A_SOURCE).astype(
        np.int64
    )
