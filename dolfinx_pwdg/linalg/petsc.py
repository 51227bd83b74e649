"""A PETSc solver for an assembled matrix, which checks every answer against that matrix."""

from types import MappingProxyType
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.linalg.krylov import REFINEMENT, ShellSolver, column_norms, reaches_or_stagnates
from dolfinx_pwdg.linalg.options import Options as Options
from dolfinx_pwdg.linalg.options import PrefixedOptions, parse_options
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.interrupts import fatal_interrupts
from dolfinx_pwdg.tools.parallel import summed
from dolfinx_pwdg.tools.reporting import fall_back

# The values of ``pc_type`` that factorise the matrix.
FACTORISATIONS = ("lu", "cholesky")
# An answer passes if its relative residual is below this. The check is meant to catch a broken
# solve, so the bound is far above what a sound one leaves.
_RELATIVE_RESIDUAL = 1e-6
# An ill-conditioned system cannot reach that residual, so this backward error passes as well.
_BACKWARD_ERROR = 1e-9
# These are error codes of MUMPS, in INFOG(1), and of PETSc.
_MUMPS_OUT_OF_WORKSPACE = (-8, -9, -17, -20)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
_PETSC_OUT_OF_MEMORY = 55
_NO_MEMORY = "Memory ran out in the factorisation. Use fewer waves or cells, or more nodes."


def _has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


ITERATIVE: Options = MappingProxyType(
    {
        "ksp_type": "gmres",
        "ksp_gmres_restart": 200,
        "ksp_pc_side": "right",
        "ksp_rtol": 1e-10,
        "ksp_max_it": 5000,
        "pc_type": "asm",
        "pc_asm_overlap": 1,
        "sub_pc_type": "lu",
        "sub_pc_factor_mat_solver_type": "mumps" if _has_package("mumps") else "petsc",
    }
)
"""These ``petsc_options`` choose GMRES with an overlapping Schwarz preconditioner.

Use them when a factorisation does not fit in memory. The mapping is read-only, and
``ITERATIVE | {...}`` changes some options. A failure to converge raises `ConvergenceError`.

Examples:
    >>> ring = pw.annulus(0.5, 1.0, 8)
    >>> problem, space = pw.Helmholtz(ring, 4.0, pw.Impedance(1.0)), pw.PlaneWaves(ring, 7)
    >>> u = problem.solve(space, petsc_options=pw.ITERATIVE | {"ksp_rtol": 1e-8})
    >>> bool(np.isclose(u.residual, problem.solve(space).residual))
    True
"""


def _direct_package(comm: MPI.Comm) -> str:
    """Return the name of the best direct solver that this PETSc was built with."""
    if _has_package("mumps"):
        return "mumps"
    package = "superlu_dist" if _has_package("superlu_dist") else "petsc"
    if package == "petsc" and comm.size > 1:
        raise ValueError(
            "This PETSc has neither MUMPS nor SuperLU_DIST, so it cannot factorise on several "
            "ranks. Run on one rank, pass petsc_options=ITERATIVE, or install a PETSc with MUMPS."
        )
    fall_back(comm, "MUMPS", f'the package "{package}"', "this PETSc has no MUMPS")
    return package


def _with_defaults(given: dict[str, Any], symmetric: bool, comm: MPI.Comm) -> dict[str, Any]:
    """Complete the user's options with those of a direct solve, unless they choose another."""
    by_ldlt = symmetric and "pc_factor_mat_solver_type" not in given and _has_package("mumps")
    preconditioner = given.get("pc_type", "cholesky" if by_ldlt else "lu")
    defaults: dict[str, Any] = {"pc_type": preconditioner, "ksp_rtol": 1e-10}
    if preconditioner in FACTORISATIONS:
        package = given.get("pc_factor_mat_solver_type") or _direct_package(comm)
        defaults |= {"ksp_type": "preonly", "pc_factor_mat_solver_type": package}
        # Of MUMPS's orderings, approximate minimum fill needs the fewest operations on our blocks.
        defaults["mat_mumps_icntl_7"] = 2
    return defaults | given


class PetscSolver:
    """A KSP for an assembled matrix, by default a factorisation by MUMPS. It is collective.

    Args:
        matrix: The matrix A. The solver owns it, and destroys it on `close`.
        options: The user's ``petsc_options``.
        symmetric: Whether A equals its transpose. It is then factorised as LDLᵀ, for half the work.
        equilibrated: Whether the rows and columns of A have similar norms already. MUMPS then
            skips its scaling, which takes up to half the time of a small factorisation.

    Attributes:
        direct: Whether a solve is one substitution with a factorisation.
        iterations: The number of Krylov steps that the latest load took.
        condensed: Whether the cells' unknowns are eliminated first, which costs some accuracy.
    """

    condensed = False

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Options | None = None,
        *,
        symmetric: bool = False,
        equilibrated: bool = False,
    ) -> None:
        if symmetric:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix, self._ksp, self._symmetric = matrix, PETSc.KSP(), symmetric
        self._comm = matrix.comm.tompi4py()
        self._database = PrefixedOptions()
        self._transposed: PetscSolver | None = None
        self.iterations = 0
        try:
            given = parse_options(options)
            # A user who changes part of `ITERATIVE` is not to blame if the rest of it goes unused.
            self._unchecked = [
                key
                for key, value in given.items()
                if (key, value) not in ITERATIVE.items() and not key.startswith(REFINEMENT + "ksp_")
            ]
            self._options = _with_defaults(given, symmetric, self._comm)
            if equilibrated:
                self._options.setdefault("mat_mumps_icntl_8", 0)
            self._set_up()
        except BaseException:
            self.close()
            raise
        self.direct = self._ksp.getType() == "preonly"
        self._norm: float | None = None

    def _set_up(self) -> None:
        """Make the KSP and its preconditioner, which by default is the factorisation."""
        # Delayed pivots can outgrow the workspace that MUMPS estimated. It is then tried again
        # with a larger percentage of extra room.
        for extra_workspace in (30, 200, 1000, 5000):
            self._options.setdefault("mat_mumps_icntl_14", extra_workspace)
            self._database.update(self._options)
            self._ksp.destroy().create(self._matrix.comm)
            self._ksp.setOptionsPrefix(self._database.prefix)
            self._ksp.setOperators(self._matrix)
            try:
                self._ksp.setFromOptions()
                with fatal_interrupts():
                    self._ksp.setUp()
            except PETSc.Error as error:
                if error.ierr == _PETSC_OUT_OF_MEMORY:
                    raise TooLargeError(_NO_MEMORY) from error
                raise ValueError(f"PETSc refused the options {self._options}:\n{error}") from error
            pc = self._ksp.getPC()
            if not self._comm.allreduce(abs(pc.getFailedReason())):
                return
            by_mumps = self._options.get("pc_factor_mat_solver_type") == "mumps"
            code = pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else None
            if code in _MUMPS_OUT_OF_MEMORY:
                raise TooLargeError(_NO_MEMORY)
            if code not in _MUMPS_OUT_OF_WORKSPACE:
                break
            del self._options["mat_mumps_icntl_14"]
        raise ConvergenceError(
            f"The factorisation failed{f' (MUMPS error {code})' if code else ''}: the matrix is "
            'singular or memory ran out. If waves are nearly dependent, use basis="stable"; if the '
            "problem is large, use petsc_options=ITERATIVE or more nodes."
        )

    def solve(self, loads: Array, *, adjoint: bool = False) -> Array:
        """Solve ``A x = b``, or ``A* x = b`` if ``adjoint``, and return this rank's rows of x.

        Args:
            loads: This rank's rows of b, ``(m, k)``. If the rank owns more than m rows of A, the
                others get a zero load and are left out of the result, which is ``(m, k)`` too.
            adjoint: Whether to solve with the conjugate transpose.

        Raises:
            ConvergenceError: If the KSP fails, or its answer does not satisfy the equations.
        """
        if adjoint and self._options.get("pc_factor_mat_solver_type") == "superlu_dist":
            # SuperLU_DIST solves wrongly with the transpose of a complex matrix (PETSc 3.25).
            if self._transposed is None:
                self._transposed = PetscSolver(self._matrix.transpose(PETSc.Mat()), self._options)
                self._transposed._unchecked = []
            return self._transposed.solve(loads.conj()).conj()
        padded = np.zeros((self._matrix.getLocalSize()[0], loads.shape[1]), complex, order="F")
        padded[: len(loads)] = loads.conj() if adjoint else loads
        result = self._substitute(padded, adjoint)
        residuals = padded - self._multiply(result, adjoint)
        excess = self._excess_residual(padded, result, residuals)
        if excess and self._symmetric:
            # LDLᵀ reads one triangle, and nearly dependent waves leave the other slightly
            # different. Iterative refinement with the whole matrix makes up for that.
            result += self._correction(residuals, column_norms(self._comm, padded), adjoint)
            excess = self._excess_residual(padded, result, padded - self._multiply(result, adjoint))
        if excess:
            raise ConvergenceError(
                f"The linear solver left a relative residual of {excess:.1e}. "
                'Check petsc_options; with nearly dependent waves use basis="stable".'
            )
        return (result.conj() if adjoint else result)[: len(loads)]

    def _correction(self, residuals: Array, scales: Array, transposed: bool) -> Array:
        """Solve for the error of an answer by Richardson's iteration on the factorisation."""
        refinement = ShellSolver(
            self._comm,
            lambda x: self._multiply(x, transposed),
            lambda b: self._substitute(b, transposed),
            {"ksp_type": "richardson"},
            self._options,
            REFINEMENT,
        )
        # The root mean square of k residuals is at least their largest over √k.
        target = _RELATIVE_RESIDUAL / np.sqrt(len(scales))
        return refinement.solve(residuals, scales, reaches_or_stagnates(target))

    def _substitute(self, loads: Array, transposed: bool) -> Array:
        """Apply the KSP to loads ``(m, k)``, without a check of its answers."""
        if self.direct and not transposed and loads.shape[1] > 1:
            B, X = self._dense(loads), self._dense(np.zeros_like(loads))
            with fatal_interrupts():
                self._ksp.matSolve(B, X)
            result = X.getDenseArray().copy(order="F")
            B.destroy(), X.destroy()
        else:
            result = np.zeros(loads.shape, complex, order="F")
            for column in range(loads.shape[1]):
                result[:, column] = self._solve_one(loads[:, column], transposed)
        unchecked, self._unchecked = self._unchecked, []
        self._database.warn_of_unused(self._comm, unchecked)
        return result

    def _solve_one(self, load: Array, transposed: bool) -> Array:
        b, x = self._matrix.createVecs()
        b.array[:] = load
        with fatal_interrupts():
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(b, x)
        result = x.array.copy()
        b.destroy(), x.destroy()
        self.iterations = self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) < 0:
            name = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
            raise ConvergenceError(
                f"The linear solver stopped with {name} after {self.iterations} iterations. Allow "
                "more (ksp_max_it), use a stronger preconditioner, or leave petsc_options unset."
            )
        return result

    def _multiply(self, vectors: Array, transposed: bool) -> Array:
        """Return the product of A, or of its transpose, with vectors ``(m, k)``."""
        if not transposed and vectors.shape[1] > 1 and self.direct:
            X = self._dense(vectors)
            AX = self._matrix.matMult(X)
            result = AX.getDenseArray().copy(order="F")
            X.destroy(), AX.destroy()
            return result
        result = np.zeros(vectors.shape, complex, order="F")
        x, y = self._matrix.createVecs()
        for column in range(vectors.shape[1]):
            x.array[:] = vectors[:, column]
            (self._matrix.multTranspose if transposed else self._matrix.mult)(x, y)
            result[:, column] = y.array
        x.destroy(), y.destroy()
        return result

    def _dense(self, rows: Array) -> PETSc.Mat:
        """Copy this rank's rows ``(m, k)`` into a dense matrix, which the caller must destroy."""
        shape = (len(rows), None), (None, rows.shape[1])
        dense = PETSc.Mat().createDense(shape, comm=self._matrix.comm).setUp()
        dense.getDenseArray()[:] = rows
        dense.assemble()
        return dense

    def _excess_residual(self, loads: Array, result: Array, residuals: Array) -> float:
        """Return 0 if an answer is acceptable, and its relative residual otherwise.

        PETSc may report success with a wrong answer. So each column must satisfy
        ``‖b − A x‖ ≤ δ ‖b‖ + _BACKWARD_ERROR ‖A‖∞ ‖x‖``, where δ is `_RELATIVE_RESIDUAL`, or more
        for an iteration with a loose ``ksp_rtol``.
        """
        squares = [(np.abs(a) ** 2).sum(axis=0) for a in (loads, result, residuals)]
        load, size, residual = np.sqrt(summed(self._comm, np.array(squares)))
        allowed = _RELATIVE_RESIDUAL
        if not self.direct:
            allowed = min(0.1, max(allowed, 1e3 * self._ksp.rtol))
        if (residual <= allowed * load).all():
            return 0.0
        # The norm costs several products with the matrix, and few solves need it.
        if self._norm is None:
            self._norm = self._matrix.norm(PETSc.NormType.INFINITY)
        if (residual <= allowed * load + _BACKWARD_ERROR * self._norm * size).all():
            return 0.0
        return float(residual.max() / load.max())

    def close(self) -> None:
        """Free the PETSc objects, which must not be left to the garbage collector."""
        if self._transposed:
            self._transposed.close()
        self._ksp.destroy()
        self._matrix.destroy()
        self._database.close()
