"""This module fits a few plane waves to given Cauchy traces, on many cells at once.

On each cell it minimises the misfit ``‖W(z) a − b‖²`` over the angles z and the amplitudes a. The
columns of W are the weighted traces of the waves, and b holds those of the target field.
"""

from dataclasses import dataclass, fields

import numpy as np

from dolfinx_pwdg.directions.projection import Projection
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.spaces.plane_waves.formulas import along, angle_derivatives, normal_derivatives
from dolfinx_pwdg.tools.arrays import Array, adjoint

# A wave counts as dependent on the others if its relative distance from their span is below this.
# Fitting with such a wave would only amplify roundoff.
_INDEPENDENT = 1e-11
# `CellFits.move` takes this many steps. Few suffice, since the next global solve judges the result.
_MOVES = 4
# The Levenberg–Marquardt damping starts small, so the first step is nearly a Gauss–Newton step.
_FIRST_DAMPING = 1e-3
# A dictionary has at least this many angles, which gives the 5° steps of the paper's finer one.
_SMALLEST_DICTIONARY = 72


@dataclass(frozen=True)
class CellFits:
    """The Cauchy traces of a target field on ``n`` cells, sampled at ``q`` points of each.

    The samples are weighted so that a squared misfit is comparable with the skeleton residual J.

    Attributes:
        wavenumbers: The wavenumber κ of each cell, ``(n,)``.
        points: The quadrature points, relative to the centre of their cell, ``(n, q)``.
        normals: The outward unit normals at the points, ``(n, q)``.
        sqrt_weights: The square roots of the quadrature weights times ``|κ/ρ| / 2``, ``(n, q)``.
        target: The samples of u and then of ``∂n u / κ``, times ``sqrt_weights``, ``(n, 2q, 1)``.
        derivative_weights: A further factor on the derivatives, ``(n,)``. The target includes it.
    """

    wavenumbers: Array
    points: Array
    normals: Array
    sqrt_weights: Array
    target: Array
    derivative_weights: Array

    @classmethod
    def of(cls, field: Field, cells: Array, count: int, small: float = 0) -> "CellFits":
        """Sample the traces of a field on some owned cells. Not collective.

        Args:
            field: The target field.
            cells: The indices of the cells, ``(n,)``.
            count: The largest number of waves that will be fitted, which sets the Gauss order.
            small: The value of κh below which derivatives count for less. On a cell of radius h
                they have the further weight ``(1 + (small / κh)²)^−½``.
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
        """Return the fits of the cells that ``rows`` selects."""
        return CellFits(*(getattr(self, field.name)[rows] for field in fields(self)))

    def _traces(self, angles: Array, *, differentiated: bool = False) -> Array:
        """Return the weighted traces W, ``(n, 2q, p)``, of the waves with the angles ``(n, p)``.

        If ``differentiated`` is set, each column is differentiated with respect to its angle.
        """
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
        """Return ``min_a ‖W a − target‖²`` on each cell, ``(n,)``, for the angles ``(n, p)``."""
        return _squares(self._project(angles).residual)[:, 0]

    def move(self, angles: Array) -> tuple[Array, Array]:
        """Improve the angles by a few Levenberg–Marquardt steps (Moré, 1978).

        With D the `Projection.jacobian` and r the residual, a step solves
        ``(Re D*D + μ I) dθ = Re D* r``. The shift μ is the damping times the mean of the diagonal.

        Args:
            angles: The starting angles, ``(n, p)``. Only their real parts change.

        Returns:
            The new angles ``(n, p)`` and their squared misfits ``(n,)``.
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
            # There are so few steps that a failure must raise the damping sharply.
            damping *= np.where(better, 0.1, 30)
        return angles, _squares(fit.residual)[:, 0]

    def enrich(self, start: Array, level: float, most: int) -> tuple[Array, Array, Array]:
        """Add waves from a dictionary of equispaced angles, one at a time, until the target fits.

        The method is orthogonal least squares. Each step takes the wave with the largest
        ``|r* w|² / ‖w‖²``, where r and w are the parts of the target and of the wave that are
        orthogonal to the waves already taken.

        Args:
            start: The angles that each cell keeps, ``(n, p)``; p may be 0.
            level: The squared misfit at which a cell stops.
            most: The number of waves at which a cell stops whatever its misfit.

        Returns:
            The angles ``(n, max(most, p))``, padded with zeros; the number of angles on each cell
                ``(n,)``; and a mask ``(n,)`` of the cells that reached ``level``.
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
    """Return the size of the dictionary from which `CellFits.enrich` picks up to ``most`` waves."""
    return max(2 * most, _SMALLEST_DICTIONARY)


def _squares(columns: Array) -> Array:
    """Return the squared norms ``(n, p)`` of the columns of the matrices ``(n, q, p)``."""
    return np.einsum("nqp,nqp->np", columns.real, columns.real) + np.einsum(
        "nqp,nqp->np", columns.imag, columns.imag
    )
