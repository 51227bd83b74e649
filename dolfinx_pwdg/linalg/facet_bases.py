"""Facet unknowns: the few independent traces through which two cells couple."""

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.tools.arrays import Array, adjoint

# Dropping a trace perturbs the matrix by its eigenvalue; iterative refinement mends that.
_DROPPED = 1e-10


class FacetBases:
    """An orthonormal basis on each interior facet for the traces from both of its cells.

    It has about κh/π + 15 members, however many waves the cells have.

    They are the leading eigenvectors of ``Σ |κ| U U* + U_n U_n* / |κ|``, summed over the two cells,
    where U and U_n, ``(Q, r)``, hold the values and the normal derivatives of a cell's basis.

    Attributes:
        bases: For each batch, ``(n S, Q, m)``, padded with zeros.
        sizes: The number of members, for each cell and side.
        owned: Marks one side of each interior facet; its rank numbers the unknowns.
        real: Whether the traces of all cells on all ranks are real, and so these bases too.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        skeleton, sides = discretisation.skeleton, discretisation.skeleton.sides
        rank, flat = (
            discretisation.comm.rank,
            np.arange(sides.neighbour_side.size).reshape(sides.neighbour_side.shape),
        )
        # Alternating between the two ranks shares out the facets between them.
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
