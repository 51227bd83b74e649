"""Few parameters: SciPy's trust-region least squares, with forward sensitivities.

The residual r and its Jacobian stay distributed. A trust-region step needs only the triangular
factor of ``[r, Jacobian]``, so that small matrix is what SciPy sees, on every rank alike.
"""

import numpy as np
from scipy.optimize import least_squares

from dolfinx_pwdg.directions.search import Search
from dolfinx_pwdg.linalg.tall import triangular_factor
from dolfinx_pwdg.tools.arrays import Array

# The first step turns the directions by at most this many radians.
_FIRST_RADIUS = 0.5


def descend_by_trust_region(search: Search) -> str:
    """Minimise J, and say why that stopped."""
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
        x_scale=_FIRST_RADIUS,
        ftol=None,
        xtol=1e-15,
        gtol=None,
        max_nfev=2**30,
    )
    return "the steps have become negligible"
