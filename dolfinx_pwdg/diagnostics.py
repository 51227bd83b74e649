"""The condition numbers that the paper reports."""

from dolfinx_pwdg.basis.space import PlaneWaves
from dolfinx_pwdg.linalg.conditioning import (
    ConditionNumbers,
    dense_condition_numbers,
    small_discretisation,
)
from dolfinx_pwdg.parallel import one_blas_thread
from dolfinx_pwdg.problem import Helmholtz, model_of


@one_blas_thread()
def condition_numbers(problem: Helmholtz, space: PlaneWaves) -> ConditionNumbers:
    """κ₂(A) and κ_GR, by dense algebra on rank 0. Collective.

    The paper's κ₂(A) is that of ``basis="raw"``; κ_GR does not depend on the basis.

    Raises:
        ValueError: If the space has more than 5000 waves.
    """
    model = model_of(problem, "condition_numbers")
    return dense_condition_numbers(small_discretisation(model, space))
