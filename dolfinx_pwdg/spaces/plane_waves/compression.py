"""Local trace compression: from a cell's waves to a basis orthonormal in m_K, equation (26).

Each function takes sampled Cauchy traces ``T``, of shape ``(n, samples, p)`` and weighted so that
``T* T`` is the trace Gramian. It returns ``C``, of shape ``(n, p, p)``, such that the columns of
``T C`` are orthonormal, and then zero from the retained rank on.
"""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.dense import triangular_factors, triangular_inverses

# Singular values below a hundred roundoffs of the largest are noise; eigenvalues are their squares.
RESOLVED_RANK_TOL = (100 * np.finfo(float).eps) ** 2
# A condition number whose square still leaves the basis orthonormal to six digits.
_WELL_CONDITIONED = 5e4


def compress_gramian(traces: Array, rank_tol: float) -> Array:
    """The paper's rule (27): ``C = V Λ^(−1/2)`` on the ``λ_j > rank_tol λ_1`` of ``T* T = V Λ V*``.

    Forming the Gramian squares the condition number, so this resolves only half the digits.
    """
    eigenvalues, vectors = np.linalg.eigh(adjoint(traces) @ traces)
    return _truncated(vectors[..., ::-1], np.sqrt(np.maximum(eigenvalues[:, ::-1], 0)), rank_tol)


def compress_traces(traces: Array, rank_tol: float) -> Array:
    """The same rule with nothing squared: ``C = V Σ⁻¹``, where ``T = U Σ V*`` and ``Σ² = Λ``."""
    _, singular_values, vectors = np.linalg.svd(np.linalg.qr(traces, mode="r"))
    return _truncated(adjoint(vectors), singular_values, rank_tol)


def orthonormalise(traces: Array) -> Array:
    """Keep all that double precision resolves, whatever the sizes of the functions.

    With N the diagonal of the column norms and ``T N⁻¹ = Q R``, this is ``C = N⁻¹ R⁻¹``. Where R is
    numerically singular, `compress_traces` of R takes the place of its inverse.
    """
    if (transforms := _by_cholesky(traces)) is not None:
        return transforms
    triangle = triangular_factors(traces)
    norms = np.linalg.norm(triangle, axis=1)
    triangle /= norms[:, None]
    diagonal = np.arange(triangle.shape[1])
    regular = np.abs(triangle[:, diagonal, diagonal]).min(axis=1) ** 2 > RESOLVED_RANK_TOL
    transforms = np.zeros_like(triangle)
    transforms[regular] = triangular_inverses(triangle[regular])
    # Most cells have full rank, which the size of the inverse shows for far less than an SVD.
    with np.errstate(over="ignore"):
        regular &= np.linalg.norm(transforms, axis=(1, 2)) < RESOLVED_RANK_TOL**-0.5
    if not regular.all():
        transforms[~regular] = compress_traces(triangle[~regular], RESOLVED_RANK_TOL)
    return transforms / norms[..., None]


def _by_cholesky(traces: Array) -> Array | None:
    """``C = R⁻¹`` from ``T* T = R* R``, for a third of the work; None if that loses too much."""
    gramians = adjoint(traces) @ traces
    norms = np.sqrt(np.einsum("npp->np", gramians).real)
    try:
        transforms = triangular_inverses(adjoint(np.linalg.cholesky(gramians)))
    except np.linalg.LinAlgError:
        return None
    return transforms if np.abs(transforms * norms[..., None]).max() < _WELL_CONDITIONED else None


def _truncated(vectors: Array, singular_values: Array, rank_tol: float) -> Array:
    """``V Σ⁻¹``, with a zero column wherever ``σ_j² ≤ rank_tol σ_1²``."""
    kept = singular_values > np.sqrt(rank_tol) * singular_values[:, :1]
    return vectors * np.divide(1, singular_values, where=kept, out=0 * singular_values)[:, None]
