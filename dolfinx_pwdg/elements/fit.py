"""The least squares of the residual, factorised once for any data."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.elements.layout import Layout
from dolfinx_pwdg.elements.partition import Partition
from dolfinx_pwdg.elements.residual import Residual
from dolfinx_pwdg.linalg.least_squares import BlockQR
from dolfinx_pwdg.physics.model import Model


class Fit:
    """The factorised least squares of a layout. Everything is collective."""

    def __init__(self, model: Model, partition: Partition, layout: Layout, accuracy: float) -> None:
        self.residual = Residual(model, partition, layout.fitted)
        self._weights = layout.fitted.weights[:, None]
        self._order = order = np.argsort([len(rows) for rows in self.residual.rows], kind="stable")
        rows = [self.residual.rows[element] for element in order]

        def columns(block: int, first: int, stop: int) -> Array:
            poles = layout.poles[order[block]].between(first, stop)
            return self.residual.columns(order[block], poles) * self._weights[rows[block]]

        self._qr = BlockQR(model.comm, rows, [layout.poles[e].count for e in order], columns)

    def solve(self, data: Array) -> list[Array]:
        """The coefficients ``(count, k)`` of each element that fit data ``(m, k)`` best."""
        blocks = self._qr.solve(self._weights * data)
        return [blocks[block] for block in np.argsort(self._order)]
