"""The fit of fundamental solutions at very high frequency, by Schwarz-preconditioned GMRES.

The problem is to minimise ``‖g − A c‖``, where A ``(m, N)`` holds the traces of N fundamental
solutions at m collocation points. The boundary is covered by overlapping patches. With a smooth
partition of unity ``Wₚ``, and the block ``Aₚ`` of the points and functions near patch p, the
additive Schwarz preconditioner is ``B = Σₚ Aₚ⁺ Wₚ``, where ``Aₚ⁺`` is a regularised pseudoinverse.

GMRES solves the square system ``A B y = g``, and ``c = B y``. A patch cancels the waves that arrive
on it and sends their reflections on, so GMRES needs about one step for each reflection, and some
for waves that graze. The system is singular, and its residual levels off at that of the best fit.
Products with A use the fast multipole method.
"""

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.linalg.clusters import ClusteredMatrix
from dolfinx_pwdg.linalg.fit import Fit, require_entries
from dolfinx_pwdg.linalg.krylov import ShellSolver, StoppingTest, column_norms
from dolfinx_pwdg.linalg.least_squares import Reflections
from dolfinx_pwdg.linalg.multipole import FastMultipoleProduct
from dolfinx_pwdg.linalg.options import Options, parse_options
from dolfinx_pwdg.spaces.fundamental.layout import Layout, Samples
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import summed

# A window widens the spectrum of a wave, so the source points resolve this share of κ beyond κ.
SPARE_BANDWIDTH = 0.2
# A patch is at most this many wavelengths long, without its overlaps.
_PATCH_LENGTH = 100.0
# The window of a patch falls to zero over this many wavelengths beyond each of its ends.
_OVERLAP = 20.0
# The source points of a patch reach this many overlaps past its ends, to fit the whole window.
_SOURCE_REACH = 1.7
# Its collocation points reach further still, so that the fit stays small beyond its last sources.
_COLLOCATION_REACH = 2.4
# The Tikhonov parameter of a patch is this many digits below the accuracy of the fit.
_PATCH_DIGITS = 3.04
# GMRES stops when the relative residual is this share of the accuracy of the fit.
_TARGET = 0.15
# A residual that levels off above this multiple of that accuracy counts as a failure.
_HIGHEST_PLATEAU = 30.0
# The rate of convergence is averaged over this many steps, since GMRES gains unevenly.
_RATE_STEPS = 15
# Below this rate, in digits a step, the residual has levelled off.
_LEAST_RATE = 0.0013
# With N functions, a factorisation costs as much as N^1.5 / _STEP_COST steps.
_STEP_COST = 900
# The limit on the steps is that number, clipped to this range.
_MOST_STEPS = (150, 600)
# At most this many loads are iterated together, since each adds to the Krylov basis.
_LOADS = 16
# The patches and the fast product hold about this many times N^1.5 complex numbers.
_ENTRIES = 45


class ReverberationError(ConvergenceError):
    """The waves are reflected so often that a factorisation is cheaper than the iteration."""


class SchwarzFit(Fit):
    """An iterative `Fit` for a single subdomain. Its methods are collective.

    The ranks share out the patches, the groups of the fast product and the Krylov basis.

    Args:
        comm: The ranks.
        residual: The boundary conditions at the collocation points.
        layout: The source points and the collocation points.
        digits: The accuracy of the fit is ``10^(−digits)``, relative to the data.
        options: The user's ``petsc_options``, of which ``ksp_*`` reach GMRES.
    """

    uses_petsc = True

    def __init__(
        self,
        comm: MPI.Comm,
        residual: Residual,
        layout: Layout,
        digits: float,
        options: Options | None = None,
    ) -> None:
        require_entries(comm, _ENTRIES * layout.dim**1.5)
        self._comm, self._digits, self._steps = comm, digits, 0
        self._options = parse_options(options)
        if self._options.get("ksp_type") == "preonly":
            # This is meant for a factorisation. One sweep over the patches solves nothing.
            del self._options["ksp_type"]
        self._matrix = matrix = ClusteredMatrix(comm, residual, layout, digits)
        collocation, wavelength = layout.collocation, 2 * np.pi / abs(residual.wavenumbers[0])
        # This length of a group balances the transfers against the work within the groups.
        stretches = _stretches(collocation, 0.28 * layout.dim**0.5 * wavelength)
        self._product = FastMultipoleProduct(comm, matrix, residual, stretches)

        m = len(matrix.weights)
        self._own_rows = slice(m * comm.rank // comm.size, m * (comm.rank + 1) // comm.size)
        self._most_steps = int(np.clip(layout.dim**1.5 / _STEP_COST, *_MOST_STEPS))

        patches, total = [], np.zeros(len(matrix.weights))
        for index, core in enumerate(_stretches(collocation, _PATCH_LENGTH * wavelength)):
            distances = _distances(collocation, core) / (_OVERLAP * wavelength)
            window = np.cos(np.pi / 2 * np.minimum(distances, 1)) ** 4 * (distances < 1)
            total += window
            if index % comm.size == comm.rank:
                rows = np.flatnonzero(distances < _COLLOCATION_REACH)
                patches.append(
                    (rows, np.flatnonzero(distances[matrix.anchors] < _SOURCE_REACH), window[rows])
                )
        epsilon = max(10.0 ** -(digits + _PATCH_DIGITS), 1e-13)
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
        """Return ``B r``, ``(N, k)``, for residuals r ``(m, k)`` that are whole on every rank."""
        result = np.zeros((len(self._matrix.scales), residuals.shape[1]), dtype=complex)
        for rows, columns, window, qr in self._patches:
            result[columns] += qr.substitute(qr.apply(np.asfortranarray(window * residuals[rows])))
        return summed(self._comm, result)

    def _gathered(self, own_rows: Array) -> Array:
        """Return whole vectors ``(m, k)`` on every rank, given each rank's own rows."""
        whole = np.zeros((len(self._matrix.weights), own_rows.shape[1]), dtype=complex)
        whole[self._own_rows] = own_rows
        return summed(self._comm, whole)

    def _gmres(self, loads: Array, scales: Array, stop: StoppingTest) -> tuple[Array, list[float]]:
        """Run GMRES on ``A B y = g`` for loads g ``(m, k)``, as `ShellSolver.solve` describes.

        Returns:
            The coefficients ``B y``, ``(N, k)``, and the history of the relative residual.
        """

        # GMRES needs a square matrix, and A is not square, so B is part of the shell matrix.
        def operator(y: Array) -> Array:
            return self._product(self._local_fits(self._gathered(y)))[self._own_rows]

        # A restart would forget the reflections that have been resolved.
        steps = self._most_steps
        defaults = {"ksp_type": "gmres", "ksp_gmres_restart": steps, "ksp_max_it": steps}
        gmres = ShellSolver(self._comm, operator, None, defaults, self._options)
        y = gmres.solve(loads[self._own_rows], scales, stop)
        return self._local_fits(self._gathered(y)), gmres.residuals

    def solve(self, data: Array) -> list[Array]:
        """Return a list of one array: the coefficients ``(N, k)`` that fit data ``(m, k)``.

        Raises:
            ReverberationError: If GMRES converges too slowly.
        """
        loads = self._matrix.weights[:, None] * data
        parts = np.array_split(loads, -(-loads.shape[1] // _LOADS), axis=1)
        return [self._matrix.scales[:, None] * np.hstack([self._converged(part) for part in parts])]

    def _converged(self, loads: Array) -> Array:
        """Fit loads ``(m, k)`` until the residual reaches its target or levels off."""
        # In these units a residual of 1 is the accuracy of the fit.
        units = _norms(loads) * 10.0**-self._digits
        coefficients = np.zeros((len(self._matrix.scales), loads.shape[1]), dtype=complex)
        residuals = loads
        levels: list[float] = []

        def stop(latest: list[float]) -> bool:
            return latest[-1] < _TARGET or _has_levelled_off(levels + latest, self._most_steps)

        # The local fits have large coefficients, so rounding can leave the true residual above the
        # one that GMRES reports. A second pass, on the true residual, removes the difference.
        for _ in range(2):
            correction, latest = self._gmres(residuals, units, stop)
            levels += latest
            coefficients += correction
            residuals = loads - self._product(coefficients)
            if (_norms(residuals) / units).max() < 1.5 * max(levels[-1], _TARGET):
                break
        if not levels[-1] <= _HIGHEST_PLATEAU:
            # A breakdown, or a limit in the user's options, has ended the iteration early.
            raise _too_slow(levels)
        self._steps = max(self._steps, len(levels))
        return coefficients

    def respond(self, data: Array) -> list[Array]:
        """Fit data ``(m, k)`` roughly, in half as many steps as `solve` took, for an estimate."""
        loads, steps = self._matrix.weights[:, None] * data, max(self._steps // 2, 8)
        coefficients, _ = self._gmres(loads, _norms(loads), lambda levels: len(levels) > steps)
        return [self._matrix.scales[:, None] * coefficients]


def _norms(vectors: Array) -> Array:
    """Return the positive norms ``(k,)`` of vectors ``(m, k)`` that are whole on this rank."""
    return column_norms(MPI.COMM_SELF, vectors)


def _has_levelled_off(levels: list[float], most: int) -> bool:
    """Return whether the residual has stopped falling, at the best that the space allows.

    Args:
        levels: The residual at each step so far, in units of the accuracy of the fit.
        most: The limit on the number of steps.

    Raises:
        ReverberationError: If the limit is reached, or the residual would still be above
            `_HIGHEST_PLATEAU` there at its latest rate.
    """
    if len(levels) <= 2 * _RATE_STEPS:
        return False
    rate = np.log10(levels[-1 - _RATE_STEPS] / levels[-1]) / _RATE_STEPS
    lacking = np.log10(levels[-1] / _HIGHEST_PLATEAU)
    if len(levels) >= most or lacking > max(rate * (most - len(levels)), 0):
        raise _too_slow(levels)
    return bool(rate < _LEAST_RATE)


def _too_slow(levels: list[float]) -> ReverberationError:
    return ReverberationError(
        f"{len(levels) - 1} steps left a relative residual of {levels[-1] / levels[0]:.0e}."
    )


def _stretches(samples: Samples, length: float) -> list[Array]:
    """Cut each boundary loop into equal arcs of at most this length, and return their points."""
    loops, s = samples.loops, samples.arc_lengths
    perimeters = np.bincount(loops, samples.lengths)[loops]
    shares = (s - s[np.searchsorted(loops, loops)]) / perimeters
    return list(groups(np.floor(shares * np.ceil(perimeters / length)), loops))


def _distances(samples: Samples, stretch: Array) -> Array:
    """Return the arc length from a stretch to each point, or infinity on another loop."""
    s, on_loop = samples.arc_lengths, samples.loops == samples.loops[stretch[0]]
    first, last, perimeter = s[stretch[0]], s[stretch[-1]], samples.lengths[on_loop].sum()
    beyond = np.abs((s - (first + last) / 2 + perimeter / 2) % perimeter - perimeter / 2)
    return np.where(on_loop, np.maximum(beyond - (last - first) / 2, 0), np.inf)
