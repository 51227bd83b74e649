"""Dense diagnostics: the paper's two condition numbers, and its graph–Riesz solve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from dolfinx_pwdg.forms.cells.blocks import cell_system
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves, require_space
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import on_root

# A dense matrix of this order takes 400 MB, and the diagnostics hold several.
LARGEST_DENSE = 5000


class ConditionNumbers(NamedTuple):
    """The condition numbers of the PWDG matrix A in a space's basis, from `condition_numbers`.

    Attributes:
        euclidean: The condition number κ₂(A), which is the paper's (16).
        graph_riesz: The condition number κ₂(B*AB) of the paper's (24), where B*GB = I for the Gram
            matrix G of the graph norm. It is NaN if G is not numerically positive definite.

    Examples:
        >>> ring = pw.annulus(0.5, 1.0, 8)
        >>> problem = pw.Helmholtz(ring, 4.0, pw.Impedance(1.0))
        >>> numbers = pw.condition_numbers(problem, pw.PlaneWaves(ring, 11, basis="raw"))
        >>> numbers.graph_riesz < numbers.euclidean
        True
    """

    euclidean: float
    graph_riesz: float


def dense_condition_numbers(discretisation: Discretisation) -> ConditionNumbers:
    """Compute κ₂(A) and κ₂(B*AB) by dense algebra on rank 0. The call is collective."""
    A = _gathered(discretisation)

    def numbers() -> ConditionNumbers:
        B = graph_riesz_map(A)
        normalised = np.nan if B is None else np.linalg.cond(adjoint(B) @ A @ B)
        return ConditionNumbers(float(np.linalg.cond(A)), float(normalised))

    return on_root(discretisation.comm, numbers)


def graph_riesz_map(A: Array) -> Array | None:
    """Return B ``(n, n)`` with ``B* G B = I``, or None if G is not numerically definite.

    G is the Gram matrix of the graph norm, ``±(A − A*) / 2i`` for the Galerkin matrix A ``(n, n)``.
    With the Cholesky factorisation ``G = L L*``, B is the inverse of L*. See the paper's (20) and
    (21).
    """
    G = (A - adjoint(A)) / 2j
    try:
        # G changes sign with the time convention.
        L = linalg.cholesky(np.sign(G.trace().real) * G, lower=True)
    except linalg.LinAlgError:
        return None
    return linalg.solve_triangular(adjoint(L), np.eye(len(A)))


def graph_riesz_solve(discretisation: Discretisation) -> Array:
    """Return this rank's Galerkin coefficients ``(size, k)`` by the paper's (23).

    The formula is ``c = B (B*AB)⁻¹ B* f``, with B from `graph_riesz_map`. The call is collective,
    and rank 0 does the dense algebra.
    """
    A, comm, start = _gathered(discretisation), discretisation.comm, discretisation.traces.start
    loads = comm.gather(discretisation.tested(discretisation.data, "galerkin"))

    def coefficients() -> Array:
        if (B := graph_riesz_map(A)) is None:
            raise ConvergenceError(
                'The graph norm is not numerically positive. Use basis="stable" or a larger '
                "rank_tol."
            )
        return B @ np.linalg.solve(adjoint(B) @ A @ B, adjoint(B) @ np.vstack(loads or []))

    return on_root(comm, coefficients)[start : start + discretisation.traces.size]


def small_discretisation(
    model: Model, space: PlaneWaves, cases: Sequence[list[Source]] | None = None
) -> Discretisation:
    """Discretise the problem, after refusing a space that is too large for dense algebra."""
    size = require_space(space).total_waves()
    if size > LARGEST_DENSE:
        raise ValueError(
            f"This dense diagnostic takes at most {LARGEST_DENSE} coefficients, but the space has "
            f"{size}. Use a coarser mesh or fewer waves."
        )
    return Discretisation(model, space, cases)


def _gathered(discretisation: Discretisation) -> Array:
    """Return the dense Galerkin matrix on rank 0, and an empty array on the other ranks.

    The modal unknowns of radiation boundaries are eliminated by a Schur complement. Their own
    block is diagonal.
    """
    matrix = cell_system(discretisation, "galerkin").to_petsc()
    starts, columns, values = matrix.getValuesCSR()
    own = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.size[1]))
    matrix.destroy()
    if (parts := discretisation.comm.gather(own)) is None:
        return np.zeros((0, 0))
    full, n = sparse.vstack(parts).toarray(), discretisation.traces.dim
    return full[:n, :n] - full[:n, n:] / full.diagonal()[n:] @ full[n:, :n]
