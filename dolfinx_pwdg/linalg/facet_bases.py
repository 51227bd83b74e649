"""Bases for the facet unknowns of condensation: the few traces through which two cells couple."""

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.tools.arrays import Array, adjoint

# Eigenvectors below this share of the largest eigenvalue are dropped. That perturbs the matrix by
# about as much, and iterative refinement removes the error.
_DROPPED = 1e-10


class FacetBases:
    """An orthonormal basis on each interior facet for the traces from both of its cells.

    The basis consists of the leading eigenvectors of ``Σ |κ| U U* + U_n U_n* / |κ|``, summed over
    the two cells. U and U_n, ``(Q, r)``, hold the values and the normal derivatives of a cell's r
    functions at the facet's Q quadrature points. A facet of length h needs about κh/π + 15
    vectors, however many waves the cells have. The constructor is collective.

    Attributes:
        bases: One array ``(n S, Q, m)`` for each batch of n cells with S sides. It is padded with
            zeros to the largest size m in the batch.
        sizes: The number of basis vectors on each side of each cell, ``(cells, S)``.
        owned: A mask ``(cells, S)`` that marks one of the two sides of each interior facet. The
            rank of that side computes the basis and numbers its unknowns.
        real: Whether the traces of all cells on all ranks are real, and hence the bases too.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        skeleton, sides = discretisation.skeleton, discretisation.skeleton.sides
        rank, flat = (
            discretisation.comm.rank,
            np.arange(sides.neighbour_side.size).reshape(sides.neighbour_side.shape),
        )
        # A facet between two ranks goes to one or the other by the parity of its vertices, so that
        # each gets about half.
        lower_owns = (sides.vertices + np.roll(sides.vertices, -1, axis=1)) % 2 == 0
        inside = sides.neighbour_rank >= 0
        self.owned = inside & np.where(
            sides.neighbour_rank == rank,
            sides.neighbour_side > flat,
            (sides.neighbour_rank > rank) == lower_owns,
        )

        grams = []
        for batch, basis in zip(skeleton.batches, discretisation.traces.batches, strict=True):
            k = np.abs(discretisation.waves.wavenumbers[batch.cells])[:, None, None, None]
            u, du_dn = basis.values[:, :, 0], basis.values[:, :, 1]
            gram = k * (u @ adjoint(u)) + (du_dn @ adjoint(du_dn)) / k
            grams.append([gram.reshape(-1, *gram.shape[2:])])

        self.real = (
            discretisation.comm.allreduce(sum(np.iscomplexobj(gram) for (gram,) in grams)) == 0
        )
        bases = [np.zeros(gram.shape, float if self.real else complex) for (gram,) in grams]
        sizes: Array = np.zeros(flat.size, dtype=int)
        for index, rows, (neighbour,) in skeleton.from_neighbours(grams, self.owned):
            Q = min(neighbour.shape[1], bases[index].shape[1])
            values, vectors = np.linalg.eigh(grams[index][0][rows, :Q, :Q] + neighbour[:, :Q, :Q])
            kept = values[:, ::-1] > _DROPPED * values[:, -1:]
            bases[index][rows, :Q, :Q] = vectors[..., ::-1] * kept[:, None]
            sizes[skeleton.batches[index].sides.ravel()[rows]] = kept.sum(axis=1)
        # The other side copies the owner's basis, since eigenvectors are not unique.
        for index, rows, (neighbour,) in skeleton.from_neighbours(
            [[b] for b in bases], inside & ~self.owned
        ):
            Q = min(neighbour.shape[1], bases[index].shape[1])
            bases[index][rows, :Q, :Q] = neighbour[:, :Q, :Q]

        sizes = sizes.reshape(flat.shape)
        self.sizes = np.maximum(sizes, sides.across(sizes))
        self.bases = [
            basis[..., : self.sizes[batch.cells].max()]
            for batch, basis in zip(skeleton.batches, bases, strict=True)
        ]
