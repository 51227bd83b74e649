"""The weight tables: the whole of the PWDG form and of the skeleton residual.

Every facet carries residuals that vanish for the exact field. With the Cauchy traces
``(u, q) = (u, ∂n u / ρ)`` of the trial function and ``(v, r)`` of the test function, a `Term` says

    residual  = trial · (u, q) − data,
    a(u, v) − F(v) = Σ ∫ residual × test · (conj v, conj r),
    J(u)           = Σ ∫ weight × |residual|².

J is the paper's eq. (30), and a and F are its eqs. (11) and (12). The form as written there is
this one plus ``Σ_K ∮ (u conj r − q conj v)``, which is zero by Green's identity, so the matrices
are the same. Written so, the method is consistent for any test function: neither roundoff in the
basis nor quadrature error nor loss in the medium can bias it.

``xi`` is the edge scale ξ, which is κ in a uniform medium. ``i`` is the imaginary unit for
``exp(+iωt)`` and its negative for ``exp(−iωt)``. Only arithmetic is used, so the same tables
serve arrays of facets and numbers of extended precision.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from dolfinx_pwdg.tools.userdata import finite_real


@dataclass(frozen=True)
class Flux:
    """The parameters α, β and δ of the numerical fluxes, as in the paper's eqs. (11) and (86).

    Attributes:
        alpha: Weight of the jump of the field, and of the Dirichlet residual.
        beta: Weight of the jump of the normal flux, and of the Neumann residual.
        delta: Split of the impedance and DtN terms between field and flux.

    Raises:
        ValueError: Unless ``alpha > 0``, ``beta > 0`` and ``0 < delta < 1``.

    Examples:
        >>> flux = pw.Flux(alpha=1.0, beta=0.25)
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, pw.Impedance(1), flux=flux)
    """

    alpha: float = 0.5
    beta: float = 0.5
    delta: float = 0.5

    def __post_init__(self) -> None:
        alpha, beta, delta = (finite_real(getattr(self, name), name) for name in vars(self))
        if alpha <= 0 or beta <= 0 or not 0 < delta < 1:
            raise ValueError(f"A stable flux has alpha > 0, beta > 0 and 0 < delta < 1: {self}.")


class Term(NamedTuple):
    """One residual of a facet. Each entry is a number, or an array with one for each facet.

    Attributes:
        trial: The factors of u and q in the residual.
        test: The factors of ``conj v`` and ``conj r`` that multiply it in the form.
        weight: The factor of its squared modulus in J.
    """

    trial: tuple[Any, Any]
    test: tuple[Any, Any]
    weight: Any


# On an interior facet, seen from either cell, the residuals are u − u' and q + q'.
NEIGHBOUR_SIGNS = (-1, 1)


def interior(flux: Flux, xi: Any, i: Any) -> tuple[Term, Term]:
    """The jumps of the field and of the normal flux, tested from one of the two cells.

    Their weights in J are αξ and β/ξ, as in the paper's eq. (40).
    """
    return (
        Term(trial=(1, 0), test=(i * flux.alpha * xi, -0.5), weight=flux.alpha * xi),
        Term(trial=(0, 1), test=(0.5, i * flux.beta / xi), weight=flux.beta / xi),
    )


def outgoing_trace(flux: Flux, xi: Any, i: Any) -> tuple[Any, Any]:
    """For αβ = 1/4, the x with which two cells couple as ``x·(u', q') × x·(conj v, conj r)``."""
    root = (i * flux.beta / xi) ** 0.5
    return 0.5 / root, root


def dirichlet(flux: Flux, xi: Any, i: Any) -> Term:
    """``u = g``."""
    return Term(trial=(1, 0), test=(i * flux.alpha * xi, -1), weight=flux.alpha * xi)


def neumann(flux: Flux, xi: Any, i: Any) -> Term:
    """``q = g``."""
    return Term(trial=(0, 1), test=(1, i * flux.beta / xi), weight=flux.beta / xi)


def impedance(flux: Flux, xi: Any, i: Any, admittance: Any) -> Term:
    """``q + iξ·admittance·u = g``: the paper's Robin terms, kept coercive for any passive wall."""
    # Any scale is consistent. Mirroring a negative real part keeps this one finite.
    mirrored = admittance + (abs(admittance.real) - admittance.real)
    scale = 1 / (1 - flux.delta + flux.delta * mirrored)
    return Term(
        trial=(i * xi * admittance, 1),
        test=(scale * (1 - flux.delta), scale * i * flux.delta / xi),
        weight=1 / (xi * (1 + abs(admittance) ** 2)),
    )


def dtn(flux: Flux, xi: Any, i: Any, symbol: Any) -> Term:
    """``q = S u`` for one Fourier mode, on which S is multiplication by ``symbol``.

    The flux is that of the paper's eq. (86), and the term of J its eq. (87) with δ_D = 1/2.
    """
    penalty = i * flux.delta / xi
    return Term(
        trial=(-symbol, 1), test=(1 - penalty * symbol.conjugate(), penalty), weight=1 / (2 * xi)
    )
