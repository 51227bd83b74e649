"""This module makes a `Solution` from a saved file."""

from dataclasses import replace

from mpi4py import MPI

from dolfinx_pwdg.field.description import describe_functions
from dolfinx_pwdg.solution.solution import Solution, Step
from dolfinx_pwdg.storage.loading import read
from dolfinx_pwdg.tools.communicators import library_comm
from dolfinx_pwdg.tools.files import PathLike


def load(path: PathLike, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """Read a file that `Solution.save` wrote, on any number of ranks. Collective.

    The solution's space can start a new solve, of a problem posed on ``u.space.domain`` or on
    the first mesh read afresh. Nothing in the file is run as code.

    Args:
        path: The file, which rank 0 reads.
        comm: The ranks that share the solution.

    Returns:
        The solution, with its space and its history.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If it is damaged, is no saved solution, comes from a newer release, or
            declares sizes past the limits that ``DOLFINX_PWDG_LIMITS`` sets.
        RuntimeError: If the program holds nearly all of MPI's communicators.

    Examples:
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Impedance(1))
        >>> u = problem.solve(pw.PlaneWaves(problem.domain, 9))
        >>> u.save("ring.pwdg")
        >>> pw.load("ring.pwdg").dim == u.dim
        True
    """
    attributes = read(path, library_comm(comm))._asdict()
    history = [Step(**entry) for entry in attributes.pop("history")]
    functions = describe_functions(attributes["exterior"].field)
    if history:
        history[-1] = replace(history[-1], functions=functions)
    return Solution(**attributes, history=history, functions=functions)
