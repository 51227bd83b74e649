"""This module uses NumPy arrays of FLINT numbers as floating point with a chosen mantissa.

FLINT's numbers are balls. Their midpoints are ordinary floating-point numbers, rounded towards
zero; their radii, which an ill-conditioned solve would blow up, are dropped.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mpmath
import numpy as np

from dolfinx_pwdg.tools.arrays import Array

try:
    import flint
except ImportError as error:
    raise ImportError(
        "dolfinx_pwdg.precision needs python-flint, which could not be imported. "
        "Install it with `pip install python-flint`, or install the extra `precision`."
    ) from error

# A real or complex number at the working precision.
type Number = Any

I: Number = flint.acb(0, 1)  # noqa: E741


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Give FLINT and mpmath a mantissa of ``bits``. Both settings are global to the process."""
    before = flint.ctx.prec
    flint.ctx.prec = bits
    try:
        with mpmath.workprec(bits):
            yield
    finally:
        flint.ctx.prec = before


def real(value: Any) -> Number:
    """Round a real Python or mpmath number to the working precision."""
    return (+flint.arb(value)).mid()


def pi() -> Number:
    """Return π at the working precision."""
    return flint.arb.pi().mid()


def gauss(count: int, start: Number, end: Number) -> tuple[Array, Array]:
    """Return the ``count`` nodes and weights of the Gauss–Legendre rule on an interval."""
    rule: list[Any] = [flint.arb.legendre_p_root(count, k, weight=True) for k in range(count)]
    nodes, weights = np.array(rule, dtype=object).T
    half = (end - start) / 2
    return start + half * (1 + nodes), half * weights


def product(left: Array, right: Array) -> Array:
    """Return the matrix product ``left @ right``, with each entry rounded once, after its sum."""
    return _array(_matrix(left) * _matrix(right))


def solve(matrix: Array, columns: Array) -> Array:
    """Return ``matrix⁻¹ columns``, by LU with partial pivoting and no iterative refinement."""
    try:
        return _array(_matrix(matrix).solve(_matrix(columns), algorithm="approx"))
    except ZeroDivisionError:
        raise ValueError(
            f"The matrix is singular in arithmetic of {flint.ctx.prec} bits. "
            "Use more bits or fewer waves."
        ) from None


def hermitian_eigenvalues(matrix: Array) -> list[Any]:
    """Return the eigenvalues of a Hermitian matrix as mpmath numbers, largest first."""
    values = mpmath.eighe(mpmath.matrix(_matrix(matrix).tolist()), eigvals_only=True)
    return sorted(values, reverse=True)


def _matrix(array: Array) -> Any:
    return flint.acb_mat(array.tolist()).mid()


def _array(matrix: Any) -> Array:
    entries = np.fromiter(matrix.mid().entries(), dtype=object)
    return entries.reshape(matrix.nrows(), matrix.ncols())
