"""The least squares on each subdomain alone, which orthonormalises its functions on their traces.

Let ``A_ef`` be the columns of subdomain f in the rows on the boundary of e. A subdomain's own block
is factorised with Tikhonov's term, ``[ε I; A_ee] = [·; Q_e] R_e``. In the coordinates
``y_e = R_e c_e`` its functions are orthonormal on their incoming traces, however nearly dependent
they were, and testing its rows with ``Q_e`` gives

    y_e = Q_e* (g_e − λ_e),        λ_e = Σ_{f ≠ e} X_ef y_f,        X_ef = A_ef R_f⁻¹.

Here λ_e is what the neighbours send in. This is the ultra weak variational form of Cessenat and
Després: X takes incoming to outgoing impedance traces, so it is bounded by energy. λ_e vanishes but
in the ``s`` rows that e shares. So only ``min(s, n)`` of its ``n`` unknowns couple it to others:

    y_e = Q_e* g_e + Z_e z_e,        z_e = −T_e λ_e,        Z_e T_e = Q_e* in the shared rows,

where one of Z and T is the identity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import blas

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.forms.subdomains.terms import ResidualTerm
from dolfinx_pwdg.linalg.least_squares import ROUNDOFF, Reflections, column_scales
from dolfinx_pwdg.spaces.local_space import LocalSpace
from dolfinx_pwdg.tools.arrays import Array, adjoint, chunks, groups
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.parallel import shared_errors, summed


@dataclass
class LocalFit:
    """The factors of one subdomain of ``n`` functions, which its owner alone holds.

    Attributes:
        rows: Its own ``m`` rows.
        shared: Those of them that other spaces take part in, counted from its first row.
        others: The rows of other subdomains that it takes part in, and then its moments.
        scales: The factors that gave its columns unit length, ``(n,)``.
        Q, R: The factors of its own block, ``(m, n)`` and ``(n, n)``.
        X: Its orthonormal functions in the other rows, ``(others, n)``.
    """

    rows: slice
    shared: Array
    others: Array
    scales: Array
    Q: Array
    R: Array
    X: Array

    @property
    def _by_traces(self) -> bool:
        """Whether the coupling unknowns are its incoming traces, which are fewer than ``n``."""
        return len(self.shared) < len(self.R)

    def receive(self, rows: Array, values: Array) -> Array:
        """Return ``T λ``, for a λ that has these values ``(len(rows), k)`` in some of its rows."""
        rows = rows - self.rows.start
        if not self._by_traces:
            return blas.zgemm(
                1, self.Q if len(rows) == len(self.Q) else self.Q[rows], values, trans_a=2
            )
        result = np.zeros((len(self.shared), values.shape[1]), dtype=complex)
        result[np.searchsorted(self.shared, rows)] = values
        return result

    def sent(self) -> Array:
        """Return ``X Z``: what each coupling unknown adds to the other rows."""
        return self.X @ adjoint(self.Q[self.shared]) if self._by_traces else self.X

    def coefficients(self, alone: Array, z: Array) -> Array:
        """Return c, ``(n, k)``, from ``Q* g`` and the coupling unknowns."""
        y = alone + (adjoint(self.Q[self.shared]) @ z if self._by_traces else z)
        return self.scales[:, None] * blas.ztrsm(1, self.R, y)


class LocalFits:
    """The factors of all subdomains, which are dealt out to the ranks. Making them is collective.

    Args:
        comm: The ranks.
        residual: The residual at the ``M`` collocation points.
        spaces: The space of each subdomain.
        weights: The weight of each row in the least squares, ``(M,)``.
        moments: The terms of the moments that Lagrange elements take of the traces. Their rows
            are numbered on from M.

    Attributes:
        owners: The rank of each subdomain.
        sizes: The number of coupling unknowns of each subdomain.
        own: The factors of this rank's subdomains, by their index.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        residual: Residual,
        spaces: Sequence[LocalSpace],
        weights: Array,
        moments: Sequence[ResidualTerm] = (),
    ) -> None:
        self.comm, self.residual, self.weights = comm, residual, weights
        self.counts = counts = np.array([space.count for space in spaces])
        is_shared = np.zeros(len(weights), dtype=bool)
        for index, rows in enumerate(residual.rows):
            is_shared[rows[residual.subdomains[rows] != index]] = True
        firsts = np.searchsorted(residual.subdomains, np.arange(len(spaces) + 1))
        self.sizes = np.minimum(np.diff(np.append(0, np.cumsum(is_shared))[firsts]), counts)

        heights = np.array([len(rows) for rows in residual.rows[: len(spaces)]], dtype=float)
        self.owners = _balanced(heights * counts**2, comm.size)
        mine = np.flatnonzero((self.owners == comm.rank) & (counts > 0))
        entries = (counts * (heights + counts))[mine].sum() + 2 * (counts * heights)[mine].max(
            initial=0
        )
        require_memory(comm, 16 * entries, "This wavenumber on this geometry")
        self.own: dict[int, LocalFit] = {}
        with shared_errors(comm):
            for index in mine.tolist():
                own = slice(*firsts[index : index + 2])
                terms = [term for term in moments if term.space == index]
                self.own[index] = self._factorised(index, spaces[index], own, is_shared, terms)

    def _factorised(
        self,
        index: int,
        space: LocalSpace,
        rows: slice,
        is_shared: Array,
        moments: list[ResidualTerm],
    ) -> LocalFit:
        felt = self.residual.rows[index]
        matrix = np.asfortranarray(
            self.residual.columns(index, space, 0, space.count), dtype=complex
        )
        matrix *= self.weights[felt, None]
        scales = column_scales(matrix)
        matrix *= scales
        inside = slice(*np.searchsorted(felt, [rows.start, rows.stop]))
        others = [np.delete(felt, inside), *(len(self.weights) + term.rows for term in moments)]
        outside = [
            matrix[: inside.start],
            matrix[inside.stop :],
            *(scales * _moments(t, space) for t in moments),
        ]
        X = np.empty((sum(map(len, outside)), space.count), dtype=complex, order="F")
        np.concatenate(outside, out=X)
        qr = Reflections.of(np.array(matrix[inside], order="F"), ROUNDOFF)
        X = blas.ztrsm(1, qr.R, X, side=1, overwrite_b=True)
        shared = np.flatnonzero(is_shared[rows])
        return LocalFit(
            rows, shared, np.concatenate(others), scales, qr.orthonormal_columns(), qr.R, X
        )

    def sent_blocks(self) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield ``(e, f, rows, X_ef Z_f)`` for each own subdomain f; e is -1 for the moments."""
        for index, fit in self.own.items():
            sent, collocated = fit.sent(), fit.others < len(self.weights)
            targets = np.where(collocated, self.residual.subdomains[fit.others * collocated], -1)
            for same in groups(targets):
                yield (
                    int(targets[same[0]]),
                    index,
                    fit.others[same],
                    sent if len(same) == len(sent) else sent[same],
                )

    def uncoupled(self, data: Array, moments: int) -> tuple[dict[int, Array], Array]:
        """Fit data ``(M, k)`` on each subdomain alone. Collective.

        Returns:
            ``Q* g`` for this rank's subdomains; and what all of those send to the other rows, with
            shape ``(M + moments, k)``.
        """
        loads, sent = (
            self.weights[:, None] * data,
            np.zeros((len(data) + moments, data.shape[1]), complex),
        )
        alone = {
            index: blas.zgemm(1, fit.Q, loads[fit.rows], trans_a=2)
            for index, fit in self.own.items()
        }
        for index, fit in self.own.items():
            sent[fit.others] += fit.X @ alone[index]
        return alone, summed(self.comm, sent)


def _moments(term: ResidualTerm, space: LocalSpace) -> Array:
    """Return a term's rows for every function of a space, in bounded memory."""
    result = np.zeros((len(term.rows), space.count), dtype=complex)
    for part in chunks(len(term.functional.points), space.count // 8):
        result += term.mixing[:, part] @ space.traces(term.functional.take(part))
    return result


def _balanced(costs: Array, ranks: int) -> Array:
    """Deal out tasks to the ranks: the dearest first, and each to the rank that has least."""
    owners, totals = np.zeros(len(costs), dtype=int), np.zeros(ranks)
    for task in np.argsort(-costs, kind="stable"):
        owners[task] = totals.argmin()
        totals[owners[task]] += costs[task]
    return owners
