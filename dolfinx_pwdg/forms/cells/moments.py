"""Closed formulas for products of plane waves on a straight facet: the paper's (36)."""

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.spaces.plane_waves.formulas import along
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.tools.arrays import Array


def psi(zeta: Array) -> Array:
    """``Ψ(ζ) = (exp ζ − 1) / ζ``, the mean of ``exp(ζt)`` over [0, 1]."""
    vanishing = np.abs(zeta) < 1e-100
    return np.where(vanishing, 1, np.expm1(zeta) / np.where(vanishing, 1, zeta))


def exponents(sides: Sides, waves: Waves, flat_sides: Array) -> Array:
    """The waves of each side's cell as ``exp(a + bt)``, with normal derivative ``c exp(a + bt)``.

    The parameter t runs over [0, 1], in the same sense on both sides of a facet, and the length
    element is folded into ``a``. The result holds ``(a, b, c)`` and has shape ``(m, 3, p)``.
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
    """``∫ (v, ∂n v)* W (u, ∂n u)`` for all pairs of waves, from their `exponents`.

    With ``(a, b, c)`` the conjugated exponents of v, and ``(A, B, C)`` those of u, this is

        exp(a + A) Ψ(b + B) (1, c) W (1, C)ᵀ.

    The shapes ``(m, 3, p)``, ``(m, 2, 2)`` and ``(m, 3, p')`` give ``(m, p, p')``.
    """
    a, b, c = test.conj().swapaxes(0, 1)[..., None]
    A, B, C = trial.swapaxes(0, 1)[:, :, None]
    W = tables.transpose(1, 2, 0)[..., None, None]
    return np.exp(a + A) * psi(b + B) * (W[0, 0] + W[0, 1] * C + c * (W[1, 0] + W[1, 1] * C))
