"""PETSc's Krylov methods and iterative refinement, for operators that are Python functions.

The operator is wrapped in a shell matrix. A KSP takes one right-hand side at a time, whereas our
operators are much cheaper per column when they act on many columns together. So k loads are stacked
into one distributed vector, and the KSP solves the block-diagonal system ``diag(A, …, A) x = b``.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.linalg.options import Options, PrefixedOptions, parse_options
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed

type Operator = Callable[[Array], Array]
type StoppingTest = Callable[[list[float]], bool]

# Keys of ``petsc_options`` with this prefix go to the KSP that refines a factorisation's answer.
REFINEMENT = "refinement_"

_DEFAULTS = {
    # The caller's stopping test decides, unless the user sets a tolerance.
    "ksp_rtol": 0.0,
    "ksp_norm_type": "unpreconditioned",
    # One pass of classical Gram–Schmidt loses orthogonality before the residual reaches roundoff.
    "ksp_gmres_cgs_refinement_type": "refine_always",
}


class ShellSolver:
    """A KSP for ``A x = b``, where A and the preconditioner are functions. It is collective.

    Both functions map this rank's rows ``(m, k)`` of k vectors to an array of the same shape. The
    PETSc objects live only during `solve`, so there is nothing to close.

    Args:
        comm: The ranks that share out the rows.
        operator: The product with A.
        preconditioner: An approximation of A⁻¹, or None if the operator includes it.
        defaults: PETSc options that choose the method, such as ``ksp_type``.
        options: The user's options, which override the defaults.
        prefix: Only the user's options that begin with ``prefix + "ksp_"`` reach this KSP.

    Attributes:
        residuals: The relative residual of the latest solve, at its start and after each step.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        operator: Operator,
        preconditioner: Operator | None,
        defaults: Options,
        options: Options | None = None,
        prefix: str = "",
    ) -> None:
        self._comm, self._operator, self._preconditioner = comm, operator, preconditioner
        self._prefix = prefix
        self._defaults = {prefix + key: value for key, value in {**_DEFAULTS, **defaults}.items()}
        self._given = {
            key: value
            for key, value in parse_options(options).items()
            if key.startswith(prefix + "ksp_")
        }
        self.residuals: list[float] = []

    def solve(self, loads: Array, scales: Array, stop: StoppingTest) -> Array:
        """Iterate from ``x = 0``, and return this rank's rows ``(m, k)`` of the last iterate.

        The relative residual is the root mean square of ``‖bⱼ − A xⱼ‖ / sⱼ`` over the columns j.
        The iteration also ends at ``ksp_max_it``, at a tolerance that the user has set, or at a
        breakdown. None of these is an error here: the caller must judge the result.

        Args:
            loads: This rank's rows of b, ``(m, k)``.
            scales: The positive sizes s ``(k,)``, which give every load the same weight.
            stop: A test that receives `residuals` after each step, and returns whether to stop.
        """
        scales = scales * np.sqrt(len(scales))
        shell = _Callbacks(self._operator, self._preconditioner, loads.shape, stop)
        self.residuals = shell.residuals
        with ExitStack() as stack:
            database = stack.enter_context(closing(PrefixedOptions()))
            database.update(self._defaults | self._given)
            matrix, ksp = PETSc.Mat(), PETSc.KSP()
            stack.callback(matrix.destroy)
            stack.callback(ksp.destroy)
            matrix.createPython(((loads.size, None),) * 2, shell, comm=self._comm).setUp()
            x, b = matrix.createVecs()
            stack.callback(x.destroy)
            stack.callback(b.destroy)
            np.divide(loads, scales, out=b.array.reshape(loads.shape))

            ksp.create(self._comm).setOptionsPrefix(database.prefix + self._prefix)
            ksp.setOperators(matrix)
            ksp.getPC().setType("python" if self._preconditioner else "none")
            if self._preconditioner:
                ksp.getPC().setPythonContext(shell)
            try:
                ksp.setFromOptions()
                ksp.setConvergenceTest(shell.converged)
                ksp.setUp()
            except PETSc.Error as error:
                raise ValueError(f"PETSc refused the options {self._given}:\n{error}") from error
            try:
                ksp.solve(b, x)
            finally:
                shell.raise_error()
            database.warn_of_unused(self._comm, self._given)
            return x.array_r.reshape(loads.shape) * scales


class _Callbacks:
    """The functions that PETSc calls during one solve: the matrix, preconditioner and test.

    An exception cannot unwind PETSc's C code cleanly. So it is kept, the iteration is stopped at
    the next test, and `raise_error` raises it afterwards.
    """

    def __init__(
        self,
        operator: Operator,
        preconditioner: Operator | None,
        shape: tuple[int, ...],
        stop: StoppingTest,
    ) -> None:
        self._operator, self._preconditioner = operator, preconditioner
        self._shape, self._stop = shape, stop
        self._errors: list[BaseException] = []
        self.residuals: list[float] = []

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._evaluate(self._operator, x, y)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._evaluate(self._preconditioner or np.copy, x, y)

    def _evaluate(self, function: Operator, x: PETSc.Vec, y: PETSc.Vec) -> None:
        values = x.array_r.reshape(self._shape)
        try:
            values = values if self._errors else function(values)
        except BaseException as error:
            self._errors.append(error)
        y.array.reshape(self._shape)[:] = values

    def converged(self, ksp: PETSc.KSP, step: int, residual: float) -> int:
        # GMRES reports a step for a second time when it restarts.
        self.residuals[step:] = [residual]
        done = bool(self._errors) or residual <= max(ksp.atol, ksp.rtol * self.residuals[0])
        try:
            done = done or (step > 0 and self._stop(self.residuals))
        except BaseException as error:
            self._errors.append(error)
            done = True
        reasons = PETSc.KSP.ConvergedReason
        return int(reasons.CONVERGED_RTOL if done else reasons.ITERATING)

    def raise_error(self) -> None:
        if self._errors:
            raise self._errors.pop()


def reaches_or_stagnates(target: float, steps: int = 1) -> StoppingTest:
    """Return a test that stops at a residual, or once the latest steps gain less than a digit."""
    return lambda residuals: (
        residuals[-1] < target
        or (len(residuals) > steps and not residuals[-1] < residuals[-1 - steps] / 10)
    )


def column_norms(comm: MPI.Comm, rows: Array) -> Array:
    """Return the norms ``(k,)`` of k distributed vectors, given this rank's rows ``(m, k)``.

    The norm of a zero vector comes out tiny but positive, so that one can divide by it.
    """
    squares = summed(comm, np.einsum("mk,mk->k", rows.conj(), rows).real)
    return np.sqrt(squares + np.finfo(float).tiny)
