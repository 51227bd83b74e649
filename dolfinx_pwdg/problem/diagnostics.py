"""This module computes the condition numbers that the paper reports."""

from dolfinx_pwdg.linalg.conditioning import (
    ConditionNumbers,
    dense_condition_numbers,
    small_discretisation,
)
from dolfinx_pwdg.problem.helmholtz import Helmholtz, model_of
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.parallel import one_blas_thread


@one_blas_thread()
def condition_numbers(problem: Helmholtz, space: PlaneWaves) -> ConditionNumbers:
    """Compute the Euclidean and graph–Riesz condition numbers of the PWDG matrix. Collective.

    The algebra is dense, and runs on rank 0. The paper's Euclidean number κ₂(A) is that of
    ``basis="raw"``; the graph–Riesz number κ_GR does not depend on the basis.

    Args:
        problem: The problem whose Galerkin matrix A is measured.
        space: The space, in whose basis A is assembled.

    Returns:
        ``.euclidean``, which is ``κ₂(A) = ‖A‖ ‖A⁻¹‖``, the paper's eq. (16); and ``.graph_riesz``,
        which is ``κ_GR = κ₂(B*AB)`` with ``B*GB = I`` and ``G = (A − A*) / 2i``, its eq. (24).

    Raises:
        ValueError: If the space has more than 5000 waves, or belongs to another domain.

    Examples:
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Impedance())
        >>> numbers = pw.condition_numbers(problem, pw.PlaneWaves(problem.domain, 9, basis="raw"))
        >>> numbers.graph_riesz < numbers.euclidean
        True
    """
    model = model_of(problem, "condition_numbers")
    return dense_condition_numbers(small_discretisation(model, space))
