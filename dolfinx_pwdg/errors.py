"""The one exception of our own; bad input raises ``ValueError``."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach its tolerance.

    Attributes:
        solution: The best `Solution` reached, or ``None`` if there is none.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
