"""Local trace compression: from a cell's waves to a basis orthonormal in the metric m_K.

Each function takes sampled Cauchy traces ``T``, of shape ``(n, samples, p)`` and weighted so that
``T* T`` is the trace Gramian. It returns ``C``, of shape ``(n, p, p)``, such that the columns of
``T C`` are orthonormal, and then zero from the retained rank on.
"""

import numpy as np

from dolfinx_pwdg.arrays import Array, adjoint

# Singular values below a hundred roundoffs of the largest are noise; eigenvalues are their squares.
RESOLVED_RANK_TOL = (100 * np.finfo(float).eps) ** 2


def compress_gramian(traces: Array, rank_tol: float) -> Array:
    """The paper's rule, from the Gramian's eigenvalues. It resolves only half the digits."""
    eigenvalues, vectors = np.linalg.eigh(adjoint(traces) @ traces)
    return _truncated(vectors[..., ::-1], np.sqrt(np.maximum(eigenvalues[:, ::-1], 0)), rank_tol)


def compress_traces(traces: Array, rank_tol: float) -> Array:
    """The same rule from the singular values of the traces, so nothing is squared."""
    _, singular_values, vectors = np.linalg.svd(np.linalg.qr(traces, mode="r"))
    return _truncated(adjoint(vectors), singular_values, rank_tol)


def orthonormalise(traces: Array) -> Array:
    """Keep all that double precision resolves, whatever the sizes of the functions."""
    triangle = np.linalg.qr(traces, mode="r")
    norms = np.linalg.norm(triangle, axis=1)
    triangle /= norms[:, None]
    diagonal = np.arange(triangle.shape[1])
    regular = np.abs(triangle[:, diagonal, diagonal]).min(axis=1) ** 2 > RESOLVED_RANK_TOL
    transforms = np.zeros_like(triangle)
    transforms[regular] = np.linalg.inv(triangle[regular])
    # Most cells have full rank, which the size of the inverse shows for far less than an SVD.
    with np.errstate(over="ignore"):
        regular &= np.linalg.norm(transforms, axis=(1, 2)) < RESOLVED_RANK_TOL**-0.5
    if not regular.all():
        transforms[~regular] = compress_traces(triangle[~regular], RESOLVED_RANK_TOL)
    return transforms / norms[..., None]


def _truncated(vectors: Array, singular_values: Array, rank_tol: float) -> Array:
    kept = singular_values > np.sqrt(rank_tol) * singular_values[:, :1]
    return vectors * np.divide(1, singular_values, where=kept, out=0 * singular_values)[:, None]
