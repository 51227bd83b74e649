"""These exceptions report a solve that fails or is too large.

Bad input raises a built-in exception instead: ``ValueError``, or an ``OSError`` such as
``FileNotFoundError``.
"""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach its tolerance.

    If the solve is refused for its size, the exception is a ``ValueError`` as well.

    Attributes:
        solution: The best `Solution` reached, or ``None`` if there is none.
        results: The list that `sweep_frequencies` would have returned, with ``None`` for each value
            that failed. It is ``None`` if the error does not come from a sweep.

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
