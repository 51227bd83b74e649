"""Telling apart the causes for which a solve may fail to reach its tolerance."""

import numpy as np

from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.open_boundaries.cuts import AT_CUT_OFF, cuts_among
from dolfinx_pwdg.refinement.gaps import gap_widths
from dolfinx_pwdg.tools.arrays import box_diagonal
from dolfinx_pwdg.tools.parallel import count, largest
from dolfinx_pwdg.tools.userdata import where

# Across fewer radians than this a field is static, but for a gas bubble or a very narrow neck.
_STATIC = 0.02
# A mode amplifies errors by about κ/β, which is a thousand at this share of κ² from its cut-off.
_BESIDE_CUT_OFF = 1e-6
# A gap is blamed if it is narrower than the first share of the mesh, and lies within the second
# share of the largest residual. That may be a whole cell away, and at most so many vertices.
_NARROW, _NEARBY, _MOST_VERTICES = 1e-3, 0.2, 200


def radians_across(model: Model) -> float:
    """κL, the phase of the shortest wave across the mesh. Collective."""
    return largest(model.comm, np.abs(model.wavenumbers)) * extent(model.geometry.sides)


def is_static(model: Model, amplification: float) -> bool:
    """Whether a low frequency explains an amplification of errors. Collective.

    A closed room amplifies them by (κL)⁻², and the estimates of fine spaces report more, but less
    than its square. A negative density has plasmons at any frequency, so it rules this cause out.
    """
    radians, plasmonic = radians_across(model), count(model.comm, model.densities.real < 0)
    return radians < _STATIC and not plasmonic and amplification * radians**4 < 1


def is_beside_cut_off(model: Model) -> bool:
    """Whether a mode is so near its cut-off, but not at it, that it amplifies errors greatly."""
    cuts = cuts_among(model.radiation)
    if any(cut.is_near_cut_off(AT_CUT_OFF) and not cut.leak for cut in cuts):
        return False
    return any(cut.is_near_cut_off(_BESIDE_CUT_OFF) for cut in cuts)


def amplification_advice(model: Model, amplification: float) -> str:
    """The cause and the cure of a failure in which errors are greatly amplified. Collective."""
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
    """The cause and the cure of a failure whose error stays large near a point. Collective."""
    boundary = boundary_of(model)
    size, distances = box_diagonal(boundary.starts), np.abs(boundary.starts - worst)
    near = np.argsort(distances, kind="stable")[:_MOST_VERTICES]
    near = near[distances[near] < _NEARBY * size]
    widths = gap_widths(boundary, near, np.arange(len(boundary)), _NARROW * size)
    if np.isfinite(widths).any():
        return (
            f"Refinement does not resolve the gap at {where(boundary.starts[near[widths.argmin()]])}"
            f", which is only {widths.min():.1e} wide. Close the gap or widen it, or ask for a "
            "larger tol."
        )
    return (
        f"Refinement no longer reduces the error, which is largest near {where(worst)}. "
        "A corner there may be too singular for double precision, or data there less precise than "
        "tol. Round the corner or smooth the data, or ask for a larger tol."
    )
