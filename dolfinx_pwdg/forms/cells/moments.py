"""This module integrates products of plane waves exactly on straight facets: the paper's (36)."""

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.plane_waves.formulas import along
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.tools.arrays import Array


def psi(zeta: Array) -> Array:
    """Return ``Ψ(ζ) = (exp ζ − 1) / ζ``, which is the mean of ``exp(ζt)`` over [0, 1]."""
    vanishing = np.abs(zeta) < 1e-100
    return np.where(vanishing, 1, np.expm1(zeta) / np.where(vanishing, 1, zeta))


def exponents(sides: Sides, waves: Waves, flat_sides: Array) -> Array:
    """Write each wave on a side as ``exp(a + bt)``, with the normal derivative ``c exp(a + bt)``.

    The parameter t runs over [0, 1], in the same sense on both sides of a facet. The square root of
    the side's length is folded into a.

    Args:
        sides: The geometry of the cells' sides.
        waves: The raw waves of the cells.
        flat_sides: The flat indices of m sides, whose cells all have p waves.

    Returns:
        The numbers ``(a, b, c)``, in an array ``(m, 3, p)``.
    """
    cells, first = np.divmod(flat_sides, sides.corners.shape[1])
    second = (first + 1) % sides.corners.shape[1]
    start, end = sides.corners[cells, first], sides.corners[cells, second]
    normals = -1j * (end - start) / np.abs(end - start)
    backwards = ~sides.ascending[cells, first]
    start, end = np.where(backwards, end, start), np.where(backwards, start, end)
    vectors = np.stack([start - waves.centers[cells], end - start, normals], axis=1)
    angles = waves.angles[cells, None, : waves.counts[cells[0]]]
    result = 1j * waves.wavenumbers[cells, None, None] * along(angles, vectors[..., None])
    result[:, 0] += np.log(np.abs(end - start))[:, None] / 2
    return result


def exact_products(test: Array, tables: Array, trial: Array) -> Array:
    """Return ``∫ (v, ∂n v)* W (u, ∂n u)``, ``(m, p, p')``, for all pairs of waves on m sides.

    With ``(a, b, c)`` the conjugated exponents of v, and ``(A, B, C)`` those of u, the integral is

        exp(a + A) Ψ(b + B) (1, c) W (1, C)ᵀ.

    Args:
        test: The `exponents` of the test waves v, ``(m, 3, p)``.
        tables: The flux coefficients W, ``(m, 2, 2)``.
        trial: The `exponents` of the trial waves u, ``(m, 3, p')``.
    """
    a, b, c = test.conj().swapaxes(0, 1)[..., None]
    A, B, C = trial.swapaxes(0, 1)[:, :, None]
    W = tables.transpose(1, 2, 0)[..., None, None]
    return np.exp(a + A) * psi(b + B) * (W[0, 0] + W[0, 1] * C + c * (W[1, 0] + W[1, 1] * C))
