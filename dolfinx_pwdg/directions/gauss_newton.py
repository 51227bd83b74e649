"""This module minimises J over many parameters, by damped Gauss–Newton steps.

PETSc's conjugate gradient method (CG) solves for each step, so the Jacobian is never formed. A
product with the Jacobian or its transpose costs one substitution with the existing factorisation.
Each rank holds only the parameters of its own cells.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from dolfinx_pwdg.directions.search import LARGEST_TURN, Search
from dolfinx_pwdg.forms.cells.skeleton import apply_tables
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import largest

# The search ends when a lightly damped step lowers J by less than this fraction.
_STATIONARY = 1e-5
# CG stops at this relative residual, since a rough step descends nearly as well as an exact one.
_CG_TOLERANCE = 0.03
# CG takes at most this many iterations for a step, since each costs two substitutions.
_MOST_ITERATIONS = 25


def descend_by_gauss_newton(search: Search) -> str:
    """Minimise J by the Levenberg–Marquardt method, and return why it stopped. Collective.

    The damping falls after a step that achieves most of the decrease that the linear model
    predicts. It rises a little after a smaller decrease, and sharply after an increase. It is
    multiplied by the relative residual, so that convergence to an exact field is quadratic.
    """
    parameters, comm = search.parameters, search.comm
    damping = 0.1  # The first step is cautious, since the start may be far from a minimum.
    while damping < 1e10:
        x, J = search.x, search.best.solution.residual
        gradient = parameters.collect(search.best.gradient())
        free = ~(
            (x <= parameters.lower) & (gradient > 0) | (x >= parameters.upper) & (gradient < 0)
        )
        step = _step(search, gradient, free, damping * search.best.solution.relative_residual)
        step = (
            np.clip(
                x + np.clip(step, -LARGEST_TURN, LARGEST_TURN), parameters.lower, parameters.upper
            )
            - x
        )
        if largest(comm, np.abs(step)) < 1e-15:
            break
        predicted = -comm.allreduce(float(gradient @ step))
        gain = J - search.evaluate_at(x + step)
        if 0 <= gain < _STATIONARY * J and damping <= 1:
            return "J is stationary"
        damping *= 1 / 3 if gain > 0.6 * abs(predicted) else 1.5 if gain > 0 else 5
    return "the steps have become negligible"


def _step(search: Search, gradient: Array, free: Array, damping: float) -> Array:
    """Solve ``(Re D*D + S) step = −gradient`` approximately by CG, and return the step.

    D is the Jacobian of the residual. The diagonal matrix S is ``damping`` times the size of each
    cell's block in `_cell_blocks`, and those blocks give the block Jacobi preconditioner.

    Args:
        search: The search, at whose best point the residual is linearised.
        gradient: Half the gradient of J, with one entry for each parameter of this rank.
        free: A mask of the parameters that no bound holds. The others do not move.
        damping: The Levenberg–Marquardt parameter.
    """
    parameters, state = search.parameters, search.best
    blocks, sizes = _cell_blocks(search)
    shifts = damping * sizes + 1e-14 * (largest(search.comm, sizes) or 1.0)
    inverses = np.linalg.inv(blocks + shifts[:, None, None] * np.eye(blocks.shape[1]))
    present = parameters.index >= 0

    def by_cell(matrices: Array, v: Array) -> Array:
        result = np.empty_like(v)
        own = np.append(free * v, 0)[parameters.index, None]
        result[parameters.index[present]] = (matrices @ own)[present, 0]
        return free * result

    def normal_operator(v: Array) -> Array:
        curvature = state.backward(state.forward(parameters.spread((free * v)[:, None])))
        damped = by_cell(shifts[:, None, None] * np.eye(blocks.shape[1]), v)
        return free * parameters.collect(curvature) + damped

    shape = [(len(gradient), None)] * 2
    matrix = PETSc.Mat().createPython(shape, _Shell(normal_operator), comm=search.comm).setUp()
    ksp = PETSc.KSP().create(search.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=_CG_TOLERANCE, atol=0, max_it=_MOST_ITERATIONS)
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Shell(lambda v: by_cell(inverses, v)))
    step, load = matrix.createVecs()
    load.array[:] = -gradient * free
    # Every iterate of CG descends, so one that has not converged will do.
    ksp.solve(load, step)
    result = np.nan_to_num(step.array.real)
    for item in (ksp, matrix, step, load):
        item.destroy()
    return result


def _cell_blocks(search: Search) -> tuple[Array, Array]:
    """Approximate each cell's block of the normal matrix, with other cells' coefficients fixed.

    The block is ``2 Re Y* Y``. Y has the column ``R Φ' (c dz)`` for each of the cell's m
    parameters, less its projection on the range of the cell's ``R Φ``. The notation is that of
    `dolfinx_pwdg.directions.linearisation`.

    Returns:
        The blocks ``(cells, m, m)``, and the mean of the diagonal of each, ``(cells,)``.
    """
    state, pattern = search.best, search.parameters.pattern
    discretisation = state.discretisation
    blocks = np.zeros((len(state.amplitudes), pattern.shape[1], pattern.shape[1]))
    sizes = np.zeros(len(blocks))
    for batch, basis, tangents in zip(
        discretisation.skeleton.batches, discretisation.traces.batches, state.tangents, strict=True
    ):
        n, rows, p = tangents.shape
        moves = tangents @ (state.amplitudes[batch.cells, :p] * pattern[:p])
        tables = discretisation.form.residual.own[batch.sides]
        moves, own = (
            apply_tables(tables, traces).reshape(n, rows, -1)
            for traces in (moves.reshape(*basis.values.shape[:-1], -1), basis.values)
        )
        span = np.linalg.qr(own)[0]
        moves -= span @ (adjoint(span) @ moves)
        blocks[batch.cells] = 2 * (adjoint(moves) @ moves).real
        sizes[batch.cells] = np.trace(blocks[batch.cells], axis1=1, axis2=2) / pattern.shape[1]
    return blocks, sizes


class _Shell:
    """A PETSc shell context that applies a real linear map, as a matrix or a preconditioner."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._function(x.array_r.real.copy())

    apply = mult
