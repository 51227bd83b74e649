"""Dubiner's orthonormal polynomials on the triangle with corners 0, 1 and i.

With the Legendre and Jacobi polynomials P, at the point ξ + iη,

    ψ_mn = √(2 (2m + 1)(m + n + 1)) (1 − η)^m P_m(2ξ / (1 − η) − 1) P_n^(2m+1, 0)(2η − 1).

They are ordered by the degree ``m + n``, and then by n.
"""

import numpy as np

from dolfinx_pwdg.arrays import Array


def dimension(degree: int) -> int:
    """The number of polynomials up to a degree."""
    return (degree + 1) * (degree + 2) // 2


def dubiner(degree: int, reference: Array, *, derivatives: bool = False) -> Array:
    """ψ at points of any shape, and ∂ξ ψ and ∂η ψ: ``(1 or 3, dimension, *shape)``."""
    xi, eta = reference.real, reference.imag
    table = np.zeros((3 if derivatives else 1, dimension(degree), *xi.shape))

    def at(m: int, n: int) -> Array:
        return table[:, dimension(m + n - 1) + n]

    def times(factor: Array, d_xi: float, d_eta: Array | float, psi: Array) -> Array:
        product = factor * psi
        if derivatives:
            product[1] += d_xi * psi[0]
            product[2] += d_eta * psi[0]
        return product

    table[0, 0] = 1
    for m in range(1, degree + 1):
        at(m, 0)[:] = (2 * m - 1) / m * times(2 * xi + eta - 1, 2, 1, at(m - 1, 0))
        if m > 1:
            at(m, 0)[:] -= (m - 1) / m * times((1 - eta) ** 2, 0, 2 * eta - 2, at(m - 2, 0))
    for m in range(degree):
        a = 2 * m + 1
        for n in range(1, degree - m + 1):
            s, scale = 2 * n + a, 2 * n * (n + a) * (2 * n + a - 2)
            slope, shift = (s - 1) * s * (s - 2) / scale, (s - 1) * a * a / scale
            at(m, n)[:] = times(slope * (2 * eta - 1) + shift, 0, 2 * slope, at(m, n - 1))
            if n > 1:
                at(m, n)[:] -= 2 * (n + a - 1) * (n - 1) * s / scale * at(m, n - 2)
    for m in range(degree + 1):
        for n in range(degree - m + 1):
            at(m, n)[:] *= np.sqrt(2 * (2 * m + 1) * (m + n + 1))
    return table
