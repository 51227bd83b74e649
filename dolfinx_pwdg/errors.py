"""The exceptions of our own; bad input raises ``ValueError``."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach its tolerance.

    One that is refused for its size is a ``ValueError`` as well.

    Attributes:
        solution: The best `Solution` reached, or ``None`` if there is none.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class TooLargeError(ConvergenceError, ValueError):
    """A request needs more memory than there is, or passes a stated limit."""
