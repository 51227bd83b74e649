"""A single-level fast multipole method for the matrix of a fit at high frequency.

The field of a group of source points is a sum of plane waves at a distant group of collocation
points. Write the vector from a source to a point as ``D + d``, where D joins the centres of the two
groups. With K equispaced directions ``ŝ = (cos θ, sin θ)``,

    H₀⁽¹⁾(κ|D + d|) ≈ (1/K) Σ_θ exp(iκ ŝ·d) T(θ),
    T(θ) = Σ_{|m| < K/2} iᵐ H_m⁽¹⁾(κ|D|) exp(im(θ − arg D)).

The translation operator T is thus diagonal in the directions (Rokhlin, 1990). With N functions in
√N groups, a product takes about ``N^1.5`` operations and as much memory.
"""

import numpy as np
from mpi4py import MPI
from scipy import fft

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.physics.hankel import outgoing
from dolfinx_pwdg.tools.arrays import Array, box_center
from dolfinx_pwdg.tools.parallel import summed

# The series T is summed to about roundoff, whatever the accuracy of the fit, since the
# coefficients may be far larger than the field that they make.
_DIGITS = 13.9


class FastMultipoleProduct:
    """The product with the matrix of one subdomain. The ranks share out the groups.

    The constructor and the product are collective.

    Args:
        comm: The ranks.
        matrix: The matrix, whose entries are used directly between neighbouring groups.
        residual: The boundary conditions that make its rows.
        groups: The rows of each group, whose points must lie close together. A function joins the
            group of its nearest collocation point.
    """

    def __init__(
        self, comm: MPI.Comm, matrix: ClusteredMatrix, residual: Residual, groups: list[Array]
    ) -> None:
        self._comm, self._rows = comm, groups
        k, i, points, of_value, of_derivative, normals = residual.functionals(
            np.arange(len(matrix.weights)), 0
        )
        group_of = np.zeros(len(points), int)
        group_of[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        self._columns = [np.flatnonzero(group_of[matrix.anchors] == j) for j in range(len(groups))]
        sources = [matrix.fundamental.of(columns) for columns in self._columns]
        extents = [
            np.append(points[rows], own.positions)
            for rows, own in zip(groups, sources, strict=True)
        ]
        centers = np.array([box_center(z) for z in extents])
        radius = max(np.abs(z - center).max() for z, center in zip(extents, centers, strict=True))
        # The series must pass the order κ|d| by the width of the Bessel functions' transition zone.
        phase = 2 * abs(k) * radius
        order = int(phase + np.cbrt((_DIGITS * np.log(10)) ** 2 * phase)) + 1
        self._directions = fft.next_fast_len(2 * order + 1)
        rays = np.exp(2j * np.pi * np.arange(self._directions) / self._directions)

        def along(vectors: Array) -> Array:
            """Return ``ŝ·v``, ``(n, K)``, for n vectors v given as complex numbers."""
            return np.outer(vectors.real, rays.real) + np.outer(vectors.imag, rays.imag)

        self._own = range(len(groups))[comm.rank :: comm.size]
        offsets = centers[self._own, None] - centers
        # If κ|D| is below the order, the Hankel functions in T grow and their sum loses its digits.
        far = abs(k) * np.abs(offsets) > order
        self._transfers = _transfers(offsets, far, k, i, order, self._directions)
        # Each group has a map from its coefficients to K amplitudes, a map from K amplitudes to its
        # rows, and a dense block for its neighbours.
        self._outgoing, self._incoming, self._near = [], [], []
        for j, distant in zip(self._own, far, strict=True):
            own, rows = sources[j], groups[j]
            fans = np.exp(i * k * along(own.positions - centers[j]))
            fans *= own.monopoles[:, None] + i * own.dipoles[:, None] * along(own.axes)
            fans = np.add.reduceat(fans, np.searchsorted(own.functions, np.arange(own.count)))
            self._outgoing.append((fans * matrix.scales[self._columns[j], None]).T)
            waves = np.exp(-i * k * along(points[rows] - centers[j])) * matrix.weights[rows, None]
            waves *= of_value[rows, None] - i * k * of_derivative[rows, None] * along(normals[rows])
            self._incoming.append(waves)
            columns = np.concatenate([self._columns[other] for other in np.flatnonzero(~distant)])
            self._near.append((columns, matrix.entries(rows, columns)))

    def __call__(self, coefficients: Array) -> Array:
        """Return ``A c``, ``(m, k)``, for c ``(N, k)``. Both are whole on every rank."""
        fans = np.zeros((self._directions, len(self._rows), coefficients.shape[1]), dtype=complex)
        for j, outgoing_fans in zip(self._own, self._outgoing, strict=True):
            fans[:, j] = outgoing_fans @ coefficients[self._columns[j]]
        arriving = np.ascontiguousarray((self._transfers @ summed(self._comm, fans)).swapaxes(0, 1))
        result = np.zeros((sum(map(len, self._rows)), coefficients.shape[1]), dtype=complex)
        for j, waves, fan, (columns, near) in zip(
            self._own, self._incoming, arriving, self._near, strict=True
        ):
            result[self._rows[j]] = waves @ fan + near @ coefficients[columns]
        return summed(self._comm, result)


def _transfers(offsets: Array, far: Array, k: complex, i: complex, order: int, count: int) -> Array:
    """Return the translation operators ``T / K``, ``(K, a, b)``, from b groups to a groups.

    Args:
        offsets: The vectors D ``(a, b)``, as complex numbers.
        far: A mask ``(a, b)`` of the well-separated pairs. The result is zero for the others.
        k: The wavenumber.
        i: The imaginary unit, with the sign of the time convention.
        order: The highest order of the series.
        count: The number K of directions.
    """
    result = np.zeros((count, offsets.size), dtype=complex)
    pairs = np.flatnonzero(far)
    # Chunks of pairs bound the temporary arrays.
    for some in np.array_split(pairs, len(pairs) // 2000 + 1):
        D = offsets.ravel()[some]
        z, turn = k * np.abs(D), D.conj() / np.abs(D)
        modes, power = np.zeros((count, len(some)), dtype=complex), np.ones_like(turn)
        H, following = outgoing(0, z, i), outgoing(1, z, i)
        for m in range(order + 1):
            term = (-i) ** (m % 4) * H
            modes[m], modes[-m] = term * power, term * power.conj()
            # The upward recurrence is stable for Hankel functions.
            H, following, power = following, 2 * (m + 1) / z * following - H, power * turn
        result[:, some] = fft.ifft(modes, axis=0, overwrite_x=True)
    return result.reshape(count, *offsets.shape)
