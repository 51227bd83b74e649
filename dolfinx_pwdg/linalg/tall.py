"""Least squares with few columns, whose rows lie on all ranks."""

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.tools.arrays import Array


def triangular_factor(comm: MPI.Comm, rows: Array) -> Array:
    """The square R of ``QR`` for all ranks' rows, the same on every rank. Collective."""
    width = rows.shape[1]

    def factor(*parts: Array) -> Array:
        return np.linalg.qr(np.vstack([*parts, np.zeros((width, width))]), mode="r")

    return comm.bcast(comm.reduce(factor(rows), factor))
