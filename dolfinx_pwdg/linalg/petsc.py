"""A PETSc solver that checks its answers."""

import itertools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.parallel import summed

type Options = Mapping[str, Any]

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
        "sub_pc_factor_mat_solver_type": "mumps",
    }
)
"""``petsc_options`` for problems too large to factorise: GMRES with overlapping Schwarz."""

_PREFIXES = (f"dolfinx_pwdg_{number}_" for number in itertools.count())
_MUMPS_OUT_OF_WORKSPACE = (-8, -9, -17, -20)


def chooses_solver(options: Options | None) -> bool:
    """Whether a user's options replace the default solver, rather than tune it."""
    return bool({"ksp_type", "pc_type"} & {key.lstrip("-") for key in options or {}})


def _with_defaults(options: Options | None, symmetric: bool) -> dict[str, Any]:
    if not isinstance(options or {}, Mapping):
        raise ValueError(f'petsc_options must be a dict like {{"pc_type": "lu"}}, not {options!r}.')
    given = {key.lstrip("-"): value for key, value in (options or {}).items()}
    by_ldlt = symmetric and "pc_factor_mat_solver_type" not in given
    preconditioner = given.get("pc_type", "cholesky" if by_ldlt else "lu")
    defaults: dict[str, Any] = {"pc_type": preconditioner, "ksp_rtol": 1e-10}
    if preconditioner in ("lu", "cholesky"):
        defaults |= {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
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
        self.iterations = 0
        try:
            self._options = _with_defaults(options, symmetric)
            self._set_up()
        except BaseException:
            self.close()
            raise
        self.direct = self._ksp.getType() == "preonly"
        self._norm = matrix.norm(PETSc.NormType.INFINITY)

    def _set_up(self) -> None:
        # Delayed pivots can outgrow the workspace that MUMPS estimated.
        for extra_workspace in (30, 200, 1000, 5000):
            self._options.setdefault("mat_mumps_icntl_14", extra_workspace)
            database = PETSc.Options(self._prefix)
            for key, value in self._options.items():
                database[key] = value
            self._ksp.destroy().create(self._matrix.comm)
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(self._matrix)
            try:
                self._ksp.setFromOptions()
                self._ksp.setUp()
            except PETSc.Error as error:
                raise ValueError(f"PETSc refused the options {self._options}:\n{error}") from error
            pc = self._ksp.getPC()
            if not self._comm.allreduce(abs(pc.getFailedReason())):
                return
            by_mumps = self._options.get("pc_factor_mat_solver_type") == "mumps"
            code = pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else None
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
        padded = np.zeros((self._matrix.getLocalSize()[0], loads.shape[1]), complex, order="F")
        padded[: len(loads)] = loads.conj() if adjoint else loads
        result, image = np.zeros_like(padded), np.zeros_like(padded)
        if self.direct and not adjoint and loads.shape[1] > 1:
            self._solve_all(padded, result, image)
        else:
            for column in range(loads.shape[1]):
                self._solve_one(padded[:, column], result[:, column], image[:, column], adjoint)
        self._verify(padded, result, image)
        return (result.conj() if adjoint else result)[: len(loads)]

    def _solve_one(self, load: Array, result: Array, image: Array, transposed: bool) -> None:
        b, x = self._matrix.createVecs()
        b.array[:] = load
        (self._ksp.solveTranspose if transposed else self._ksp.solve)(b, x)
        (self._matrix.multTranspose if transposed else self._matrix.mult)(x, b)
        result[:], image[:] = x.array, b.array
        b.destroy(), x.destroy()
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
        self._ksp.matSolve(B, X)
        AX = self._matrix.matMult(X)
        result[:], image[:] = X.getDenseArray(), AX.getDenseArray()
        B.destroy(), X.destroy(), AX.destroy()

    def _verify(self, loads: Array, result: Array, image: Array) -> None:
        """A solver may report success with a wrong answer, for one a mere preconditioner."""
        squares = [(np.abs(a) ** 2).sum(axis=0) for a in (loads, result, image - loads)]
        load, size, misfit = np.sqrt(summed(self._comm, np.array(squares)))
        allowed = 1e-6 if self.direct else min(0.1, max(1e-6, 1e3 * self._ksp.rtol))
        if not (misfit <= allowed * load + 1e-9 * self._norm * size).all():
            raise ConvergenceError(
                f"The linear solver left a relative residual of {misfit.max() / load.max():.1e}. "
                'Check petsc_options; with nearly dependent waves use basis="stable".'
            )

    def close(self) -> None:
        """Free the PETSc objects, which must not be left to the garbage collector."""
        self._ksp.destroy()
        self._matrix.destroy()
        database = PETSc.Options(self._prefix)
        for key in self._options:
            del database[key]
