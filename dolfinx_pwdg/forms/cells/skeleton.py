"""This module lays out quadrature points on the mesh skeleton, in batches of similar cells.

A *sample vector* has the shape ``(size, k)`` and holds two numbers at each point, for each of k
fields: the Cauchy traces ``(u, ∂n u)``, or two residuals. They are multiplied by the square roots
of the quadrature weights, so that an integral over the mesh skeleton is a dot product.

Each cell has S sides, and side s of cell c has the *flat index* ``c S + s``. An interior facet is
thus sampled twice, once from each of its cells.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.geometry.rules import Rule
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array, chunks, groups
from dolfinx_pwdg.tools.parallel import exchange


@dataclass(frozen=True)
class Batch:
    """A set of n cells that are processed together, with up to Q points on each side.

    Attributes:
        cells: The indices of the cells, ``(n,)``.
        sides: The flat indices of their sides, ``(n, S)``.
        points: The quadrature points, ``(n, S, Q)``.
        normals: The outward unit normals, ``(n, S, Q)``.
        sqrt_weights: The square roots of the weights, ``(n, S, Q)``, padded with zeros.
        start: The first row of this batch in a sample vector.
    """

    cells: Array
    sides: Array
    points: Array
    normals: Array
    sqrt_weights: Array
    start: int

    def view(self, samples: Array) -> Array:
        """Return a view of this batch's part of a sample vector, of shape ``(n, S, 2, Q, k)``."""
        n, S, Q = self.points.shape
        return samples[self.start : self.start + 2 * n * S * Q].reshape(n, S, 2, Q, -1)


@dataclass(frozen=True)
class Selection:
    """The m quadrature points of some sides.

    ``rows``, of shape ``(2, m)``, locates their two numbers in a sample vector. The other arrays
    have the shape ``(m,)``, and ``sides`` holds the flat index of the side of each point.
    """

    rows: Array
    sides: Array
    points: Array
    normals: Array
    sqrt_weights: Array


class MeshSkeleton:
    """The quadrature on all sides of the owned cells. Its methods take and give sample vectors.

    Args:
        sides: The geometry of the sides.
        orders: The number of points on each side, by flat index.
        kinds: The sets of cells that form the batches.
        rules: The rules that replace the Gauss rule on some sides, by flat index. Each has as many
            points as ``orders`` says.
    """

    def __init__(
        self, sides: Sides, orders: Array, kinds: Iterable[Array], rules: Mapping[int, Rule]
    ) -> None:
        self.sides, self.comm, self._sizes = sides, sides.comm, orders
        per_cell = sides.corners.shape[1]
        self.batches: list[Batch] = []
        self.size = 0
        self._batch_of, self._row_of, self._first, self._width = np.zeros((4, len(orders)), int)
        for cells in kinds:
            flat = sides.of_cells(cells)
            width = int(orders[flat].max())
            points, normals, weights = sides.quadrature(flat, orders[flat])
            for row in np.flatnonzero(np.isin(flat, list(rules))):
                rule, used = rules[flat[row]], (row, slice(orders[flat[row]]))
                points[used], normals[used], weights[used] = rule.points, rule.normals, rule.weights
            points, normals, weights = (
                array.reshape(len(cells), per_cell, width) for array in (points, normals, weights)
            )
            self._batch_of[flat], self._row_of[flat] = len(self.batches), np.arange(len(flat))
            self._first[flat], self._width[flat] = self.size + 2 * width * self._row_of[flat], width
            flat = flat.reshape(len(cells), per_cell)
            self.batches.append(Batch(cells, flat, points, normals, np.sqrt(weights), self.size))
            self.size += 2 * points.size

        ranks, self._neighbour_side = sides.neighbour_rank.ravel(), sides.neighbour_side.ravel()
        self._local = np.flatnonzero(ranks == self.comm.rank)
        self._neighbour_rows = np.arange(self.size)
        self._neighbour_rows[self.rows(self._local)] = self.rows(self._neighbour_side[self._local])
        self._shared = {
            int(rank): np.flatnonzero(ranks == rank)
            for rank in np.unique(ranks)
            if rank not in (-1, self.comm.rank)
        }

    def place_of(self, flat_side: int) -> tuple[int, int, int]:
        """Return the index of a side's batch, its row in that batch, and its number of points."""
        return self._batch_of[flat_side], self._row_of[flat_side], self._sizes[flat_side]

    def rows(self, flat_sides: Array) -> Array:
        """Return the rows ``(2, m)`` of a sample vector that hold the m points of some sides."""
        sizes = self._sizes[flat_sides]
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        values = np.repeat(self._first[flat_sides], sizes) + within
        return np.stack([values, values + np.repeat(self._width[flat_sides], sizes)])

    def zeros(self, columns: int) -> Array:
        """Return a sample vector of zeros."""
        return np.zeros((self.size, columns), dtype=complex)

    def select(self, mask: Array) -> Selection:
        """Return the points of the sides that ``mask``, of shape ``(cells, S)``, marks."""
        parts = [(np.zeros(0, int), np.zeros(0, complex), np.zeros(0, complex), np.zeros(0))]
        chosen = [np.zeros(0, int)]
        for batch in self.batches:
            marked = mask.ravel()[batch.sides]
            sides = batch.sides[marked]
            real = np.arange(batch.points.shape[2]) < self._sizes[sides, None]
            points, normals, sqrt_weights = (
                a[marked][real] for a in (batch.points, batch.normals, batch.sqrt_weights)
            )
            parts.append((np.repeat(sides, self._sizes[sides]), points, normals, sqrt_weights))
            chosen.append(sides)
        return Selection(
            self.rows(np.concatenate(chosen)), *map(np.concatenate, zip(*parts, strict=True))
        )

    def across(self, samples: Array) -> Array:
        """Return the samples as seen from the other cell of each facet. Collective.

        A side on the boundary keeps its own samples.
        """
        result = samples[self._neighbour_rows]
        outgoing = {
            rank: samples[self.rows(sides[np.argsort(self._neighbour_side[sides])])]
            for rank, sides in self._shared.items()
        }
        for rank, values in exchange(self.comm, outgoing).items():
            result[self.rows(self._shared[rank])] = values
        return result

    def from_neighbours(
        self, arrays: Sequence[Sequence[Array]], wanted: Array | None = None
    ) -> Iterator[tuple[int, Array, list[Array]]]:
        """Fetch, for each interior side, the array rows of the side opposite it. Collective.

        Args:
            arrays: A list of arrays for each batch, with one row for each side of the batch.
            wanted: A mask of the sides that need their neighbour's rows; by default all do.

        Yields:
            The index of a batch, the rows of some of its sides, and each array's rows for the
            sides opposite those.
        """
        wanted = (
            np.ones(len(self._neighbour_side), dtype=bool) if wanted is None else wanted.ravel()
        )
        asked = self.sides.across(wanted.reshape(self.sides.neighbour_side.shape)).ravel()

        def outgoing_rows(senders: Array) -> Iterator[tuple[Array, list[Array]]]:
            for members in groups(self._batch_of[senders]):
                source = arrays[self._batch_of[senders[members[0]]]]
                for part in chunks(len(members), source[0][0].size):
                    chosen = senders[members[part]]
                    yield (
                        self._neighbour_side[chosen],
                        [array[self._row_of[chosen]] for array in source],
                    )

        outgoing = {rank: list(outgoing_rows(s[asked[s]])) for rank, s in self._shared.items()}
        received = exchange(self.comm, outgoing).values()
        for messages in (outgoing_rows(self._local[asked[self._local]]), *received):
            for receivers, rows_sent in messages:
                for members in groups(self._batch_of[receivers]):
                    index = int(self._batch_of[receivers[members[0]]])
                    rows = slice(None) if len(members) == len(receivers) else members
                    yield index, self._row_of[receivers[members]], [a[rows] for a in rows_sent]

    def cell_sums(self, values: Array) -> Array:
        """Return the sum of a sample vector over each cell's sides, ``(cells, k)``."""
        sums = np.zeros((len(self.sides.corners), values.shape[1]), dtype=values.dtype)
        for batch in self.batches:
            sums[batch.cells] = batch.view(values).sum(axis=(1, 2, 3))
        return sums


def apply_tables(tables: Array, traces: Array) -> Array:
    """Apply flux coefficients ``(..., a, 2)`` to the traces ``(..., 2, Q, k)`` of each side.

    The result has the shape ``(..., a, Q, k)``.
    """
    *leading, _, Q, k = traces.shape
    return (tables @ traces.reshape(*leading, 2, Q * k)).reshape(*leading, tables.shape[-2], Q, k)
