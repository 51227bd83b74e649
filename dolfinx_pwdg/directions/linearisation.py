"""The residual of a solve as a function of the directions, and its derivative.

Both of the paper's algorithms solve ``Φ* T* r = 0`` for the coefficients, where ``r = R Φ c − g``:
Part A with the Galerkin T, and Part B with ``T = R``. The trial waves are holomorphic in their
angles z and the test waves are conjugated, so with ``Φ' = ∂Φ/∂z`` and ``A = Φ* T* R Φ``

    dr = R Φ dc + R Φ' (c dz),      A dc = −Φ* T* R Φ' (c dz) − conj(dz) Φ'* T* r.

The second is the paper's (65) and (66) in one, with the derivatives (62) to (64) never assembled.
"""

from functools import cached_property

import numpy as np

from dolfinx_pwdg.field.expansion import in_waves
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.linalg.solve import closed_on_error, factorise, refined_solve
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.solution.solution import Solution, solutions
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, adjoint


class Linearisation:
    """One solve, whose factorisation serves all derivatives until `close`. All is collective.

    Arrays over the waves have shape ``(cells, p, k)``. The retained ranks are held fixed.

    Attributes:
        residual: r, as a sample vector with one column.
        amplitudes: The coefficient of each wave.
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
            coefficients, self.residual, _ = refined_solve(discretisation, method, self._solver)
            self.solution: Solution = solutions(discretisation, coefficients, self.residual)[0]
        self.amplitudes = in_waves(self.solution.field.expansion).coefficients[..., None]

    def close(self) -> None:
        """Free the factorisation."""
        self._solver.close()

    def forward(self, dz: Array) -> Array:
        """The sample vector ``dr`` for changes ``dz`` of the angles, by the paper's (68)."""
        traces = self.discretisation.traces
        direct = self._R(self._sample_tangents(self.amplitudes * dz))
        loads = self.discretisation.tested(direct, self._method)
        loads += traces.from_wave_moments(dz.conj() * self._test_derivative)
        return direct - self._R(traces.sample(self._solver.solve(loads)))

    def backward(self, y: Array) -> Array:
        """The G for which ``Re y* dr = Re Σ G dz``, by one adjoint solve.

        For ``y = r`` these are the paper's (70) and (71). With ``A* λ = Φ* R* y``,

            G = c conj(Φ'* R* (y − T Φ λ)) − λ conj(Φ'* T* r),   wave by wave.
        """
        traces = self.discretisation.traces
        multiplier = self._solver.solve(traces.moments(self._R.adjoint(y)), adjoint=True)
        through_tests = traces.wave_coefficients(multiplier) * self._test_derivative.conj()
        return self._at_fixed_coefficients(y - self._T(traces.sample(multiplier))) - through_tests

    def gradient(self) -> Array:
        """The G for which ``dJ = 2 Re Σ G dz``. In Part B the multiplier vanishes: (77)."""
        envelope = self._method == "least_squares"
        return (
            self._at_fixed_coefficients(self.residual) if envelope else self.backward(self.residual)
        )

    def _at_fixed_coefficients(self, y: Array) -> Array:
        """``c conj(Φ'* R* y)``: like `backward`, if the coefficients stayed as they are."""
        return self.amplitudes * self._tangent_moments(self._R.adjoint(y)).conj()

    @cached_property
    def _test_derivative(self) -> Array:
        """``Φ'* T* r``: how the equations change as the test waves turn."""
        return self._tangent_moments(self._T.adjoint(self.residual))

    @cached_property
    def tangents(self) -> list[Array]:
        """Φ' on each batch, of shape ``(n, 2 S Q, p)``."""
        result = []
        for batch in self.discretisation.skeleton.batches:
            n, S, Q = batch.points.shape
            points, normals = batch.points.reshape(n, -1), batch.normals.reshape(n, -1)
            traces = self.discretisation.waves.tangents(batch.cells, points, normals)
            traces = traces.reshape(-1, 2, n, S, Q) * batch.sqrt_weights
            result.append(traces.transpose(2, 3, 1, 4, 0).reshape(n, 2 * S * Q, -1))
        return result

    def _sample_tangents(self, weights: Array) -> Array:
        """``Φ' w``, as a sample vector."""
        samples = self.discretisation.skeleton.zeros(weights.shape[2])
        for batch, tangents in zip(
            self.discretisation.skeleton.batches, self.tangents, strict=True
        ):
            view = batch.view(samples)
            view[:] = (tangents @ weights[batch.cells, : tangents.shape[2]]).reshape(view.shape)
        return samples

    def _tangent_moments(self, samples: Array) -> Array:
        """``Φ'* y``, as an array over the waves."""
        moments = np.zeros((*self.amplitudes.shape[:2], samples.shape[1]), dtype=complex)
        for batch, tangents in zip(
            self.discretisation.skeleton.batches, self.tangents, strict=True
        ):
            stacked = batch.view(samples).reshape(*tangents.shape[:2], -1)
            moments[batch.cells, : tangents.shape[2]] = adjoint(adjoint(stacked) @ tangents)
        return moments
