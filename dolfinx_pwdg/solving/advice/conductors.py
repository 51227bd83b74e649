"""Advice to replace a good conductor, given as a material, by an impedance condition."""

import numpy as np

from dolfinx_pwdg.physics.model import Model

# A cell that spans more skin depths than this would need far more refinement than the other cells.
_THIN_SKIN = 100
# A surface impedance is accurate only for a large refractive index, which is taken to start here.
_LEAST_INDEX = 10


def conductor_advice(model: Model) -> str:
    """Return advice on materials whose skin is far thinner than their cells, or "". Collective.

    A wave enters such a material almost along the normal, so its surface has the admittance
    ``κ ρ' / (κ' ρ)``, where the primes mark the medium outside.
    """
    sides = model.geometry.sides
    own = np.stack([model.wavenumbers, model.densities], axis=1)[:, None]
    own = np.broadcast_to(own, (*sides.corners.shape, 2))
    beside = sides.across(own)
    thin = np.abs(own[..., 0].imag) * sides.lengths > _THIN_SKIN
    thin &= np.abs(own[..., 0]) > _LEAST_INDEX * np.abs(beside[..., 0])
    pairs = np.unique(np.hstack([own[thin], beside[thin]]), axis=0)
    pairs = np.unique(np.concatenate(model.comm.allgather(pairs)), axis=0)
    return " ".join(
        f"The material of wavenumber {k:g} is a good conductor: its skin depth, "
        f"{1 / abs(k.imag):.2g}, is far below the size of its cells. Tag its surface, and where it "
        f"faces the wavenumber {outer_k:g} give that the condition "
        f"Impedance(admittance={k * outer_rho / (outer_k * rho):.6g}). "
        "Its inside is then not solved."
        for k, rho, outer_k, outer_rho in pairs[:3]
    )
