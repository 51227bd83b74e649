"""The exceptions for a solve that fails or is too large.

Bad input raises a built-in one: ``ValueError``, or an ``OSError`` such as ``FileNotFoundError``.
"""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach its tolerance.

    One that is refused for its size is a ``ValueError`` as well.

    Attributes:
        solution: The best `Solution` reached, or ``None`` if there is none.
        results: From `sweep_frequencies`, its list, with ``None`` for each value that failed.

    Examples:
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Impedance(1))
        >>> try:
        ...     u = problem.solve(tol=1e-10, max_dim=20)
        ... except pw.ConvergenceError as error:
        ...     print(error.solution)
        None
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
        self.results: list[Any] | None = None


class TooLargeError(ConvergenceError, ValueError):
    """A request needs more memory than there is, or passes a stated limit."""


class OutOfCommunicatorsError(RuntimeError):
    """The program holds nearly all the communicators that MPI has."""
