"""The materials of a mesh: where they meet, which are allowed, and which amplify a wave.

A material is the pair of its wavenumber κ and its density ρ.
"""

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors
from dolfinx_pwdg.tools.userdata import where

type Material = tuple[complex, complex]

# Relative differences below this are the rounding of a user's own formula.
_ROUNDING = 1e-12


def decaying(wavenumbers: Array, densities: Array, i: complex) -> Array:
    """Return the wavenumbers, with the decaying root wherever the material is a lossless metal.

    There κ² and ρ are negative, and a user's square root may give either sign of the imaginary κ.
    Point sources and impedance conditions need the one for which ``exp(−iκr)`` decays.
    """
    metal = (densities.real < 0) & (wavenumbers.real <= _ROUNDING * np.abs(wavenumbers))
    return np.where(metal, wavenumbers.real - i * np.abs(wavenumbers.imag), wavenumbers)


def has_gain(wavenumber: complex, density: complex, i: complex) -> bool:
    """Return whether a material gives power to the field.

    A passive material has Im ρ ≤ 0 and Im(κ²/ρ) ≤ 0 under ``exp(+iωt)``. Fitted models of porous
    media, and rounded data, violate the second inequality a little. Such a material counts as
    passive if both ρ and κ are lossy.
    """
    compliance = wavenumber**2 / density
    if i.imag * density.imag > _ROUNDING * abs(density):
        return True
    if i.imag * density.imag < 0 and i.imag * wavenumber.imag <= 0:
        return False
    growing = density.real > 0 and i.imag * wavenumber.imag > 0
    return growing or i.imag * compliance.imag > _ROUNDING * abs(compliance)


def refuse_opposite_densities(sides: Sides, densities: Array) -> None:
    """Raise ValueError if two densities with the ratio −1 meet. Collective.

    Such an interface carries surface waves of every length, so the problem is ill-posed.
    """
    own = np.broadcast_to(densities[:, None], sides.corners.shape)
    opposite = np.abs(own + sides.across(own)) <= _ROUNDING * np.abs(own)
    with shared_errors(sides.comm):
        if opposite.any():
            density = own[opposite][0]
            raise ValueError(
                f"The densities {density:g} and {-density:g} meet at "
                f"{where(sides.corners[opposite][0])}. A contrast of exactly -1 is ill-posed: "
                "surface waves of every length resonate. Give the negative density some loss."
            )


def materials_of(
    sides: Sides, wavenumbers: Array, densities: Array, cells: Array | slice
) -> list[Material]:
    """Return the distinct materials of the chosen cells of all ranks. Collective."""
    rows = np.stack([wavenumbers[cells], densities[cells]], axis=1)
    # Sorting rows is slow, and most cells repeat the one before.
    local = np.unique(np.vstack([rows[:1], rows[1:][(rows[1:] != rows[:-1]).any(axis=1)]]), axis=0)
    pairs = {(complex(k), complex(rho)) for part in sides.comm.allgather(local) for k, rho in part}
    return sorted(pairs, key=repr)


def interfaces(sides: Sides, wavenumbers: Array, densities: Array) -> Array:
    """Mark the sides between two materials, ``(cells, S)``. Collective."""
    own = np.stack([wavenumbers, densities], axis=1)[:, None]
    own = np.broadcast_to(own, (*sides.corners.shape, 2))
    return (sides.across(own) != own).any(axis=2)
