"""This module computes the directions of a sum of plane waves by a matrix pencil (ESPRIT).

By the Jacobi–Anger expansion, the coefficient of ``iⁿ J_n(κr) exp(inθ)`` in the field
``Σ a_j exp(iκ d(z_j)·x)`` is ``c_n = Σ a_j exp(−inz_j)``. This is an exponential sum in n, so one
small eigenvalue problem gives all the angles z_j without a starting guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import least_squares

from dolfinx_pwdg.directions.projection import Projection
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.linalg.tall import triangular_factor
from dolfinx_pwdg.spaces.plane_waves.jacobi_anger import bessel_traces
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import largest, summed

# Only cells within about this many radians of the centre are fitted, which bounds the cost.
_LARGEST_KH = 120.0
# If no start fits well, only this many are polished, since each takes a nonlinear fit.
_POLISHED = 6
# Noise can explain a misfit of up to this many times its measured level, since the solve that
# measures it absorbs a part, and a resonance amplifies it.
_NOISE_MARGIN = 50.0
# A true wave divides the misfit by more than this factor; a wave that fits only noise does not.
_LEAST_GAIN = 2.0
# The misfit has levelled off once this many further waves in a row gain less than `_LEAST_GAIN`.
_PATIENCE = 4
# At most this many waves are sought in noisy data, since every count takes a nonlinear fit.
_MOST_IN_NOISE = 60
# A start within this relative misfit is near enough for polishing to converge.
_POOR_FIT = 1e-4


@dataclass(frozen=True)
class BesselFit:
    """The least-squares fit of a Fourier–Bessel series to Cauchy data, reduced by QR.

    The series is ``Σ_{|n| ≤ top} c_n iⁿ J_n(κr) exp(inθ)``, and its relative misfit is
    ``‖matrix @ c − data‖``. In all methods, angles are complex arrays ``(p,)``, and ``max_eta``
    bounds their imaginary parts.

    Attributes:
        matrix: The triangular factor of the sampled series, ``(2 top + 2, 2 top + 1)``.
        data: The data in the same coordinates, ``(2 top + 2,)``. The modulus of the last entry is
            the least misfit that any series can reach.
    """

    matrix: Array
    data: Array

    @classmethod
    def of(cls, field: Field, chosen: Array, wavenumber: complex, max_eta: float) -> "BesselFit":
        """Set up the fit to a field's traces on the sides of cells of one material. Collective.

        Args:
            field: The field, of which only the expansion is fitted, without the incident fields.
            chosen: A mask of the owned cells of that material.
            wavenumber: The wavenumber κ of the material.
            max_eta: The bound on ``|η|`` of the waves sought. Evanescent waves need higher orders.
        """
        sides, k = field.geometry.sides, abs(wavenumber)
        comm, S = sides.comm, sides.corners.shape[1]
        total, number = summed(comm, np.array([sides.centers[chosen].sum(), chosen.sum()]))
        center = total / number
        distances = np.where(chosen, np.abs(sides.centers - center), np.inf)
        nearest = comm.allreduce(distances.min(initial=np.inf), min)
        cells = np.flatnonzero(distances <= nearest + _LARGEST_KH / k)
        kh = k * largest(comm, np.abs(sides.boundary_points[cells] - center))
        # A wave that grows by more than roundoff across the cells would hide all others.
        growth = np.exp(min(max_eta, np.arcsinh(18 / kh)))
        top = int(growth * kh + 12 * np.cbrt(growth * kh)) + 8

        flat = sides.of_cells(cells)
        phases = growth * k * sides.lengths.flat[flat]
        orders = gauss_order(phases, np.full(len(flat), min(top, 2 + top / number.real)))
        factor = np.zeros((0, 2 * top + 2), dtype=complex)
        for part in chunks(len(flat), int(orders.max(initial=0)) * top // 2):
            points, normals, weights = sides.quadrature(flat[part], orders[part])
            traces = field.expansion.evaluate(flat[part] // S, points, normals)
            used = weights > 0
            modes = bessel_traces(top, wavenumber, points[used] - center, normals[used])
            rows = np.concatenate([modes, traces[:, used, None]], axis=2)
            rows *= (np.sqrt(weights[used]) * np.array([[1], [1 / k]]))[..., None]
            factor = np.linalg.qr(np.vstack([factor, *rows]), mode="r")
        factor = triangular_factor(comm, factor)
        factor /= np.linalg.norm(factor[:, -1]) or 1.0
        return cls(factor[:, :-1], factor[:, -1])

    @property
    def top(self) -> int:
        """The highest order of the series."""
        return self.matrix.shape[1] // 2

    def misfit(self, angles: Array) -> float:
        """Return ``min_a ‖matrix @ c − data‖``, where ``c_n = Σ_j a_j exp(−inz_j)``."""
        return float(np.linalg.norm(self._project(angles)[0]))

    def _project(self, angles: Array) -> tuple[Array, Array]:
        """Return the residual of `misfit`, and Kaufman's approximation of its Jacobian in z."""
        n = np.arange(-self.top, self.top + 1)[:, None]
        powers = np.exp(-1j * n * angles)
        waves = self.matrix @ powers
        sizes = np.linalg.norm(waves, axis=0)
        fit = Projection.of(waves / sizes, self.data[:, None], 1e-14)
        return -fit.residual[:, 0], fit.jacobian(self.matrix @ (-1j * n * powers) / sizes)

    def polish(self, angles: Array, max_eta: float) -> Array:
        """Return the angles at a nearby local minimum of the misfit, by variable projection."""
        units = np.kron([1, 1j] if max_eta else [1], np.eye(len(angles)))

        def at(x: Array) -> Array:
            return _bounded(angles + units @ x, max_eta)

        def stacked(z: Array) -> Array:
            return np.concatenate([z.real, z.imag])

        found = least_squares(
            lambda x: stacked(self._project(at(x))[0]),
            np.zeros(units.shape[1]),
            lambda x: stacked(self._project(at(x))[1] @ units),
            x_scale=0.05,
            ftol=1e-3,
            xtol=1e-15,
            gtol=None,
            max_nfev=60,
        )
        return at(found.x)

    def fewest_angles(self, count: int | None, max_eta: float) -> Array:
        """Return the fewest angles that fit the data to their accuracy, or else the best found.

        If ``count`` is given, only sets of that many angles are tried.
        """
        enough = max(100 * abs(self.data[-1]), 3e-14)
        starts: dict[int, tuple[float, Array]] = {}
        for angles in self._pencil_angles(count, max_eta):
            if (misfit := self.misfit(angles)) < starts.get(len(angles), (np.inf,))[0]:
                starts[len(angles)] = misfit, angles
        # Too many waves fit as well as the right number, so the smaller counts go first.
        least = min(misfit for misfit, _ in starts.values())
        close = [n for n in sorted(starts) if starts[n][0] <= max(3 * least, _POOR_FIT)]
        ends = []
        for n in close[-_POLISHED:] if least > _POOR_FIT else close:
            ends.append(self.polish(starts[n][1], max_eta))
            if self.misfit(ends[-1]) <= enough:
                return self._pruned(ends[-1], enough, max_eta) if count is None else ends[-1]
        return min(ends, key=self.misfit)

    def angles_above_noise(self, noise: float, max_eta: float) -> Array | None:
        """Return the angles of the waves that stand out of noise, or None if no short sum fits.

        Waves are added one at a time. The misfit falls steeply with the last true wave, and then
        levels off near ``noise``, the relative size of the noise in the data.
        """
        level = _NOISE_MARGIN * max(noise, abs(self.data[-1]))
        sizes = np.linalg.norm(self.matrix, axis=0)
        # A wave has two parameters, so half as many waves as visible orders would fit any field.
        most = min(int((sizes > noise * sizes.max()).sum()) // 2, _MOST_IN_NOISE)
        angles, misfits = np.zeros(0, dtype=complex), [1.0]
        best, found = 0, None
        for count in range(1, most + 1):
            angles = self.best_angles(count, max_eta, angles)
            misfits.append(self.misfit(angles))
            if misfits[-1] <= level and misfits[-2] > _LEAST_GAIN * misfits[-1]:
                best, found = count, angles
            elif found is not None and count >= best + _PATIENCE:
                break
        while found is not None and len(found) > 1:
            # A poor start may have reached the level only with a wave to spare.
            fewer = min((np.delete(found, j) for j in range(len(found))), key=self.misfit)
            if self.misfit(fewer := self.polish(fewer, max_eta)) > _LEAST_GAIN * misfits[best]:
                break
            found = fewer
        return found

    def best_angles(self, count: int, max_eta: float, fewer: Array) -> Array:
        """Return ``count`` angles, from the pencil or by adding one angle to ``fewer``.

        Both candidates are polished, and the one with the smaller misfit is returned.
        """
        grid = np.linspace(0, 2 * np.pi, 2 * self.top, endpoint=False)
        added = min((np.append(fewer, angle) for angle in grid), key=self.misfit)
        computed = min(self._pencil_angles(count, max_eta), key=self.misfit)
        return min((self.polish(start, max_eta) for start in (added, computed)), key=self.misfit)

    def _pruned(self, angles: Array, enough: float, max_eta: float) -> Array:
        """Remove angles one at a time, for as long as the polished misfit stays ≤ ``enough``."""
        while len(angles) > 1:
            fewer = min((np.delete(angles, j) for j in range(len(angles))), key=self.misfit)
            if self.misfit(fewer) > 1e-5:
                break
            if self.misfit(fewer := self.polish(fewer, max_eta)) > enough:
                break
            angles = fewer
        return angles

    def _pencil_angles(self, count: int | None, max_eta: float) -> Iterator[Array]:
        """Yield candidate sets of angles, from windows ``|n| ≤ N`` of the coefficients c_n.

        Wide windows resolve close angles but are noisier, so many widths are tried. Let U hold the
        M leading left singular vectors of the Hankel matrix ``c_{j + k − N}``, of order N + 1. The
        matrix S with ``U[:-1] S = U[1:]`` has the eigenvalues ``exp(−iz_j)``. M is ``count`` if
        that is given, and otherwise lies at one of the widest gaps in the singular values.
        """
        sizes = np.linalg.norm(self.matrix, axis=0)
        visible = max(int((sizes[self.top :] > 1e-13 * sizes.max()).sum()) - 1, 1)
        for scale in [1.0, np.maximum(sizes, 1e-200)] if max_eta else [1.0]:
            c = linalg.lstsq(self.matrix / scale, self.data, cond=1e-15)[0] / scale
            c = np.pad(c, count or 0)
            middle, widest = len(c) // 2, max(visible, count or 0)
            # Noise blurs the best window and rank. A trial is only a small SVD, so many are tried.
            for N in np.unique(np.linspace(count or 1, widest, 24).astype(int)):
                window = c[middle - N : middle + N + 1]
                vectors, values, _ = linalg.svd(linalg.hankel(window[: N + 1], window[N:]))
                gaps = np.diff(np.log(values + 1e-17 * values[0] + 1e-300))
                for M in [count] if count else 1 + np.argsort(gaps)[:3]:
                    shift = linalg.lstsq(vectors[:-1, :M], vectors[1:, :M])[0]
                    yield _bounded(1j * np.log(linalg.eigvals(shift) + 1e-300), max_eta)


def _bounded(angles: Array, max_eta: float) -> Array:
    """Wrap the real parts into [0, 2π), and clip the imaginary parts to ``±max_eta``."""
    return angles.real % (2 * np.pi) + 1j * np.clip(angles.imag, -max_eta, max_eta)
