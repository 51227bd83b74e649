"""Dubiner's orthonormal polynomials on the triangle with corners 0, 1 and i.

With the Legendre and Jacobi polynomials P, at the point ξ + iη,

    ψ_mn = √(2 (2m + 1)(m + n + 1)) (1 − η)^m P_m(2ξ / (1 − η) − 1) P_n^(2m+1, 0)(2η − 1).

They are ordered by the degree ``m + n``, and then by n.
"""

import numpy as np

from basix import CellType, PolysetType
from basix.polynomials import tabulate_polynomial_set

from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks


def dimension(degree: int) -> int:
    """Return the dimension of the polynomials in two variables up to a total degree."""
    return (degree + 1) * (degree + 2) // 2


def dubiner(degree: int, reference: Array, *, derivatives: bool = False) -> Array:
    """Tabulate Dubiner's polynomials ψ up to a degree.

    Args:
        degree: The highest total degree.
        reference: The points ξ + iη, of any shape.
        derivatives: Whether ∂ξ ψ and ∂η ψ follow ψ along the first axis of the result.

    Returns:
        The table ``(1 or 3, dimension(degree), *reference.shape)``.
    """
    points, size = as_rows(reference), dimension(degree)
    table = np.empty((3 if derivatives else 1, size, len(points)))
    # Within each degree, Basix lists the polynomials in the opposite order.
    order = [row for d in range(degree + 1) for row in range(dimension(d - 1), dimension(d))[::-1]]
    # Basix sweeps its table several times, so it gets a quarter of a chunk, which stays in cache.
    for part in chunks(len(points), 4 * len(table) * size):
        table[:, order, part] = tabulate_polynomial_set(
            CellType.triangle, PolysetType.standard, degree, int(derivatives), points[part]
        )
    return table.reshape(len(table), size, *reference.shape)
