"""This module clusters the collocation matrix of fundamental solutions, for `HierarchicalQR`.

A cluster holds neighbouring collocation points and source points. Its interaction with everything
distant is represented on a proxy surface, which is a circle round it.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.hierarchical import Indices
from dolfinx_pwdg.spaces.fundamental.fast_sums import proxy_count
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.fundamental.layout import Layout
from dolfinx_pwdg.tools.arrays import Array, as_rows, box_center, groups
from dolfinx_pwdg.tools.parallel import summed

# A smallest cluster has about this many functions at most. An interpolative decomposition keeps a
# hundred or so columns whatever the size, so much smaller clusters would not compress.
_LEAF = 320
# The proxy circle of a cluster has this many times its radius, and stands for everything beyond.
_SEPARATION = 1.5
# A cluster is cut at the widest gap between its points, within this middle share of them.
_MIDDLE = 0.35


class ClusteredMatrix:
    """The matrix ``R Φ``, with weighted rows and scaled columns. Making one is collective.

    Its rows are the collocation points, and its columns the functions of all subdomains in turn.

    Args:
        comm: The ranks, which share the work of scaling the columns.
        residual: The boundary conditions R at the collocation points.
        layout: The functions Φ and the collocation points.
        digits: The decimal digits to which the proxy surfaces are accurate.

    Attributes:
        leaves: The smallest clusters. A function belongs to the one that holds its anchor.
        weights, scales: The factor of each row, and of each column.
        fundamental: The functions of all subdomains.
        anchors: The collocation point that is nearest to each function.
    """

    def __init__(self, comm: MPI.Comm, residual: Residual, layout: Layout, digits: float) -> None:
        self._residual, self._digits = residual, digits
        self._points, self.weights = layout.collocation.places.points, layout.collocation.weights
        self.fundamental = fundamental = FundamentalSolutions.join(layout.fundamental)
        self._subdomains = np.repeat(
            np.arange(len(layout.fundamental)), [p.count for p in layout.fundamental]
        )
        # The sources of a corner function lie on one segment, so its two ends bound it.
        firsts = np.searchsorted(fundamental.functions, np.arange(fundamental.count + 1))
        self._ends = fundamental.positions[[firsts[:-1], firsts[1:] - 1]]
        self.anchors = anchors = np.zeros(fundamental.count, int)
        for own in groups(self._subdomains):
            rows = residual.rows[self._subdomains[own[0]]]
            anchors[own] = rows[
                KDTree(as_rows(self._points[rows])).query(as_rows(self._ends[1, own]))[1]
            ]

        parts = [np.arange(len(self._points))]
        for _ in range(max(int(np.ceil(np.log2(fundamental.count / _LEAF))), 1)):
            parts = [half for part in parts for half in _halves(self._points, part)]
        self.leaves = [Indices(part, np.flatnonzero(np.isin(anchors, part))) for part in parts]
        self.scales, squares = np.ones(fundamental.count), np.zeros(fundamental.count)
        for leaf in self.leaves[comm.rank :: comm.size]:
            squares[leaf.columns] = (np.abs(self.entries(*leaf)) ** 2).sum(axis=0)
        self.scales = 1 / np.sqrt(summed(comm, squares) + np.finfo(float).tiny)

    def entries(self, rows: Array, columns: Array) -> Array:
        """Return the block of the matrix that has these rows and columns."""
        block = np.zeros((len(rows), len(columns)), dtype=complex, order="F")
        for own in groups(self._subdomains[columns]):
            own = own[np.argsort(columns[own])]
            subdomain, fundamental = (
                self._subdomains[columns[own[0]]],
                self.fundamental.of(columns[own]),
            )
            felt = self._residual.feels(rows, subdomain)
            values = self._residual.entries(rows[felt], subdomain, fundamental)
            values *= self.weights[rows[felt], None] * self.scales[columns[own]]
            block.T[(own,) if felt.all() else np.ix_(own, felt)] = values.T
        return block

    def couplings(self, own: Indices, others: Indices) -> tuple[Array, Array]:
        """Return the two matrices of `Matrix.couplings`.

        Near rows and columns enter as they are. Distant rows are replaced by points on the proxy
        circle, and distant columns by sources on it, if those are fewer.
        """
        extent = np.append(self._points[own.rows], self._ends[:, own.columns])
        center = box_center(extent)
        radius = np.abs(extent - center).max()
        far_rows = np.abs(self._points[others.rows] - center) > _SEPARATION * radius
        ends = self._ends[:, others.columns]
        far_columns = (
            np.abs(ends.mean(axis=0) - center) - np.abs(ends[0] - ends[1]) / 2
            > _SEPARATION * radius
        )

        rows, columns = np.zeros((2, 0), int)
        outgoing, incoming = [], []
        for subdomain in self._residual.subdomains_at(own.rows):
            k, i = self._residual.wavenumbers[subdomain], self._residual.i
            count = proxy_count(k, radius, _SEPARATION, self._digits)
            rays = np.exp(2j * np.pi * np.arange(count) / count)
            ring = center + _SEPARATION * radius * rays

            felt = self._residual.feels(others.rows, subdomain)
            if np.count_nonzero(felt & far_rows) > count:
                felt &= ~far_rows
                mine = np.flatnonzero(self._subdomains[own.columns] == subdomain)
                mine = mine[np.argsort(own.columns[mine])]
                outgoing.append(np.zeros((count, len(own.columns)), dtype=complex))
                outgoing[-1][:, mine] = (
                    self.fundamental.of(own.columns[mine]).traces(k, i, ring)
                    * self.scales[own.columns[mine]]
                )
            rows = np.union1d(rows, others.rows[felt])

            theirs = self._subdomains[others.columns] == subdomain
            if np.count_nonzero(theirs & far_columns) > count:
                theirs &= ~far_columns
                proxies, felt = (
                    FundamentalSolutions.one_sided(ring, -rays, k, radius, i),
                    self._residual.feels(own.rows, subdomain),
                )
                size = (
                    np.abs(proxies.between(0, 1).traces(k, i, np.array([center + radius])))
                    * count**0.5
                )
                incoming.append(np.zeros((count, len(own.rows)), dtype=complex))
                incoming[-1][:, felt] = (
                    self._residual.entries(own.rows[felt], subdomain, proxies).T
                    * self.weights[own.rows[felt]]
                    / (size + 1e-200)
                )
            columns = np.append(columns, others.columns[theirs])
        return np.vstack([self.entries(rows, own.columns), *outgoing]), np.vstack(
            [self.entries(own.rows, columns).T, *incoming]
        )


def _halves(points: Array, part: Array) -> list[Array]:
    """Bisect the points with the indices ``part``, across the longer side of their box.

    The cut takes a wide gap, so that it passes between bodies and between corners where it can.
    """
    z = points[part]
    along = z.real if np.ptp(z.real) > np.ptp(z.imag) else z.imag
    order, skipped = np.argsort(along), int(len(part) * (1 - _MIDDLE) / 2)
    gaps = np.diff(along[order][skipped : len(part) - skipped])
    # Among gaps that are about equal, this factor prefers the most central.
    gaps *= 1 - 0.3 * np.linspace(-1, 1, len(gaps)) ** 2
    return np.split(part[order], [skipped + 1 + gaps.argmax()])
