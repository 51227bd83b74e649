"""This module minimises J over few parameters, by SciPy's trust-region least squares.

The Jacobian comes from forward sensitivities, and it stays distributed, as does the residual r. A
step needs only the triangular QR factor of ``[r, Jacobian]``, so every rank passes that same small
matrix to SciPy.
"""

import numpy as np
from scipy.optimize import least_squares

from dolfinx_pwdg.directions.search import LARGEST_TURN, Search
from dolfinx_pwdg.linalg.tall import triangular_factor
from dolfinx_pwdg.tools.arrays import Array


def descend_by_trust_region(search: Search) -> str:
    """Minimise J, and return why the descent stopped, unless `Finished` ends it. Collective."""
    parameters, comm = search.parameters, search.comm
    count, own = parameters.total(), parameters.own_part()
    start, lower, upper = (
        values if parameters.shared else np.concatenate(comm.allgather(values))
        for values in (search.x, parameters.lower, parameters.upper)
    )
    scale = np.sqrt(search.best.solution.residual) or 1.0

    def residual(step: Array) -> Array:
        J = search.evaluate_at((start + step)[own]) if step.any() else scale**2
        return np.pad([np.sqrt(J) / scale], (0, count))

    def jacobian(step: Array) -> Array:
        sensitivities = search.best.forward(parameters.spread(np.eye(count)[own]))
        columns = np.hstack([search.best.residual, sensitivities])
        factor = triangular_factor(comm, np.vstack([columns.real, columns.imag]))
        return np.copysign(1, factor[0, 0]) * factor[:, 1:] / scale

    least_squares(
        residual,
        np.zeros(count),
        jacobian,
        bounds=(np.minimum(lower - start, -1e-8), np.maximum(upper - start, 1e-8)),
        x_scale=LARGEST_TURN,
        ftol=None,
        xtol=1e-15,
        gtol=None,
        max_nfev=2**30,
    )
    return "the steps have become negligible"
