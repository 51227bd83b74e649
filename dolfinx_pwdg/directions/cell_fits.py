"""Fitting a few plane waves to given Cauchy traces, on many cells at once."""

from dataclasses import dataclass, fields

import numpy as np

from dolfinx_pwdg.directions.projection import Projection
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.spaces.plane_waves.formulas import along, angle_derivatives, normal_derivatives
from dolfinx_pwdg.tools.arrays import Array, adjoint

# A wave whose part outside the span of others is smaller than this adds only noise.
_INDEPENDENT = 1e-11
# MOVE only polishes a fit that the next global solve will judge, so a few steps do.
_MOVES = 4
# Marquardt's damping and its factors. With so few steps, a failure must raise it sharply.
_FIRST_DAMPING, _AFTER_SUCCESS, _AFTER_FAILURE = 1e-3, 0.1, 30
# Steps of 5°, as in the paper's finer dictionary.
_SMALLEST_DICTIONARY = 72


@dataclass(frozen=True)
class CellFits:
    """The traces of a field on ``n`` cells, weighted so that a squared misfit compares with J.

    Attributes:
        points, normals, sqrt_weights: The quadrature ``(n, q)``, with points from the centres.
        target: The field and its normal derivative over κ, times ``sqrt_weights``: ``(n, 2q, 1)``.
        derivative_weights: A further factor ``(n,)`` on the derivatives, which the target includes.
    """

    wavenumbers: Array
    points: Array
    normals: Array
    sqrt_weights: Array
    target: Array
    derivative_weights: Array

    @classmethod
    def of(cls, field: Field, cells: Array, count: int, small: float = 0) -> "CellFits":
        """For fits of at most ``count`` waves on some owned cells. Not collective.

        On a cell of radius h, derivatives have the further weight ``(1 + (small / κh)²)^−½``.
        """
        sides, k = field.geometry.sides, field.wavenumbers[cells]
        phases = np.abs(k)[:, None] * sides.lengths[cells]
        orders = gauss_order(phases, np.full((len(cells), 1), count / 4)).ravel()
        points, normals, weights = (
            array.reshape(len(cells), -1)
            for array in sides.quadrature(sides.of_cells(cells), orders)
        )
        sqrt_weights = np.sqrt(weights * np.abs(k / field.densities[cells])[:, None] / 2)
        u, du_dn = field.expansion.evaluate(cells, points, normals) * sqrt_weights
        centers, radii = (a[cells] for a in sides.enclosing_discs)
        scales = 1 / np.hypot(1, small / (np.abs(k) * radii))
        target = np.hstack([u, du_dn * (scales / k)[:, None]])[..., None]
        return cls(k, points - centers[:, None], normals, sqrt_weights, target, scales)

    def take(self, rows: Array | slice) -> "CellFits":
        """Some of the cells."""
        return CellFits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def _traces(self, angles: Array, *, differentiated: bool = False) -> Array:
        """Of the waves ``(n, p)``, or their derivatives by the angles: ``(n, 2q, p)``."""
        z, ik = angles[:, None], 1j * self.wavenumbers[:, None, None]
        z = z if z.imag.any() else z.real
        points, normals = self.points[..., None], self.normals[..., None]
        exponents = ik * along(z, points)
        u = self.sqrt_weights[..., None] * np.exp(
            exponents - exponents.real.max(axis=1, keepdims=True)
        )
        # The normal derivatives are divided by κ, so i stands for iκ in them.
        du_dn = normal_derivatives(u, 1j, z, normals)
        if differentiated:
            u, du_dn = angle_derivatives(u, du_dn, ik, z, points, normals, 1j)
        return np.hstack([u, du_dn * self.derivative_weights[:, None, None]])

    def _project(self, angles: Array) -> Projection:
        return Projection.of(self._traces(angles), self.target, _INDEPENDENT)

    def misfits(self, angles: Array) -> Array:
        """``min_a ‖W a − target‖²`` on each cell, for the traces W of the waves ``(n, p)``."""
        return _squares(self._project(angles).residual)[:, 0]

    def move(self, angles: Array) -> tuple[Array, Array]:
        """Turn the waves by a few Levenberg–Marquardt steps; return them and their misfits.

        With D the `Projection.jacobian` and r the residual, a step solves
        ``(Re D*D + μ I) dθ = Re D* r``. The shift μ is the damping times the mean of the diagonal.
        """
        angles, damping = angles.copy(), np.full(len(angles), _FIRST_DAMPING)
        fit = self._project(angles)
        for _ in range(_MOVES):
            jacobian = fit.jacobian(self._traces(angles, differentiated=True))
            normal = (adjoint(jacobian) @ jacobian).real
            shifts = damping * np.trace(normal, axis1=1, axis2=2) / angles.shape[1] + 1e-300
            normal += shifts[:, None, None] * np.eye(angles.shape[1])
            trial = (
                angles + np.linalg.solve(normal, (adjoint(jacobian) @ fit.residual).real)[..., 0]
            )
            outcome = self._project(trial)
            better = (_squares(outcome.residual) < _squares(fit.residual))[:, 0]
            for old, new in zip((angles, *fit), (trial, *outcome), strict=True):
                old[better] = new[better]
            damping *= np.where(better, _AFTER_SUCCESS, _AFTER_FAILURE)
        return angles, _squares(fit.residual)[:, 0]

    def enrich(self, start: Array, level: float, most: int) -> tuple[Array, Array, Array]:
        """Add to the waves ``(n, p)`` the best of a fine set, one by one, until they fit.

        Each step takes the wave that lowers the misfit most (orthogonal least squares): that of
        largest ``|r* w|² / ‖w‖²``, where r and w are the parts of the target and of the wave that
        are orthogonal to those taken.

        Returns:
            The angles, padded; how many each cell has; and whether it came down to ``level``.
        """
        n, given = start.shape
        size = dictionary_size(most)
        dictionary = 2 * np.pi * np.arange(size) / size
        candidates = np.hstack([start, np.broadcast_to(dictionary, (n, size))]) + 0j
        columns = np.concatenate([self._traces(candidates), self.target], axis=2)
        floors = _INDEPENDENT**2 * _squares(columns)[:, :-1]
        angles, counts = np.zeros((n, max(most, given)), dtype=complex), np.zeros(n, dtype=int)
        active, met = np.arange(n), np.zeros(n, dtype=bool)
        for step in range(angles.shape[1]):
            rows, sizes = np.arange(len(active)), _squares(columns)[:, :-1]
            sizes = np.where(sizes > floors[active], sizes, np.inf)
            gains = np.abs(adjoint(columns[..., -1:]) @ columns)[:, 0, :-1] ** 2 / sizes
            best = np.full(len(active), step) if step < given else gains.argmax(axis=1)
            unit = (columns[rows, :, best] / np.sqrt(sizes[rows, best, None]))[..., None]
            columns -= unit * (adjoint(unit) @ columns)
            angles[active, step], counts[active] = candidates[active, best], step + 1
            met[active] = done = (_squares(columns[..., -1:])[:, 0] <= level) & (step >= given - 1)
            if done.all():
                break
            if done.any():
                active, columns = active[~done], columns[~done]
        return angles, counts, met


def dictionary_size(most: int) -> int:
    """How many directions `CellFits.enrich` chooses from, to find at most this many."""
    return max(2 * most, _SMALLEST_DICTIONARY)


def _squares(columns: Array) -> Array:
    return np.einsum("nqp,nqp->np", columns.real, columns.real) + np.einsum(
        "nqp,nqp->np", columns.imag, columns.imag
    )
