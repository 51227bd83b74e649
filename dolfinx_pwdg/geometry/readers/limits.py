"""How large a mesh may be, and how long its reading may take."""

import math
import time
from numbers import Real

from dolfinx_pwdg.tools.userdata import whole_number

# Ten times the million triangles of a fine Lagrange mesh, and ample time for gmsh to make them.
MAX_CELLS = 10_000_000
TIMEOUT = 600.0


class Limits:
    """The limits of one reading, whose time starts now.

    Args:
        max_cells: The most cells.
        timeout: The most seconds, which may be infinite.
    """

    def __init__(self, max_cells: int = MAX_CELLS, timeout: float = TIMEOUT) -> None:
        self.max_cells = whole_number(max_cells, "max_cells", 1)
        if isinstance(timeout, bool) or not isinstance(timeout, Real) or math.isnan(timeout):
            raise ValueError(f"timeout must be a number of seconds, not {timeout!r}.")
        self.timeout: float = float(timeout)
        if self.timeout <= 0:
            raise ValueError(f"timeout must be positive, not {timeout!r}.")
        self._deadline: float = time.monotonic() + self.timeout

    def seconds_left(self) -> float:
        """The time that remains; a `ValueError` if none does."""
        if (left := self._deadline - time.monotonic()) <= 0:
            raise ValueError(
                f"it was not read within timeout={self.timeout:g} seconds. Check it for tiny cell "
                "sizes and endless loops, or pass a larger timeout."
            )
        return left

    def require_cells(self, cells: float, verb: str = "has") -> None:
        """Raise a `ValueError` if these are too many cells."""
        if cells > self.max_cells:
            raise ValueError(
                f"it {verb} {cells:,.0f} cells, more than max_cells={self.max_cells:,}. Use larger "
                "cells, which suit plane waves best, or pass a larger max_cells."
            )
