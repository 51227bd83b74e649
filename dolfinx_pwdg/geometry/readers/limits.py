"""`Limits` bounds the size of a mesh, and the time that reading it may take."""

import math
import time
from numbers import Real

from dolfinx_pwdg.tools.userdata import whole_number

# The default allows ten times the million triangles of a fine Lagrange mesh.
MAX_CELLS = 10_000_000
# The default time, in seconds, is meant to let gmsh make that many cells.
TIMEOUT = 600.0


class Limits:
    """The limits on reading one mesh. The clock starts when they are constructed.

    Args:
        max_cells: The largest number of cells allowed.
        timeout: The time allowed in seconds, which may be infinite.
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
        """Return the time that remains, or raise `ValueError` if none does."""
        if (left := self._deadline - time.monotonic()) <= 0:
            raise ValueError(
                f"it was not read within timeout={self.timeout:g} seconds. Check it for tiny cell "
                "sizes and endless loops, or pass a larger timeout."
            )
        return left

    def require_cells(self, cells: float, verb: str = "has") -> None:
        """Raise `ValueError` if ``cells`` exceeds the limit; ``verb`` goes into the message."""
        if cells > self.max_cells:
            raise ValueError(
                f"it {verb} {cells:,.0f} cells, more than max_cells={self.max_cells:,}. Use larger "
                "cells, which suit plane waves best, or pass a larger max_cells."
            )
