"""Many parameters: damped Gauss–Newton steps, by PETSc's conjugate gradients.

The Jacobian is never formed. It and its transpose cost one substitution each with the
factorisation at hand, and every rank holds only the parameters of its own cells.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from dolfinx_pwdg.directions.search import Search
from dolfinx_pwdg.forms.cells.skeleton import apply_tables
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import largest

# A lightly damped step that gains less than this share of J ends the search.
_STATIONARY = 1e-5
# In radians. The linear model of a wave is worthless beyond such a turn.
_LARGEST_TURN = 0.5
# Each iteration of CG costs two substitutions, and a rough step descends nearly as well.
_MOST_ITERATIONS, _CG_TOLERANCE = 25, 0.03
# The start is cautious, since it may be far from a minimum. At the largest, no step is left.
_FIRST_DAMPING, _LARGEST_DAMPING = 0.1, 1e10


def descend_by_gauss_newton(search: Search) -> str:
    """Minimise J by Levenberg and Marquardt's rule, and say why that stopped.

    The damping falls after a step that gains most of what the linear model predicts, rises a little
    after a smaller gain, and much after a loss. It is scaled by the relative residual, so that
    convergence to an exact field is quadratic.
    """
    parameters, comm = search.parameters, search.comm
    damping = _FIRST_DAMPING
    while damping < _LARGEST_DAMPING:
        x, J = search.x, search.best.solution.residual
        gradient = parameters.collect(search.best.gradient())
        free = ~(
            (x <= parameters.lower) & (gradient > 0) | (x >= parameters.upper) & (gradient < 0)
        )
        step = _step(search, gradient, free, damping * search.best.solution.relative_residual)
        step = (
            np.clip(
                x + np.clip(step, -_LARGEST_TURN, _LARGEST_TURN), parameters.lower, parameters.upper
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
    """Solve ``(Jacobianᵀ Jacobian + damping × D) step = −gradient`` roughly, where ``free``."""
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
    """Each cell's block of the normal matrix if only its own coefficients responded; its size.

    The block is ``2 Re Y* Y``, ``(cells, m, m)``, where Y is ``R Φ' (c dz)`` for each of the m
    parameters, less its projection on the range of the cell's ``R Φ``. The size is its mean
    diagonal.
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
    """A real linear map, as a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._function(x.array_r.real.copy())

    apply = mult
