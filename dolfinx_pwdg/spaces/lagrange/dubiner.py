"""Dubiner's orthonormal polynomials on the triangle with corners 0, 1 and i.

With the Legendre and Jacobi polynomials P, at the point ξ + iη,

    ψ_mn = √(2 (2m + 1)(m + n + 1)) (1 − η)^m P_m(2ξ / (1 − η) − 1) P_n^(2m+1, 0)(2η − 1).

They are ordered by the degree ``m + n``, and then by n.
"""

import numpy as np

from basix import CellType, PolysetType
from basix.polynomials import tabulate_polynomial_set

from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks

# Basix sweeps its table several times, so it gets this fraction of a chunk, which stays in cache.
_SHARES = 4


def dimension(degree: int) -> int:
    """The number of polynomials up to a degree."""
    return (degree + 1) * (degree + 2) // 2


def dubiner(degree: int, reference: Array, *, derivatives: bool = False) -> Array:
    """ψ at points of any shape, and ∂ξ ψ and ∂η ψ: ``(1 or 3, dimension, *shape)``."""
    points, size = as_rows(reference), dimension(degree)
    table = np.empty((3 if derivatives else 1, size, len(points)))
    # Within each degree, Basix has them in the opposite order.
    order = [row for d in range(degree + 1) for row in range(dimension(d - 1), dimension(d))[::-1]]
    for part in chunks(len(points), _SHARES * len(table) * size):
        table[:, order, part] = tabulate_polynomial_set(
            CellType.triangle, PolysetType.standard, degree, int(derivatives), points[part]
        )
    return table.reshape(len(table), size, *reference.shape)
