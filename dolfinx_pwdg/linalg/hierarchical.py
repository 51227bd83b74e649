"""Least squares by recursive skeletonisation, for a matrix whose distant blocks have low rank.

Rows and columns are grouped into clusters. All that a cluster's columns do outside it, a few of
them, its *skeleton*, can do; so the others are eliminated within the cluster, by QR. All that
reaches its rows from outside is known from a skeleton of rows; so a second QR leaves only as many
rows as the two skeletons have members. Clusters are merged in pairs, and the last is solved whole.
See Ho and Greengard (2014), and Xi, Xia, Cauley and Balakrishnan (2014).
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
    """Some rows and some columns."""

    rows: Array
    columns: Array

    @classmethod
    def join(cls, parts: list["Indices"]) -> "Indices":
        """Those of all parts, in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Matrix(Protocol):
    """A matrix with columns of about unit length. Nothing here is collective."""

    def entries(self, rows: Array, columns: Array) -> Array:
        """A block of it."""

    def couplings(self, own: Indices, others: Indices) -> tuple[Array, Array]:
        """Two matrices that stand for the blocks between a cluster and all others.

        The first has the cluster's columns, and rows that span those of the others. The second is
        the same for the transpose.
        """


class _Cluster(NamedTuple):
    """Its equations are ``D c[columns] + U w = g``, where w reaches its rows from outside."""

    indices: Indices
    D: Array
    U: Array


class _Interpolation(NamedTuple):
    """``matrix[:, rest] ≈ matrix[:, skeleton] @ T``."""

    skeleton: Array
    rest: Array
    T: Array


def _interpolation(matrix: Array, tolerance: float) -> _Interpolation:
    """By LU with partial pivoting of a random sketch, many times faster than by pivoted QR."""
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
    """What one cluster keeps of its reduction, to treat loads and to recover coefficients.

    Attributes:
        of_columns, of_rows: Its two skeletons.
        interior: The QR of the columns that act within it alone, and ``top`` the rest of that R.
        compression: The QR that leaves its reduced equations.
        between: The two blocks between the skeletons of its halves; none for a leaf.
    """

    of_columns: _Interpolation
    of_rows: _Interpolation
    interior: Reflections
    top: Array
    compression: Reflections
    between: tuple[Array, ...]

    def reduce(self, loads: Array) -> tuple[Array, Array]:
        """The loads of the eliminated equations, and of the reduced ones."""
        loads = np.array(loads, dtype=complex, order="F")
        return self.interior.apply(loads), self.compression.apply(loads)

    def recover(self, eliminated: Array, reduced: Array, incoming: Array) -> tuple[Array, Array]:
        """From the coefficients and the w of its skeletons, those of the whole cluster."""
        columns, rows = self.of_columns, self.of_rows
        inner = self.interior.substitute(eliminated - self.top @ np.vstack([reduced, incoming]))
        c = np.vstack([reduced - columns.T @ inner, inner])[
            np.argsort(np.r_[columns.skeleton, columns.rest])
        ]
        w = np.vstack([incoming, rows.T.T @ incoming])[np.argsort(np.r_[rows.skeleton, rows.rest])]
        return c, w


class HierarchicalQR:
    """The factorisation. Making one and solving are collective; the ranks share out the clusters.

    Args:
        comm: The ranks.
        matrix: It must be the same on all.
        leaves: A power of two of clusters, at least two, in which neighbours follow each other.
        tolerance: Of the skeletons, and the ε of Tikhonov's term ``ε²‖c‖²``.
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
        """The coefficients ``(columns, k)`` for loads ``(rows, k)``, on every rank."""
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
    """The coefficients of each half of a cluster, and what reaches it: w, and the other's field."""
    if not between:
        return [(c, w)]
    (first, second), (rows, columns) = between, (len(between[0]), between[1].shape[1])
    return [
        (c[:columns], w[:rows] + first @ c[columns:]),
        (c[columns:], w[rows:] + second @ c[:columns]),
    ]
