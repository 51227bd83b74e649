"""The QR factorisation of a tall, thin matrix whose rows are shared out among the ranks."""

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.tools.arrays import Array


def triangular_factor(comm: MPI.Comm, rows: Array) -> Array:
    """Return the factor R ``(n, n)`` of ``A = QR`` on every rank. The call is collective.

    Each rank factorises its own rows, and a reduction then factorises pairs of stacked triangles.

    Args:
        comm: The ranks.
        rows: This rank's rows of A, ``(m, n)``. There may be fewer than n, or none.
    """
    width = rows.shape[1]

    def factor(*parts: Array) -> Array:
        return np.linalg.qr(np.vstack([*parts, np.zeros((width, width))]), mode="r")

    return comm.bcast(comm.reduce(factor(rows), factor))
