"""GMRES for least squares, with a preconditioner on the right and many loads in step.

PETSc's GMRES cannot be told to stop where the residual levels off above zero, as that of a least
squares does, and it takes one load at a time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

type Operator = Callable[[Array], Array]


class MinimalResidual:
    """For each column g of the loads, the y in ``span(g, Mg, M²g, …)`` of least ``‖g − My‖``.

    The vectors are whole on every rank, so only the operator communicates.

    Args:
        operator: M, on arrays ``(m, k)``.
        loads: ``(m, k)``.
        most: The most steps that will be taken.
    """

    def __init__(self, operator: Operator, loads: Array, most: int) -> None:
        self._operator, self._sizes, k = operator, np.linalg.norm(loads, axis=0), loads.shape[1]
        # Pages that are never touched take no memory.
        self._basis = np.empty((k, most + 1, len(loads)), dtype=complex)
        self._basis[:, 0] = (loads / (self._sizes + np.finfo(float).tiny)).T
        self._hessenberg = np.zeros((k, most + 1, most), dtype=complex)
        # The unit vector that the columns of each Hessenberg matrix leave out.
        self._normals = np.zeros((k, most + 1), dtype=complex)
        self._normals[:, 0], self.steps = 1, 0

    def __iter__(self) -> Iterator[Array]:
        """Take steps, and yield after each the norms ``(k,)`` of the residuals."""
        basis, H, normals = self._basis, self._hessenberg, self._normals
        while (j := self.steps) < H.shape[2]:
            w = np.ascontiguousarray(self._operator(np.ascontiguousarray(basis[:, j].T)).T)[:, None]
            for _ in range(2):  # Once is not enough for Gram and Schmidt.
                shares = (w.conj() @ basis[:, : j + 1].swapaxes(1, 2)).conj()
                w -= shares @ basis[:, : j + 1]
                H[:, : j + 1, j] += shares[:, 0]
            H[:, j + 1, j] = lengths = np.linalg.norm(w[:, 0], axis=1) + 1e-150
            basis[:, j + 1] = w[:, 0] / lengths[:, None]
            normals[:, j + 1] = -(normals * H[..., j].conj()).sum(axis=1) / lengths
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            self.steps += 1
            yield self._sizes * np.abs(normals[:, 0])

    def solution(self) -> Array:
        """The y of the steps so far, ``(m, k)``."""
        n, first = self.steps, np.eye(self.steps + 1)[0]
        shares = [np.linalg.lstsq(H[: n + 1, :n], first)[0] for H in self._hessenberg]
        return self._sizes * np.stack(
            [y @ V[:n] for y, V in zip(shares, self._basis, strict=True)], axis=1
        )
