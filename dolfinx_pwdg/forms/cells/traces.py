"""This module samples the Cauchy traces of each cell's basis on the mesh skeleton.

In the shapes below, a batch has n cells with S sides of Q points. A cell has p waves, which are
compressed to r basis functions.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.forms.cells.skeleton import Batch, MeshSkeleton
from dolfinx_pwdg.spaces.plane_waves import compression
from dolfinx_pwdg.spaces.plane_waves.local import LocalBasis
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, adjoint, chunks, product
from dolfinx_pwdg.tools.parallel import offset, shared_errors

# A raw trace must be smaller than this, or the product of two would come near to overflow.
_LARGEST_RAW = 1e150


@dataclass(frozen=True)
class BatchTraces:
    """The basis on one batch of cells, padded with zeros to the largest rank ``r``.

    Attributes:
        values: The weighted traces, ``(n, S, 2, Q, r)``.
        transforms: The maps from basis coefficients to wave coefficients, ``(n, p, r)``.
        dofs: The local index of each basis function, or -1 for padding, ``(n, r)``.
    """

    values: Array
    transforms: Array
    dofs: Array

    @property
    def stacked(self) -> Array:
        """The traces as one matrix for each cell, ``(n, 2 S Q, r)``."""
        return self.values.reshape(len(self.values), -1, self.values.shape[-1])

    @property
    def by_side(self) -> Array:
        """The traces with one row for each side, ``(n S, 2, Q, r)``."""
        return self.values.reshape(-1, *self.values.shape[2:])


class Traces:
    """The map Φ from coefficients to sampled traces. Coefficients have shape ``(size, k)``.

    Attributes:
        ranks: The number of retained basis functions on each owned cell.
        size: The number of basis functions on this MPI rank.
        start: The global index of this rank's first basis function.
        dim: The number of basis functions on all ranks.
    """

    def __init__(self, skeleton: MeshSkeleton, functions: LocalBasis, space: PlaneWaves) -> None:
        self.skeleton, self.functions = skeleton, functions
        with shared_errors(skeleton.comm):
            bases = [_basis_on(batch, functions, space) for batch in skeleton.batches]
        self.ranks = np.zeros(len(functions.counts), dtype=int)
        for batch, (_, transforms) in zip(skeleton.batches, bases, strict=True):
            self.ranks[batch.cells] = transforms.any(axis=1).sum(axis=1)
        firsts = np.cumsum(self.ranks) - self.ranks
        self.batches = []
        for batch, (values, transforms) in zip(skeleton.batches, bases, strict=True):
            ranks = self.ranks[batch.cells, None]
            width = int(ranks.max())
            dofs = np.where(
                np.arange(width) < ranks, firsts[batch.cells, None] + np.arange(width), -1
            )
            values = np.ascontiguousarray(values[..., :width])
            self.batches.append(BatchTraces(values, transforms[..., :width], dofs))
        self.size = int(self.ranks.sum())
        self.start = offset(skeleton.comm, self.size)
        self.dim = int(skeleton.comm.allreduce(self.size))

    def global_dofs(self, basis: BatchTraces) -> Array:
        """Return the global index of each basis function of a batch, or -1 for padding."""
        return np.where(basis.dofs < 0, -1, basis.dofs + self.start)

    def on_side(self, flat_side: int) -> tuple[Array, Array]:
        """Return the weighted traces ``(2, Q, r)`` on one side, and their global indices."""
        index, row, size = self.skeleton.place_of(flat_side)
        basis = self.batches[index]
        return basis.by_side[row, :, :size], self.global_dofs(basis)[row // basis.values.shape[1]]

    def sample(self, coefficients: Array) -> Array:
        """Return ``Φ c``, the sample vector of the fields with the coefficients ``(size, k)``."""
        samples = self.skeleton.zeros(coefficients.shape[1])
        for batch, basis in zip(self.skeleton.batches, self.batches, strict=True):
            view = batch.view(samples)
            view[:] = product(basis.stacked, coefficients[basis.dofs]).reshape(view.shape)
        return samples

    def moments(self, samples: Array) -> Array:
        """Return ``Φ* y``, ``(size, k)``: the integrals of the samples y against the basis."""
        result = np.zeros((self.size + 1, samples.shape[1]), dtype=complex)
        for batch, basis in zip(self.skeleton.batches, self.batches, strict=True):
            stacked = batch.view(samples).reshape(len(batch.cells), -1, samples.shape[1])
            # Conjugating the samples is cheaper than conjugating the basis.
            result[basis.dofs] = product(basis.stacked.swapaxes(1, 2), stacked.conj()).conj()
        return result[:-1]

    def wave_coefficients(self, coefficients: Array) -> Array:
        """Convert basis coefficients ``(size, k)`` to those of the waves, ``(cells, p, k)``."""
        result = np.zeros(
            (len(self.ranks), self.functions.padded_count, coefficients.shape[1]), dtype=complex
        )
        for batch, basis in zip(self.skeleton.batches, self.batches, strict=True):
            count = basis.transforms.shape[1]
            result[batch.cells, :count] = product(basis.transforms, coefficients[basis.dofs])
        return result

    def from_wave_moments(self, moments: Array) -> Array:
        """Apply the adjoint of `wave_coefficients`, from ``(cells, p, k)`` to ``(size, k)``."""
        result = np.zeros((self.size + 1, moments.shape[2]), dtype=complex)
        for batch, basis in zip(self.skeleton.batches, self.batches, strict=True):
            count = basis.transforms.shape[1]
            result[basis.dofs] = product(adjoint(basis.transforms), moments[batch.cells, :count])
        return result[:-1]


def _basis_on(batch: Batch, functions: LocalBasis, space: PlaneWaves) -> tuple[Array, Array]:
    """Return the traces ``(n, S, 2, Q, p)`` and transforms ``(n, p, p)`` of a batch's basis.

    The columns beyond a cell's retained rank are zero.
    """
    n, S, Q = batch.points.shape
    count = int(functions.counts[batch.cells[0]])
    values = transforms = np.zeros(0)
    for part in chunks(n, S * Q * count):
        sampled = _wave_traces(batch, functions, part)
        transform = _compress(sampled, functions, batch.cells[part], space)
        if not part.start:
            values = np.empty((n, 2 * S * Q, count), dtype=sampled.dtype)
            transforms = np.empty((n, count, count), dtype=sampled.dtype)
        transforms[part] = transform
        np.matmul(_as_matrices(sampled), transform, out=values[part])
    return values.reshape(n, S, 2, Q, count), transforms


def _wave_traces(batch: Batch, functions: LocalBasis, part: slice) -> Array:
    """Return the weighted traces of the waves on part of a batch, ``(n, p, S, 2, Q)``."""
    n, S, Q = batch.points[part].shape
    points, normals = (a[part].reshape(n, S * Q) for a in (batch.points, batch.normals))
    with np.errstate(over="ignore", invalid="ignore"):
        traces = functions.traces(batch.cells[part], points, normals).reshape(-1, 2, n, S, Q)
        sqrt_weights = batch.sqrt_weights[part, None, :, None]
        return np.multiply(traces.transpose(2, 0, 3, 1, 4), sqrt_weights, order="C")


def _as_matrices(traces: Array) -> Array:
    """Reshape `_wave_traces` to ``(n, 2 S Q, p)``, with contiguous columns for LAPACK."""
    return traces.reshape(*traces.shape[:2], -1).swapaxes(1, 2)


def _compress(traces: Array, functions: LocalBasis, cells: Array, space: PlaneWaves) -> Array:
    """Return the matrices C of the paper's (28), ``(n, p, p)``, given the `_wave_traces`.

    The traces are scaled to ``(|κ|^½ u, |κ|^−½ ∂n u)``, whose dot product is m_K of (26).
    """
    n, count = traces.shape[:2]
    if space.basis == "raw" and not np.abs(traces).max() < _LARGEST_RAW:
        raise ValueError(
            'An evanescent or decaying wave overflows. Use basis="stable", which scales it.'
        )
    if space.basis == "raw" and space.rank_tol is None:
        return np.broadcast_to(np.eye(count), (n, count, count))
    metric = np.abs(functions.wavenumbers[cells, None]) ** np.array([0.5, -0.5])
    # In order of degree, the nearly dependent functions come last and carry little of any field.
    order = functions.by_degree(cells[0])
    weighted = _as_matrices(traces[:, order] * metric[:, None, None, :, None])
    if space.basis == "raw" and space.rank_tol is not None:
        return compression.compress_gramian(weighted, space.rank_tol)
    if space.rank_tol is not None and follows_paper_cutoff(space):
        return compression.compress_traces(weighted, space.rank_tol)
    transforms = np.empty((n, count, count), dtype=traces.dtype)
    transforms[:, order] = compression.orthonormalise(weighted)
    return transforms


def follows_paper_cutoff(space: PlaneWaves) -> bool:
    """Return whether ``rank_tol`` is above roundoff, and so is applied to the unscaled waves."""
    return bool((space.rank_tol or 0) > compression.RESOLVED_RANK_TOL)


def gram(left: Array, right: Array) -> Array:
    """Return ``left* right``, ``(n, a, b)``, for the traces ``(n, ..., a)`` and ``(n, ..., b)``."""
    left, right = (x.reshape(len(x), -1, x.shape[-1]) for x in (left, right))
    return product(adjoint(left), right)
