"""A KSP on a shell matrix solves stacked loads, stops when it stagnates, and passes errors on."""

from contextlib import closing

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_pwdg.linalg.krylov import ShellSolver, column_norms, reaches_or_stagnates
from dolfinx_pwdg.linalg.petsc import PetscSolver

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD
# The second rank, if there is one, has no rows.
DIAGONAL = np.linspace(1, 2, 0 if COMM.rank == 1 else 20)[:, None] + 0.5j
LOADS = np.ones_like(DIAGONAL) * [1e-9, 0, 1e9]
SCALES = column_norms(COMM, LOADS)


def solver(kind, preconditioner, options=None):
    return ShellSolver(COMM, lambda x: DIAGONAL * x, preconditioner, {"ksp_type": kind}, options)


@pytest.mark.parametrize("kind", ["richardson", "fgmres"])
def test_loads_of_any_size_are_solved_alike(kind):
    shell = solver(kind, lambda b: b / (DIAGONAL + 0.01))
    x = shell.solve(LOADS, SCALES, reaches_or_stagnates(1e-14))
    assert x == pytest.approx(LOADS / DIAGONAL, rel=1e-12, abs=0)


def test_refinement_stops_when_it_stagnates():
    shell = solver("richardson", lambda b: b / DIAGONAL / 2)
    shell.solve(LOADS, SCALES, reaches_or_stagnates(1e-14))
    assert len(shell.residuals) == 2


@pytest.mark.parametrize("options", [{"ksp_max_it": 3}, {"ksp_rtol": 1e-2, "pc_type": "lu"}])
def test_the_options_of_the_ksp_end_it_early(options):
    shell = solver("gmres", None, options)
    shell.solve(LOADS, SCALES, lambda residuals: False)
    assert 1e-4 < shell.residuals[-1] < 1e-2


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_error_in_a_callback_keeps_its_type(error):
    def fail(_):
        raise error

    with pytest.raises(error):
        solver("fgmres", fail).solve(LOADS, SCALES, lambda residuals: False)
    with pytest.raises(error):
        solver("gmres", None).solve(LOADS, SCALES, fail)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("equilibrated", [False, True])
def test_ldlt_of_a_nearly_symmetric_matrix_is_refined(adjoint, equilibrated, n=12):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))
    A = A + A.T + 20 * np.eye(n) + 1e-3 * np.triu(A, 1)
    matrix = PETSc.Mat().createAIJ((n, n), nnz=(n, n), comm=COMM)
    own = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
    matrix.setValues(own, range(n), A[own])
    matrix.assemble()
    loads = rng.normal(size=(n, 3)) + 0j
    with closing(PetscSolver(matrix, symmetric=True, equilibrated=equilibrated)) as direct:
        x = direct.solve(loads[own], adjoint=adjoint)
    assert x == pytest.approx(np.linalg.solve(A.conj().T if adjoint else A, loads)[own], abs=1e-7)
