"""This module diagnoses why a solve failed to reach its tolerance, and words the advice."""

import numpy as np

from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.open_boundaries.cuts import AT_CUT_OFF, cuts_among
from dolfinx_pwdg.refinement.gaps import gap_widths
from dolfinx_pwdg.tools.arrays import box_diagonal
from dolfinx_pwdg.tools.parallel import count, largest
from dolfinx_pwdg.tools.userdata import where

# A domain with κL below this counts as static. Only a gas bubble or a cavity with a very narrow
# neck resonates at so low a frequency.
_STATIC = 0.02
# A mode with normal wavenumber β amplifies errors by about κ/β. It counts as near its cut-off if
# |β/κ|² is below this, where that factor reaches a thousand.
_BESIDE_CUT_OFF = 1e-6
# A gap is blamed for a stall only if it is narrower than this fraction of the mesh's size.
_NARROW = 1e-3
# The gap must also lie within this fraction of the mesh's size from the largest residual. The
# distance is generous because that residual may be a whole cell away.
_NEARBY = 0.2


def radians_across(model: Model) -> float:
    """Return κL, the largest wavenumber times the extent of the mesh. Collective."""
    return largest(model.comm, np.abs(model.wavenumbers)) * extent(model.geometry.sides)


def is_static(model: Model, amplification: float) -> bool:
    """Return whether a low frequency explains an amplification of errors. Collective.

    A closed room amplifies errors by (κL)⁻². Estimates in fine spaces report more, but less than
    (κL)⁻⁴. A negative density rules this cause out, since it has plasmons at any frequency.
    """
    radians, plasmonic = radians_across(model), count(model.comm, model.densities.real < 0)
    return radians < _STATIC and not plasmonic and amplification * radians**4 < 1


def is_beside_cut_off(model: Model) -> bool:
    """Return whether a mode is near enough to its cut-off to amplify errors, yet not at it."""
    cuts = cuts_among(model.radiation)
    if any(cut.is_near_cut_off(AT_CUT_OFF) and not cut.leak for cut in cuts):
        return False
    return any(cut.is_near_cut_off(_BESIDE_CUT_OFF) for cut in cuts)


def amplification_advice(model: Model, amplification: float) -> str:
    """Return the cause and the cure of a failure by great amplification of errors. Collective."""
    if is_static(model, amplification):
        return (
            f"The frequency is too low: the mesh is {radians_across(model) / (2 * np.pi):.0e} "
            "wavelengths across, and no wall fixes the mean of the field, so errors in the flux "
            f"are amplified {amplification:.0e} times. Raise the wavenumber, make a wall "
            "Dirichlet, or ask for a larger tol."
        )
    advice = (
        "The wavenumber is at or very near a resonance, where the solution is not unique: errors "
        f"are amplified {amplification:.0e} times. Shift the wavenumber, or add loss to a wall or "
        "to the medium."
    )
    if any(cut.is_near_cut_off(_BESIDE_CUT_OFF) for cut in cuts_among(model.radiation)):
        advice += " A mode of the duct or the grating is at its cut-off (a Wood anomaly)."
    return advice


def stall_advice(model: Model, worst: complex) -> str:
    """Return the cause and the cure of an error that stays large near ``worst``. Collective."""
    boundary = boundary_of(model)
    size, distances = box_diagonal(boundary.starts), np.abs(boundary.starts - worst)
    near = np.argsort(distances, kind="stable")[:200]  # The cap bounds the cost.
    near = near[distances[near] < _NEARBY * size]
    widths = gap_widths(boundary, near, np.arange(len(boundary)), _NARROW * size)
    if np.isfinite(widths).any():
        place = where(boundary.starts[near[widths.argmin()]])
        return (
            f"Refinement does not resolve the gap at {place}, which is only {widths.min():.1e} "
            "wide. Close the gap or widen it, or ask for a larger tol."
        )
    return (
        f"Refinement no longer reduces the error, which is largest near {where(worst)}. "
        "A corner there may be too singular for double precision, or data there less precise than "
        "tol. Round the corner or smooth the data, or ask for a larger tol."
    )
