"""The flux coefficients, which define the PWDG form and the residual on the mesh skeleton.

PWDG is the plane-wave discontinuous Galerkin method. Every facet carries residuals that vanish for
the exact field. With the Cauchy traces ``(u, q) = (u, ∂n u / ρ)`` of the trial function and
``(v, r)`` of the test function, each `Term` contributes

    residual       = trial · (u, q) − data,
    a(u, v) − F(v) = Σ ∫ residual × test · (conj v, conj r),
    J(u)           = Σ ∫ weight × |residual|².

J is the paper's eq. (30), and a and F are its eqs. (11) and (12). The form as written there is this
one plus ``Σ_K ∮ (u conj r − q conj v)``, which is zero by Green's identity, so the matrices are the
same. In the residual form the method is consistent for any test function: neither roundoff in the
basis nor quadrature error nor loss in the medium can bias it.

All functions here take the parameters ``flux``, the edge scale ``xi`` and the unit ``i``. The edge
scale ξ weighs u against q, and is κ in a lossless medium of density 1. The unit is ``1j`` for
``exp(+iωt)`` and ``-1j`` for ``exp(−iωt)``. The functions use arithmetic alone, so their arguments
may be arrays with an entry for each facet, or numbers of extended precision.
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


# These are the signs of the neighbour's traces in the residuals u − u' and q + q' of an interior
# facet. Each cell takes q along its own outward normal.
NEIGHBOUR_SIGNS = (-1, 1)


def interior(flux: Flux, xi: Any, i: Any) -> tuple[Term, Term]:
    """Return the terms for the jumps of u and of q, as seen from one of the two cells.

    Their weights in J are αξ and β/ξ, as in the paper's eq. (40).
    """
    return (
        Term(trial=(1, 0), test=(i * flux.alpha * xi, -0.5), weight=flux.alpha * xi),
        Term(trial=(0, 1), test=(0.5, i * flux.beta / xi), weight=flux.beta / xi),
    )


def outgoing_trace(flux: Flux, xi: Any, i: Any) -> tuple[Any, Any]:
    """Return the vector x that factorises the coupling of two cells when αβ = 1/4.

    The `interior` terms then couple the neighbour's traces ``(u', q')`` to the test function by the
    product of ``x·(u', q')`` and ``x·(conj v, conj r)``, which has rank one.
    """
    root = (i * flux.beta / xi) ** 0.5
    return 0.5 / root, root


def dirichlet(flux: Flux, xi: Any, i: Any) -> Term:
    """Return the term of the condition ``u = g``."""
    return Term(trial=(1, 0), test=(i * flux.alpha * xi, -1), weight=flux.alpha * xi)


def neumann(flux: Flux, xi: Any, i: Any) -> Term:
    """Return the term of the condition ``q = g``."""
    return Term(trial=(0, 1), test=(1, i * flux.beta / xi), weight=flux.beta / xi)


def impedance(flux: Flux, xi: Any, i: Any, admittance: Any) -> Term:
    """Return the term of the condition ``q + iξ·admittance·u = g``.

    It is the paper's Robin term, scaled so that the form stays coercive for any passive wall.
    """
    # Any scale gives a consistent form. This one stays finite for a wall with gain, because the
    # real part of the admittance is replaced by its modulus.
    mirrored = admittance + (abs(admittance.real) - admittance.real)
    scale = 1 / (1 - flux.delta + flux.delta * mirrored)
    return Term(
        trial=(i * xi * admittance, 1),
        test=(scale * (1 - flux.delta), scale * i * flux.delta / xi),
        weight=1 / (xi * (1 + abs(admittance) ** 2)),
    )


def dtn(flux: Flux, xi: Any, i: Any, symbol: Any) -> Term:
    """Return the term of ``q = S u`` for one mode, on which the DtN map S multiplies by ``symbol``.

    The flux is that of the paper's eq. (86), and the term of J is its eq. (87) with δ_D = 1/2.
    """
    penalty = i * flux.delta / xi
    return Term(
        trial=(-symbol, 1), test=(1 - penalty * symbol.conjugate(), penalty), weight=1 / (2 * xi)
    )
