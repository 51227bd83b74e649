"""This module solves least squares by recursive skeletonisation.

The method suits a matrix whose blocks between distant clusters of rows and columns have low rank.
An *interpolative decomposition* writes all columns of such a block as combinations of a few of
them, which are called its *skeleton*. The word has nothing to do with the mesh skeleton here.

Outside a cluster, its skeleton columns can do all that its other columns do, so those others are
eliminated within the cluster, by QR. In the same way, a skeleton of its rows determines all that
reaches it from outside. A second QR then leaves only as many rows as the two skeletons have
members. The clusters are merged in pairs, and the last is solved whole. See Ho and Greengard
(2014), and Xi, Xia, Cauley and Balakrishnan (2014).
"""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
from mpi4py import MPI
from scipy import fft, linalg
from scipy.linalg import lapack

from dolfinx_pwdg.linalg.least_squares import DistributedQR, Reflections
from dolfinx_pwdg.tools.arrays import Array


class Indices(NamedTuple):
    """The indices of some rows and of some columns of a matrix."""

    rows: Array
    columns: Array

    @classmethod
    def join(cls, parts: list["Indices"]) -> "Indices":
        """Concatenate the rows, and the columns, of all parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Matrix(Protocol):
    """A matrix with columns of about unit length. Nothing here is collective."""

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the block that has these rows and columns."""

    def couplings(self, own: Indices, others: Indices) -> tuple[Array, Array]:
        """Return two matrices that stand for the blocks between a cluster and all others.

        The first has the columns ``own.columns``, and its rows span those of the block
        ``[others.rows, own.columns]``. The second has a column for each of ``own.rows``, and its
        rows span those of the transpose of the block ``[own.rows, others.columns]``.
        """


class _Cluster(NamedTuple):
    """The equations ``D c[columns] + U w = g`` of a cluster.

    Here w is the field that the columns of all other clusters make on its rows.
    """

    indices: Indices
    D: Array
    U: Array


class _Interpolation(NamedTuple):
    """An interpolative decomposition, ``matrix[:, rest] ≈ matrix[:, skeleton] @ T``."""

    skeleton: Array
    rest: Array
    T: Array


def _interpolation(matrix: Array, tolerance: float) -> _Interpolation:
    """Return an interpolative decomposition of a matrix ``(m, n)``, to an absolute tolerance.

    The skeleton is chosen by LU with partial pivoting of a random Fourier sketch, which is many
    times faster than pivoted QR.
    """
    (m, n), rng = matrix.shape, np.random.default_rng(0)
    if not matrix.size:
        return _Interpolation(np.arange(0), np.arange(n), np.zeros((0, n)))
    size = fft.next_fast_len(m)
    mixed = fft.fft(matrix.T * np.exp(2j * np.pi * rng.random(m)), size, overwrite_x=True)
    LU, swaps, _ = lapack.zgetrf(mixed[:, rng.permutation(size)[:n]], overwrite_a=True)
    order = lapack.dlaswp(np.arange(n, dtype=float)[:, None], swaps)[:, 0].astype(int)
    k = min(m, np.flatnonzero(np.abs(LU.diagonal()) > tolerance).max(initial=-1) + 1)
    T = linalg.solve_triangular(
        LU[:k, :k], LU[k:, :k].T, "T", lower=True, unit_diagonal=True, check_finite=False
    )
    return _Interpolation(order[:k], order[k:], T)


@dataclass
class _Elimination:
    """The factors that one cluster keeps, to reduce loads and to recover coefficients.

    Attributes:
        of_columns, of_rows: The interpolative decompositions of its columns and of its rows.
        interior: The QR of the combinations of columns that act within the cluster alone.
        top: The rest of the rows of that R, which act on the two skeletons.
        compression: The QR that leaves the reduced equations.
        between: The two blocks between the skeletons of its halves. A leaf has none.
    """

    of_columns: _Interpolation
    of_rows: _Interpolation
    interior: Reflections
    top: Array
    compression: Reflections
    between: tuple[Array, ...]

    def reduce(self, loads: Array) -> tuple[Array, Array]:
        """Return the loads of the eliminated equations, and those of the reduced ones."""
        loads = np.array(loads, dtype=complex, order="F")
        return self.interior.apply(loads), self.compression.apply(loads)

    def recover(self, eliminated: Array, reduced: Array, incoming: Array) -> tuple[Array, Array]:
        """Return the coefficients c and the outside field w of the whole cluster.

        Args:
            eliminated: The loads of the eliminated equations.
            reduced: The coefficients of the skeleton columns.
            incoming: The values of w on the skeleton rows.
        """
        columns, rows = self.of_columns, self.of_rows
        inner = self.interior.substitute(eliminated - self.top @ np.vstack([reduced, incoming]))
        c = np.vstack([reduced - columns.T @ inner, inner])[
            np.argsort(np.r_[columns.skeleton, columns.rest])
        ]
        w = np.vstack([incoming, rows.T.T @ incoming])[np.argsort(np.r_[rows.skeleton, rows.rest])]
        return c, w


class HierarchicalQR:
    """A factorisation by recursive skeletonisation. Making one and solving are collective.

    Args:
        comm: The ranks, which share out the clusters of each level.
        matrix: The matrix, which must be the same on all ranks.
        leaves: The smallest clusters, with neighbours following each other. Their number is a power
            of two, and at least two.
        tolerance: The tolerance of the interpolative decompositions. It is also the ε of Tikhonov's
            term ``ε²‖c‖²``.
    """

    def __init__(
        self, comm: MPI.Comm, matrix: Matrix, leaves: list[Indices], tolerance: float
    ) -> None:
        self._comm, self._matrix, self._leaves, self._tolerance = comm, matrix, leaves, tolerance
        self._levels: list[list[_Elimination]] = []
        indices, clusters = leaves, list[_Cluster]()
        while len(indices) > 1:
            reduced, eliminations = [], []
            for j in self._own(len(indices)):
                cluster, between = (
                    self._merge(clusters[2 * j : 2 * j + 2]) if clusters else self._leaf(j)
                )
                cluster, elimination = self._reduce(
                    cluster, Indices.join(indices[:j] + indices[j + 1 :]), between
                )
                reduced.append(cluster)
                eliminations.append(elimination)
            self._levels.append(eliminations)
            clusters = self._gathered(reduced)
            indices = [
                Indices.join([a.indices, b.indices])
                for a, b in zip(clusters[::2], clusters[1::2], strict=True)
            ]
        root, self._between = self._merge(clusters, with_U=False)
        self._root = DistributedQR(
            comm, root.D.shape, lambda a, b: root.D[:, a:b], tolerance, normalise=False
        )

    def _own(self, count: int) -> range:
        return range(
            count * self._comm.rank // self._comm.size,
            count * (self._comm.rank + 1) // self._comm.size,
        )

    def _gathered[T](self, own: list[T]) -> list[T]:
        return own if self._comm.size == 1 else list(chain(*self._comm.allgather(own)))

    def _leaf(self, j: int) -> tuple[_Cluster, tuple[Array, ...]]:
        leaf = self._leaves[j]
        return _Cluster(leaf, self._matrix.entries(*leaf), np.eye(len(leaf.rows))), ()

    def _merge(
        self, halves: list[_Cluster], *, with_U: bool = True
    ) -> tuple[_Cluster, tuple[Array, ...]]:
        a, b = halves
        between = tuple(
            self._matrix.entries(x.indices.rows, y.indices.columns) for x, y in ((a, b), (b, a))
        )
        D = np.block([[a.D, a.U @ between[0]], [b.U @ between[1], b.D]])
        U = linalg.block_diag(a.U, b.U) if with_U else D[:, :0]
        return _Cluster(Indices.join([a.indices, b.indices]), D, U), between

    def _reduce(
        self, cluster: _Cluster, others: Indices, between: tuple[Array, ...]
    ) -> tuple[_Cluster, _Elimination]:
        own, D, U = cluster
        columns, rows = (
            _interpolation(block, self._tolerance) for block in self._matrix.couplings(own, others)
        )
        interior = Reflections.of(
            D[:, columns.rest] - D[:, columns.skeleton] @ columns.T, self._tolerance
        )
        rest = np.asfortranarray(
            np.hstack([D[:, columns.skeleton], U[:, rows.skeleton] + U[:, rows.rest] @ rows.T.T])
        )
        top = interior.apply(rest)
        compression, k = Reflections.of(rest, 0), len(columns.skeleton)
        skeletons = Indices(own.rows[rows.skeleton], own.columns[columns.skeleton])
        reduced = _Cluster(skeletons, compression.R[:, :k], compression.R[:, k:])
        return reduced, _Elimination(columns, rows, interior, top, compression, between)

    def solve(self, loads: Array) -> Array:
        """Return the coefficients ``(columns, k)`` for loads ``(rows, k)``, on every rank."""
        parts, eliminated = [loads[leaf.rows] for leaf in self._leaves], []
        for level in self._levels:
            pairs = [e.reduce(parts[j]) for j, e in zip(self._own(len(parts)), level, strict=True)]
            eliminated.append([pair[0] for pair in pairs])
            reduced = self._gathered([pair[1] for pair in pairs])
            parts = [np.vstack(reduced[j : j + 2]) for j in range(0, len(reduced), 2)]

        c = self._root.solve(parts[0])
        states = _halves(c, np.zeros((sum(map(len, self._between)), c.shape[1])), self._between)
        for level, own_loads in zip(reversed(self._levels), reversed(eliminated), strict=True):
            below = []
            for j, elimination, load in zip(self._own(len(states)), level, own_loads, strict=True):
                below += _halves(*elimination.recover(load, *states[j]), elimination.between)
            states = self._gathered(below)
        order = np.argsort(np.concatenate([leaf.columns for leaf in self._leaves]))
        return np.vstack([c for c, _ in states])[order]


def _halves(c: Array, w: Array, between: tuple[Array, ...]) -> list[tuple[Array, Array]]:
    """Split a cluster's coefficients c and outside field w between its two halves.

    The outside field of a half includes the field of the other half, through the blocks
    ``between``.
    """
    if not between:
        return [(c, w)]
    (first, second), (rows, columns) = between, (len(between[0]), between[1].shape[1])
    return [
        (c[:columns], w[:rows] + first @ c[columns:]),
        (c[columns:], w[rows:] + second @ c[:columns]),
    ]
