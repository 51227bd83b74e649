"""This module differentiates the residual of a solve with respect to the wave directions.

Φ maps the coefficients c to sampled traces, R maps traces to residuals, g is the data and T is the
test map. Both of the paper's algorithms solve ``Φ* T* r = 0`` for c, where ``r = R Φ c − g``. Part
A uses the Galerkin T, and Part B uses ``T = R``. The trial waves are holomorphic in their angles z
and the test waves are conjugated, so with ``Φ' = ∂Φ/∂z`` and ``A = Φ* T* R Φ``

    dr = R Φ dc + R Φ' (c dz),      A dc = −Φ* T* R Φ' (c dz) − conj(dz) Φ'* T* r.

The second equation combines the paper's (65) and (66). The derivatives (62) to (64) of the matrix
and the load are never assembled.
"""

from functools import cached_property

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.linalg.solve import closed_on_error, factorise, refined_solve
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.solution.solution import Solution, solutions
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, adjoint


class Linearisation:
    """A solve in a given space, which keeps its factorisation for derivatives until `close`.

    All methods are collective. An array over the waves has the shape ``(cells, p, k)``, for k
    columns. The derivatives hold the retained rank of each cell fixed.

    Attributes:
        residual: The residual r, as a sample vector (see `MeshSkeleton`) with one column.
        amplitudes: The coefficient of each wave, ``(cells, p, 1)``.
    """

    def __init__(
        self, model: Model, space: PlaneWaves, method: Method, options: Options | None = None
    ) -> None:
        self.discretisation = discretisation = Discretisation(model, space, recombine=False)
        self._method, self._R, self._T = (
            method,
            discretisation.form.residual,
            discretisation.form.tests[method],
        )
        with closed_on_error(factorise(discretisation, method, options)) as self._solver:
            coefficients, self.residual, _ = refined_solve(
                discretisation, method, self._solver, options
            )
            self.solution: Solution = solutions(discretisation, coefficients, self.residual)[0]
        self.amplitudes = self.solution.field.expansion.wave_coefficients()[..., None]

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()

    def forward(self, dz: Array) -> Array:
        """Return the sample vector dr for the changes ``dz`` of the angles, ``(cells, p, k)``.

        This is the forward sensitivity of the paper's (68).
        """
        traces = self.discretisation.traces
        direct = self._R(self._sample_tangents(self.amplitudes * dz))
        loads = self.discretisation.tested(direct, self._method)
        loads += traces.from_wave_moments(dz.conj() * self._test_derivative)
        return direct - self._R(traces.sample(self._solver.solve(loads)))

    def backward(self, y: Array) -> Array:
        """Return the G, ``(cells, p, 1)``, with ``Re y* dr = Re Σ G dz`` for a sample vector y.

        It takes one adjoint solve, ``A* λ = Φ* R* y``. Then, wave by wave,

            G = c conj(Φ'* R* (y − T Φ λ)) − λ conj(Φ'* T* r).

        With ``y = r`` these equations are the paper's (70) and (71).
        """
        traces = self.discretisation.traces
        multiplier = self._solver.solve(traces.moments(self._R.adjoint(y)), adjoint=True)
        through_tests = traces.wave_coefficients(multiplier) * self._test_derivative.conj()
        return self._at_fixed_coefficients(y - self._T(traces.sample(multiplier))) - through_tests

    def gradient(self) -> Array:
        """Return the G, ``(cells, p, 1)``, with ``dJ = 2 Re Σ G dz``.

        Least squares needs no adjoint solve, because λ vanishes there; see the paper's (77).
        """
        envelope = self._method == "least_squares"
        return (
            self._at_fixed_coefficients(self.residual) if envelope else self.backward(self.residual)
        )

    def _at_fixed_coefficients(self, y: Array) -> Array:
        """Return ``c conj(Φ'* R* y)``, which is `backward` with the coefficients held fixed."""
        return self.amplitudes * self._tangent_moments(self._R.adjoint(y)).conj()

    @cached_property
    def _test_derivative(self) -> Array:
        """The array ``Φ'* T* r``, which is the change of the equations as the test waves turn."""
        return self._tangent_moments(self._T.adjoint(self.residual))

    @cached_property
    def tangents(self) -> list[Array]:
        """The derivative Φ' on each batch, ``(n, 2 S Q, p)``, for S sides of Q points a cell."""
        result = []
        for batch in self.discretisation.skeleton.batches:
            n, S, Q = batch.points.shape
            points, normals = batch.points.reshape(n, -1), batch.normals.reshape(n, -1)
            traces = self.discretisation.waves.tangents(batch.cells, points, normals)
            traces = traces.reshape(-1, 2, n, S, Q) * batch.sqrt_weights
            result.append(traces.transpose(2, 3, 1, 4, 0).reshape(n, 2 * S * Q, -1))
        return result

    def _sample_tangents(self, weights: Array) -> Array:
        """Return the sample vector ``Φ' w`` for the weights w, ``(cells, p, k)``."""
        samples = self.discretisation.skeleton.zeros(weights.shape[2])
        for batch, tangents in zip(
            self.discretisation.skeleton.batches, self.tangents, strict=True
        ):
            view = batch.view(samples)
            view[:] = (tangents @ weights[batch.cells, : tangents.shape[2]]).reshape(view.shape)
        return samples

    def _tangent_moments(self, samples: Array) -> Array:
        """Return ``Φ'* y``, ``(cells, p, k)``, for a sample vector y."""
        moments = np.zeros((*self.amplitudes.shape[:2], samples.shape[1]), dtype=complex)
        for batch, tangents in zip(
            self.discretisation.skeleton.batches, self.tangents, strict=True
        ):
            stacked = batch.view(samples).reshape(*tangents.shape[:2], -1)
            moments[batch.cells, : tangents.shape[2]] = adjoint(adjoint(stacked) @ tangents)
        return moments
