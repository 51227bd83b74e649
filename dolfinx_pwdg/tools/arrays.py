"""These helpers batch, group and multiply arrays, and convert points of the plane.

Inside the library a point or a vector of the plane is the complex number ``x + iy``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[Any]

# The largest temporary array of one chunk has this many entries, so that it can stay in cache.
CHUNK_ENTRIES = 2**18
# With fewer columns than this, a product of matrices is bound by memory.
_NARROW = 16


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Cut ``range(count)`` into slices of about `CHUNK_ENTRIES` entries, at ``entries_each``."""
    step = max(1, CHUNK_ENTRIES // max(1, entries_each))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def groups(*keys: Array) -> Iterator[Array]:
    """Yield, for each distinct combination of the keys ``(n,)``, its indices in rising order."""
    if len(keys[0]):
        order = np.lexsort(keys)
        changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
        yield from np.split(order, np.flatnonzero(changes) + 1)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transposes of matrices ``(..., m, n)``, as a view if they are real."""
    transposed = matrices.swapaxes(-1, -2)
    return transposed.conj() if np.iscomplexobj(matrices) else transposed


def product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, in real arithmetic if only ``right`` is complex."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    if left.ndim == 2 and right.ndim == 3 and right.shape[2] < _NARROW:
        # One wide product replaces many narrow ones, which would each read all of ``left``.
        count, inner, width = right.shape
        joined = product(left, right.swapaxes(0, 1).reshape(inner, count * width))
        return joined.reshape(len(left), count, width).swapaxes(0, 1)
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)


def widened(rows: Array, width: int) -> Array:
    """Return the rows ``(n, k)`` truncated or padded with zeros to ``(n, width)``."""
    return np.pad(rows[:, :width], [(0, 0), (0, max(0, width - rows.shape[1]))])


def cross(a: Array, b: Array) -> Array:
    """Return ``a_x b_y − a_y b_x`` for vectors of the plane given as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def separation(angles: Array, others: Array) -> Array:
    """Return the distance from each complex angle ``(n,)`` to the nearest of ``others``, ``(m,)``.

    The distance is ``|z − w|``, with the real part of the difference reduced modulo 2π to [−π, π).
    """
    differences = angles[:, None] - others
    turns = (differences.real + np.pi) % (2 * np.pi) - np.pi
    return np.hypot(turns, differences.imag).min(axis=1, initial=np.inf)


def box_center(z: Array) -> complex:
    """Return the centre of the bounding box of some points of the plane."""
    return complex(z.real.min() + z.real.max(), z.imag.min() + z.imag.max()) / 2


def box_diagonal(z: Array) -> float:
    """Return the length of the diagonal of the bounding box of some points of the plane."""
    return float(np.hypot(np.ptp(z.real), np.ptp(z.imag)))


def as_rows(z: Array) -> Array:
    """Return complex points of any shape as real coordinates ``(n, 2)``."""
    return np.stack([z.real.ravel(), z.imag.ravel()], axis=1)


def to_plane(x: ArrayLike) -> Array:
    """Turn a user's points, of shape ``(2, ...)`` or ``(3, ...)``, into complex numbers."""
    points = np.asarray(x)
    if points.ndim == 0 or len(points) not in (2, 3) or points.dtype.kind not in "iuf":
        raise ValueError(
            f"Points must be real, of shape (2, n) or (3, n), but have shape {points.shape} and "
            f"type {points.dtype}. Transpose an array that has one point in each row."
        )
    return points[0].astype(float) + 1j * points[1]


def from_plane(z: Array) -> Array:
    """Turn complex numbers into the ``(3, n)`` points that a user's function receives."""
    flat = z.ravel()
    return np.stack([flat.real, flat.imag, np.zeros(flat.size)])


def ranges(counts: Array) -> Array:
    """Return the concatenation of ``arange(count)`` for each of the counts."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


@dataclass(frozen=True)
class Table:
    """A base for dataclasses whose fields are arrays with one row per item."""

    def take(self, rows: Array) -> Self:
        """Return the table of the selected rows."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the rows of several tables."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
