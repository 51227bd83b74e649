"""The fit at very high frequency, by following the waves from wall to wall.

A fit on a short patch of the outline answers what arrives there, and sends its waves on. The sum B
of such fits would be the inverse of the matrix A if nothing came back, so GMRES on ``A B`` needs
about a step for each reflection, and some for the waves that graze. No ray is assumed or can be
missed: every direction has its poles, and the residual decides.
"""

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.linalg.fit import require_entries
from dolfinx_pwdg.linalg.krylov import MinimalResidual
from dolfinx_pwdg.linalg.least_squares import Reflections
from dolfinx_pwdg.linalg.multipole import FastMultipoleProduct
from dolfinx_pwdg.spaces.fundamental.layout import Layout, Samples
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import summed

# Cutting a wave off smoothly widens its spectrum, so the poles resolve this share of κ beyond it.
SPARE_BANDWIDTH = 0.2
# A patch is this many wavelengths long, and its window falls to zero over that many more.
_PATCH, _OVERLAP = 100.0, 20.0
# Its poles and its points reach these many overlaps past its ends.
_POLES_REACH, _POINTS_REACH = 1.7, 2.4
# The Tikhonov term of a patch is this many e-folds below the accuracy of the fit.
_PATCH_EFOLDS = 7.0
# The iteration aims at this share of that accuracy, and may level off at that many times it.
_TARGET, _LEVEL = 0.15, 30.0
# Its rate, in e-folds a step, is judged from the latest steps; below the least it has levelled off.
_LATEST, _LEAST_RATE = 15, 0.003
# With N functions, N^1.5 over this many steps cost what a factorisation does; within those bounds.
_STEP_COST, _MOST_STEPS = 900, (150, 600)
# So many loads are iterated together.
_LOADS = 16
# Entries that are kept, over the 3/2-th power of the number of functions.
_ENTRIES = 45


class ReverberationError(ConvergenceError):
    """The waves do not leave soon enough for the iteration to pay."""


class SchwarzFit:
    """A `Fit` of one element, to this many e-folds. Everything is collective.

    Raises:
        ReverberationError: From `solve`, if it converges too slowly.
    """

    def __init__(self, comm: MPI.Comm, residual: Residual, layout: Layout, efolds: float) -> None:
        require_entries(comm, _ENTRIES * layout.dim**1.5)
        self._comm, self._efolds, self._steps = comm, efolds, 0
        self._matrix = matrix = ClusteredMatrix(comm, residual, layout, efolds)
        collocation, wavelength = layout.collocation, 2 * np.pi / abs(residual.wavenumbers[0])
        # This length of a group balances the transfers against the work within the groups.
        stretches = _stretches(collocation, 0.28 * layout.dim**0.5 * wavelength)
        self._product = FastMultipoleProduct(comm, matrix, residual, stretches)

        patches, total = [], np.zeros(len(matrix.weights))
        for index, core in enumerate(_stretches(collocation, _PATCH * wavelength)):
            distances = _distances(collocation, core) / (_OVERLAP * wavelength)
            window = np.cos(np.pi / 2 * np.minimum(distances, 1)) ** 4 * (distances < 1)
            total += window
            if index % comm.size == comm.rank:
                rows = np.flatnonzero(distances < _POINTS_REACH)
                patches.append(
                    (rows, np.flatnonzero(distances[matrix.anchors] < _POLES_REACH), window[rows])
                )
        epsilon = max(np.exp(-efolds - _PATCH_EFOLDS), 1e-13)
        self._patches = [
            (
                rows,
                columns,
                (window / total[rows])[:, None],
                Reflections.of(matrix.entries(rows, columns), epsilon),
            )
            for rows, columns, window in patches
        ]

    def _local_fits(self, residuals: Array) -> Array:
        """B: the sum over the patches of the fit to each one's share of the residuals."""
        result = np.zeros((len(self._matrix.scales), residuals.shape[1]), dtype=complex)
        for rows, columns, window, qr in self._patches:
            result[columns] += qr.substitute(qr.apply(np.asfortranarray(window * residuals[rows])))
        return summed(self._comm, result)

    def _krylov(self, loads: Array, most: int) -> MinimalResidual:
        return MinimalResidual(lambda y: self._product(self._local_fits(y)), loads, most)

    def solve(self, data: Array) -> list[Array]:
        """The coefficients ``(count, k)`` that fit data ``(m, k)`` to the accuracy of the space."""
        loads = self._matrix.weights[:, None] * data
        parts = np.array_split(loads, -(-loads.shape[1] // _LOADS), axis=1)
        return [self._matrix.scales[:, None] * np.hstack([self._converged(part) for part in parts])]

    def _converged(self, loads: Array) -> Array:
        # The levels are the worst residuals, in units of the accuracy of the space.
        units = np.linalg.norm(loads, axis=0) * np.exp(-self._efolds) + np.finfo(float).tiny
        coefficients = np.zeros((len(self._matrix.scales), loads.shape[1]), dtype=complex)
        residuals, levels = loads, [np.exp(self._efolds)]
        most = int(np.clip(len(coefficients) ** 1.5 / _STEP_COST, *_MOST_STEPS))
        # The local fits have large coefficients, whose rounding a second pass removes.
        for _ in range(2):
            for norms in (krylov := self._krylov(residuals, most)):
                levels.append((norms / units).max())
                if levels[-1] < _TARGET or _has_levelled_off(levels, most):
                    break
            coefficients += self._local_fits(krylov.solution())
            residuals = loads - self._product(coefficients)
            if (np.linalg.norm(residuals, axis=0) / units).max() < 1.5 * max(levels[-1], _TARGET):
                break
        self._steps = max(self._steps, len(levels))
        return coefficients

    def respond(self, data: Array) -> list[Array]:
        """The same roughly, in half as many steps as the data of the problem took."""
        krylov = self._krylov(self._matrix.weights[:, None] * data, max(self._steps // 2, 8))
        for _ in krylov:
            pass
        return [self._matrix.scales[:, None] * self._local_fits(krylov.solution())]


def _has_levelled_off(levels: list[float], most: int) -> bool:
    """Whether the residual is as small as the space allows.

    Raises:
        ReverberationError: If at its latest rate it would not get there within ``most`` steps.
    """
    if len(levels) <= 2 * _LATEST:
        return False
    rate, lacking = np.log(levels[-1 - _LATEST] / levels[-1]) / _LATEST, np.log(levels[-1] / _LEVEL)
    if len(levels) >= most or lacking > max(rate * (most - len(levels)), 0):
        raise ReverberationError(
            f"{len(levels) - 1} steps left {levels[-1] / levels[0]:.0e} of the data."
        )
    return bool(rate < _LEAST_RATE)


def _stretches(samples: Samples, length: float) -> list[Array]:
    """The points of each loop, in equal stretches of at most about this length."""
    loops, s = samples.loops, samples.arc_lengths
    perimeters = np.bincount(loops, samples.lengths)[loops]
    shares = (s - s[np.searchsorted(loops, loops)]) / perimeters
    return list(groups(np.floor(shares * np.ceil(perimeters / length)), loops))


def _distances(samples: Samples, stretch: Array) -> Array:
    """Along its loop from a stretch to each point; infinite on the other loops."""
    s, on_loop = samples.arc_lengths, samples.loops == samples.loops[stretch[0]]
    first, last, perimeter = s[stretch[0]], s[stretch[-1]], samples.lengths[on_loop].sum()
    beyond = np.abs((s - (first + last) / 2 + perimeter / 2) % perimeter - perimeter / 2)
    return np.where(on_loop, np.maximum(beyond - (last - first) / 2, 0), np.inf)
