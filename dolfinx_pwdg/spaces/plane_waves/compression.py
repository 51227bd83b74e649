"""This module compresses each cell's waves to a basis with orthonormal Cauchy traces.

The inner product is ``m_K(u, v) = ∮ κ u conj v + ∂n u conj ∂n v / κ``, the paper's (26). Each
public function takes the sampled Cauchy traces ``T`` of n cells, of shape ``(n, samples, p)``,
which are weighted so that ``T* T`` is the Gramian of m_K. It returns ``C``, of shape ``(n, p, p)``.
The leading columns of ``T C`` are orthonormal, and those beyond the retained rank are zero.
"""

import numpy as np

from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.dense import triangular_factors, triangular_inverses

# A singular value below 100 ε times the largest is roundoff. The tolerance is the square of that
# ratio, because it applies to the eigenvalues of the Gramian.
RESOLVED_RANK_TOL = (100 * np.finfo(float).eps) ** 2
# Cholesky's method loses the square of the condition number. Up to this condition number, the basis
# is still orthonormal to about six digits.
_WELL_CONDITIONED = 5e4


def compress_gramian(traces: Array, rank_tol: float) -> Array:
    """Return ``C = V Λ^(−1/2)`` from the eigendecomposition ``T* T = V Λ V*``.

    Only the eigenvalues ``λ_j > rank_tol λ_1`` are kept, which is the paper's rule (27). Forming
    the Gramian squares the condition number, so this resolves only half the digits.
    """
    eigenvalues, vectors = np.linalg.eigh(adjoint(traces) @ traces)
    return _truncated(vectors[..., ::-1], np.sqrt(np.maximum(eigenvalues[:, ::-1], 0)), rank_tol)


def compress_traces(traces: Array, rank_tol: float) -> Array:
    """Return ``C = V Σ⁻¹`` from the singular value decomposition ``T = U Σ V*``.

    Only the ``σ_j² > rank_tol σ_1²`` are kept. This is the rule of `compress_gramian`, but it does
    not square the condition number.
    """
    _, singular_values, vectors = np.linalg.svd(np.linalg.qr(traces, mode="r"))
    return _truncated(adjoint(vectors), singular_values, rank_tol)


def orthonormalise(traces: Array) -> Array:
    """Return the C that keeps all that double precision resolves, however the columns are scaled.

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
    """Return ``C = R⁻¹`` from ``T* T = R* R``, or None if some cell is too ill-conditioned.

    This is cheaper than a QR factorisation of T.
    """
    gramians = adjoint(traces) @ traces
    norms = np.sqrt(np.einsum("npp->np", gramians).real)
    try:
        transforms = triangular_inverses(adjoint(np.linalg.cholesky(gramians)))
    except np.linalg.LinAlgError:
        return None
    return transforms if np.abs(transforms * norms[..., None]).max() < _WELL_CONDITIONED else None


def _truncated(vectors: Array, singular_values: Array, rank_tol: float) -> Array:
    """Return ``V Σ⁻¹``, with a zero column wherever ``σ_j² ≤ rank_tol σ_1²``."""
    kept = singular_values > np.sqrt(rank_tol) * singular_values[:, :1]
    return vectors * np.divide(1, singular_values, where=kept, out=0 * singular_values)[:, None]
