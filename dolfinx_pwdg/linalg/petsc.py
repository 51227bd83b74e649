"""A PETSc solver that checks its answers."""

import itertools
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.forms.cells.footprint import Solver
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.compat import petsc_has_used
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.interrupts import fatal_interrupts
from dolfinx_pwdg.tools.parallel import summed, warn_once
from dolfinx_pwdg.tools.reporting import fall_back

type Options = Mapping[str, Any]
# Percentages by which MUMPS may exceed its estimate. The first is cheap, and the rest are retries.
_EXTRA_WORKSPACES = (30, 200, 1000, 5000)
# Far above what a sound solve leaves, and far below what a broken one does.
_RELATIVE_MISFIT, _BACKWARD_ERROR = 1e-6, 1e-9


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
"""``petsc_options`` for problems too large to factorise: GMRES with overlapping Schwarz.

It is a read-only mapping; ``ITERATIVE | {...}`` changes some options. A solve that does not
converge with it raises `ConvergenceError`.

Examples:
    >>> ring = pw.annulus(0.5, 1.0, 8)
    >>> problem, space = pw.Helmholtz(ring, 4.0, pw.Impedance(1.0)), pw.PlaneWaves(ring, 7)
    >>> u = problem.solve(space, petsc_options=pw.ITERATIVE | {"ksp_rtol": 1e-8})
    >>> bool(np.isclose(u.residual, problem.solve(space).residual))
    True
"""

_PREFIXES = (f"dolfinx_pwdg_{number}_" for number in itertools.count())
_MUMPS_OUT_OF_WORKSPACE = (-8, -9, -17, -20)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13, -19)
_PETSC_OUT_OF_MEMORY = 55
# Steps of iterative refinement after LDLᵀ; a solve that needs more is not converging.
_MOST_CORRECTIONS = 3
# PETSc reads the value of these options as the name of a viewer, so they take no "true" or "false".
_VIEWER = re.compile(r"(^|_)(view|monitor|converged_reason|converged_rate)(_|$)")
_FACTORISATIONS = ("lu", "cholesky")
_NO_MEMORY = "Memory ran out in the factorisation. Use fewer waves or cells, or more nodes."


def _given(options: Options | None) -> dict[str, Any]:
    options = {} if options is None else options or {}
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise ValueError(f'petsc_options must be a dict like {{"pc_type": "lu"}}, not {options!r}.')
    given = {}
    for key, value in options.items():
        name = key.lstrip("-")
        if not isinstance(value, bool | np.bool_):
            given[name] = value
        elif not _VIEWER.search(name):
            given[name] = int(value)  # Both a switch and an integer of MUMPS take 0 and 1.
        elif value:
            given[name] = None
    return given


def chooses_solver(options: Options | None) -> bool:
    """Whether a user's options replace the default solver, rather than tune it."""
    return bool({"ksp_type", "pc_type"} & set(_given(options)))


def factorises(options: Options | None) -> Solver:
    """How much of the plain system these options factorise, for the forecast of memory."""
    given = _given(options)
    if given.get("pc_type", "lu") in _FACTORISATIONS:
        return "plain"
    return "schwarz" if given.get("sub_pc_type") in _FACTORISATIONS else "assembled"


def _direct_package(comm: MPI.Comm) -> str:
    """The best direct solver that this PETSc was built with."""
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
    by_ldlt = symmetric and "pc_factor_mat_solver_type" not in given and _has_package("mumps")
    preconditioner = given.get("pc_type", "cholesky" if by_ldlt else "lu")
    defaults: dict[str, Any] = {"pc_type": preconditioner, "ksp_rtol": 1e-10}
    if preconditioner in _FACTORISATIONS:
        package = given.get("pc_factor_mat_solver_type") or _direct_package(comm)
        defaults |= {"ksp_type": "preonly", "pc_factor_mat_solver_type": package}
        # Of MUMPS's orderings, approximate minimum fill needs the fewest operations on our blocks.
        defaults["mat_mumps_icntl_7"] = 2
    return defaults | given


class PetscSolver:
    """Solves with a matrix, which it owns and destroys on `close`. Everything is collective.

    A ``symmetric`` matrix, equal to its transpose, is factorised as LDLᵀ for half the work.

    Attributes:
        direct: Whether a solve is one substitution with a factorisation.
        iterations: How many the latest solve took.
    """

    def __init__(
        self, matrix: PETSc.Mat, options: Options | None = None, *, symmetric: bool = False
    ) -> None:
        if symmetric:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix, self._ksp = matrix, PETSc.KSP()
        self._comm = matrix.comm.tompi4py()
        self._prefix, self._options = next(_PREFIXES), {}
        self._corrections = _MOST_CORRECTIONS if symmetric else 0
        self._transposed: PetscSolver | None = None
        self.iterations = 0
        try:
            given = _given(options)
            # The preset may be changed in part, which leaves others of its options idle.
            self._unchecked = [k for k in given if k not in ITERATIVE or given[k] != ITERATIVE[k]]
            self._options = _with_defaults(given, symmetric, self._comm)
            self._set_up()
        except BaseException:
            self.close()
            raise
        self.direct = self._ksp.getType() == "preonly"
        self._norm = matrix.norm(PETSc.NormType.INFINITY)

    def _set_up(self) -> None:
        # Delayed pivots can outgrow the workspace that MUMPS estimated.
        for extra_workspace in _EXTRA_WORKSPACES:
            self._options.setdefault("mat_mumps_icntl_14", extra_workspace)
            database = PETSc.Options(self._prefix)
            for key, value in self._options.items():
                database[key] = value
            self._ksp.destroy().create(self._matrix.comm)
            self._ksp.setOptionsPrefix(self._prefix)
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
        """Solve with the matrix or its adjoint, for this rank's rows of some loads ``(m, k)``.

        Rows that the matrix has beyond ``m`` are given zero load, and left out of the result.
        """
        if adjoint and self._options.get("pc_factor_mat_solver_type") == "superlu_dist":
            # Its solve with the transpose of a complex matrix is wrong (PETSc 3.25).
            if self._transposed is None:
                self._transposed = PetscSolver(self._matrix.transpose(PETSc.Mat()), self._options)
                self._transposed._unchecked = []
            return self._transposed.solve(loads.conj()).conj()
        padded = np.zeros((self._matrix.getLocalSize()[0], loads.shape[1]), complex, order="F")
        padded[: len(loads)] = loads.conj() if adjoint else loads
        result, image = np.zeros_like(padded), np.zeros_like(padded)
        # LDLᵀ reads one triangle, and nearly dependent waves leave the other slightly different.
        for _ in range(1 + self._corrections):
            step, change = self._substitute(padded - image, adjoint)
            result, image = result + step, image + change
            if not (misfit := self._excess_misfit(padded, result, image)):
                return (result.conj() if adjoint else result)[: len(loads)]
        raise ConvergenceError(
            f"The linear solver left a relative residual of {misfit:.1e}. "
            'Check petsc_options; with nearly dependent waves use basis="stable".'
        )

    def _substitute(self, loads: Array, transposed: bool) -> tuple[Array, Array]:
        """The solver's answers, and their images under the matrix."""
        result, image = np.zeros_like(loads), np.zeros_like(loads)
        if self.direct and not transposed and loads.shape[1] > 1:
            self._solve_all(loads, result, image)
        else:
            for column in range(loads.shape[1]):
                self._solve_one(loads[:, column], result[:, column], image[:, column], transposed)
        return result, image

    def _solve_one(self, load: Array, result: Array, image: Array, transposed: bool) -> None:
        b, x = self._matrix.createVecs()
        b.array[:] = load
        with fatal_interrupts():
            (self._ksp.solveTranspose if transposed else self._ksp.solve)(b, x)
        (self._matrix.multTranspose if transposed else self._matrix.mult)(x, b)
        result[:], image[:] = x.array, b.array
        b.destroy(), x.destroy()
        self._warn_of_unused_options()
        self.iterations = self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) < 0:
            name = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
            raise ConvergenceError(
                f"The linear solver stopped with {name} after {self.iterations} iterations. Allow "
                "more (ksp_max_it), use a stronger preconditioner, or leave petsc_options unset."
            )

    def _solve_all(self, loads: Array, result: Array, image: Array) -> None:
        shape = (len(loads), None), (None, loads.shape[1])
        B, X = (PETSc.Mat().createDense(shape, comm=self._matrix.comm).setUp() for _ in range(2))
        B.getDenseArray()[:] = loads
        B.assemble()
        X.assemble()
        with fatal_interrupts():
            self._ksp.matSolve(B, X)
        AX = self._matrix.matMult(X)
        result[:], image[:] = X.getDenseArray(), AX.getDenseArray()
        B.destroy(), X.destroy(), AX.destroy()
        self._warn_of_unused_options()

    def _warn_of_unused_options(self) -> None:
        """Only after a solve, since PETSc reads the options of inner solvers no sooner."""
        keys, self._unchecked = sorted(self._unchecked), []
        if keys:
            own = [int(petsc_has_used(self._prefix + key)) for key in keys]
            uses = summed(self._comm, np.array(own))
            if unused := [key for key, used in zip(keys, uses, strict=True) if not used]:
                warn_once(
                    f"PETSc did not use {', '.join(map(repr, unused))} of petsc_options. Check the "
                    "spelling, leave out any prefix, and see that the chosen solver has the option."
                )

    def _excess_misfit(self, loads: Array, result: Array, image: Array) -> float:
        """The relative residual, or 0 if it is acceptable: success may come with a wrong answer.

        Each column must have ``‖A x − b‖ ≤ allowed ‖b‖ + _BACKWARD_ERROR ‖A‖ ‖x‖``.
        """
        squares = [(np.abs(a) ** 2).sum(axis=0) for a in (loads, result, image - loads)]
        load, size, misfit = np.sqrt(summed(self._comm, np.array(squares)))
        allowed = (
            _RELATIVE_MISFIT
            if self.direct
            else min(0.1, max(_RELATIVE_MISFIT, 1e3 * self._ksp.rtol))
        )
        if (misfit <= allowed * load + _BACKWARD_ERROR * self._norm * size).all():
            return 0.0
        return float(misfit.max() / load.max())

    def close(self) -> None:
        """Free the PETSc objects, which must not be left to the garbage collector."""
        if self._transposed:
            self._transposed.close()
        self._ksp.destroy()
        self._matrix.destroy()
        database = PETSc.Options(self._prefix)
        for key in self._options:
            del database[key]
