"""This module computes the exponents ν of the fields ``r^ν T(θ)`` that a corner allows.

Sectors of angle α and density ρ surround the corner. In each, T is a combination of ``cos νθ`` and
``sin νθ``. The pair ``(T, T' / νρ)`` is continuous, and a sector has the transfer matrix

    [  cos να       ρ sin να ]
    [ −sin να / ρ   cos να   ].

Between two walls, the product of these matrices must map the condition of the first wall to that of
the last. Round an interior vertex it must have the eigenvalue 1, and hence the trace 2.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# Newton's method runs in ν², from starts that cover high contrasts, ordinary corners, and the
# imaginary axis. They lie off the real axis, so that it can reach complex roots.
_STARTS = (
    np.exp(0.02j) * np.r_[1e-3, 0.03, 0.2, np.arange(0.35, 2.3, 0.15), 0.3j, 1j, 3j, 1 + 1j] ** 2
)


@dataclass(frozen=True)
class Sectors:
    """The sectors round n corners, listed anticlockwise.

    Attributes:
        angles: The angles α, ``(n, k)``, padded with zeros where a corner has fewer sectors.
        densities: The densities ρ, ``(n, k)``.
        closed: Whether the sectors go all the way round the corner, ``(n,)``.
        fixed: Whether the first and the last wall prescribe u, ``(n, 2)``, if not ``closed``.
    """

    angles: Array
    densities: Array
    closed: Array
    fixed: Array

    def characteristic(self, nu: Array) -> Array:
        """Evaluate at ``nu``, ``(n, m)``, the function whose roots are the nonzero exponents."""
        a, b, c, d = np.ones_like(nu), 0 * nu, 0 * nu, np.ones_like(nu)
        for angle, rho in zip(self.angles.T[..., None], self.densities.T[..., None], strict=True):
            cos, sin = np.cos(nu * angle), np.sin(nu * angle)
            a, c = cos * a + rho * sin * c, cos * c - sin / rho * a
            b, d = cos * b + rho * sin * d, cos * d - sin / rho * b
        first, last = self.fixed.T[..., None]
        between_walls = np.where(first, np.where(last, b / nu, d), np.where(last, a, c / nu))
        return np.where(self.closed[:, None], (a + d - 2) / nu**2, between_walls)

    def exponents(self) -> Array:
        """Return the distinct exponents by rising real part, ``(n, m)``, padded with infinity.

        They are found by a damped Newton method, whose starts are meant to reach every exponent
        below 2. They may be complex where the densities are.
        """
        squares = np.tile(_STARTS, (len(self.angles), 1))
        with np.errstate(all="ignore"):
            for _ in range(40):
                here, beside = (self.characteristic(np.sqrt(squares * s)) for s in (1, 1 + 1e-6))
                steps = np.nan_to_num(1e-6 * squares * here / (beside - here), posinf=0, neginf=0)
                squares = squares - steps / np.maximum(1, np.abs(steps) / (0.3 + np.abs(squares)))
                # A double root is found to only half the digits.
                if (converged := np.abs(steps) < 1e-6 * np.abs(squares)).all():
                    break
        roots = np.sort(np.where(converged & (np.abs(squares) < 400), np.sqrt(squares), 1e9))
        roots[:, 1:][np.abs(np.diff(roots)) < 1e-4 * np.abs(roots[:, 1:])] = 1e9
        roots = np.sort(roots)
        return np.where(roots.real < 1e9, roots, np.inf)
