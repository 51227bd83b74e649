"""A warning for parts of an `Absorbing` boundary that are hidden from a point source.

The condition acts on the total field minus the source's incident field. The incident field does not
quite meet the condition itself, so a part of it leaks in through the boundary. That happens even
where a wall or another material casts a shadow, in which the true field is faint.
"""

from collections.abc import Callable

import numpy as np

from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import IncidentField, Source, point_positions
from dolfinx_pwdg.tools.arrays import Array, chunks, cross
from dolfinx_pwdg.tools.parallel import warn_once
from dolfinx_pwdg.tools.userdata import where

# A leak of this share of the field in the shadow changes it by up to 2 dB.
_NOTICEABLE_LEAK = 0.2
# A ray that meets a wall this near one of its own ends, as a share of its length, is not blocked.
_GRAZING = 1e-6


def warn_of_shadow(model: Model, sources: list[Source], field: Callable[[Array], Array]) -> bool:
    """Warn if the leak is comparable to the computed field in a shadow. Collective.

    Args:
        model: The problem.
        sources: The sources of the solution.
        field: The function that evaluates the solution at coordinates ``(2, ...)``.

    Returns:
        Whether the warning applies.
    """
    if not len(point_positions(sources)):
        return False
    for incident_field in model.place_sources(sources):
        if incident_field.unreached is None or incident_field.source.singular_point is None:
            continue
        points, leaks = _leaks_in_shadow(model, incident_field, incident_field.unreached)
        if not len(points):
            continue
        sizes = _rms(field(np.stack([points.real, points.imag])))
        if (swamped := _NOTICEABLE_LEAK * sizes < _rms(leaks.ravel())).any():
            warn_once(
                f"A wall or another material shields the Absorbing boundary near "
                f"{where(np.sort(points[swamped, 1])[0])} from {incident_field.source}. "
                "Absorbing() lets the source's incident field in there, so the field in the shadow "
                "may be far too strong. Use Impedance(), which acts on the total field, or DtN()."
            )
            return True
    return False


def _rms(values: Array) -> Array:
    return np.sqrt((np.abs(values) ** 2).mean(axis=-1))


def _leaks_in_shadow(
    model: Model, incident_field: IncidentField, unreached: Array
) -> tuple[Array, Array]:
    """Return three points on each hidden side of all ranks, and the leak there; both ``(m, 3)``.

    The leak is ``(u + ∂n u / iκ) / 2``, the part of the incident field u that fails the condition.
    """
    assert incident_field.source.singular_point is not None
    sides, comm = model.geometry.sides, model.comm
    barriers = ((model.condition_of >= 0) & ~model.radiating) | model.interfaces()
    boundary = sides.points(np.flatnonzero(barriers), np.linspace(0, 1, 4))
    boundary = np.concatenate(comm.allgather(boundary))
    lit = (
        model.absorbing
        & ~unreached
        & model.made_of(incident_field.wavenumber, incident_field.density)[:, None]
    )
    points, normals, _ = sides.quadrature(np.flatnonzero(lit), np.full(lit.sum(), 3))
    points, normals = points.reshape(-1, 3), normals.reshape(-1, 3)
    hidden = _blocked(incident_field.source.singular_point, points[:, 1], boundary)
    u, du_dn = incident_field.traces(model.i, points[hidden], normals[hidden])
    leaks = (u + du_dn / (model.i * incident_field.wavenumber)) / 2
    return np.concatenate(comm.allgather(points[hidden])), np.concatenate(comm.allgather(leaks))


def _blocked(source: complex, points: Array, polylines: Array) -> Array:
    """Mark the points whose ray from the source crosses one of the polylines ``(m, q)``."""
    starts, steps = polylines[:, :-1].ravel() - source, np.diff(polylines).ravel()
    blocked = np.zeros(len(points), dtype=bool)
    for part in chunks(len(points), len(starts)):
        rays = points[part, None] - source
        areas = cross(rays, steps)
        areas[np.abs(areas) <= _GRAZING * np.abs(rays * steps)] = np.nan
        on_ray, on_step = cross(starts, steps) / areas, cross(starts, rays) / areas
        meets = (np.abs(on_ray - 0.5) < 0.5 - _GRAZING) & (np.abs(on_step - 0.5) < 0.5 + _GRAZING)
        blocked[part] = meets.any(axis=1)
    return blocked
