"""The surface waves that a wall, an interface or a thin layer can guide.

A wave ``exp(iβs)`` along a line decays into a material as ``exp(−γd)``, with ``γ² = β² − κ²``, so
that the material offers it the admittance ``y = γ / ρ``. A wall whose condition is
``a u + b ∂n u / ρ = 0`` offers ``y = a / b``. The line guides the wave if the admittances of its
two sides cancel. That takes a reactive wall, or densities of opposite signs.

In a layer of half-thickness h, the admittance lies between ``y tanh γh`` and ``y coth γh``, which
belong to a hard and a soft wall along the middle of the layer. By Dirichlet–Neumann bracketing,
those two bound the waves of any film, gap or stack of layers.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.tools.arrays import Array

# Admittances that cancel to this share of their sum amplify a residual threefold. The margin of
# the error estimate covers anything less.
CANCELLING = 1 / 3
# The decay rates that are tried grow by this factor. The rates at which the admittances of a
# lossless line cancel that well span at least a factor of 1.7, so none is stepped over.
_STEP = 1.25


class HalfSpace(NamedTuple):
    """The material or the wall on one side of ``n`` points of a line.

    Every attribute has the shape ``(n,)``.

    Attributes:
        wavenumbers, densities: The κ and ρ of the material.
        half_thicknesses: The distance from the line to the middle of the material's layer.
        walls: The admittance ``a / b`` of a wall that stands in place of the material, or NaN.
        beyond: What lies on the far side of the layer, if that is known.
    """

    wavenumbers: Array
    densities: Array
    half_thicknesses: Array
    walls: Array
    beyond: "HalfSpace | None" = None

    def admittances(self, along: Array) -> tuple[Array, Array, Array]:
        """Return y for wavenumbers β ``(n, m)``, and two factors on it that bracket the layer's.

        If what lies beyond offers ``r y`` with a positive r, the layer offers
        ``y (r + t) / (1 + r t)`` with ``t = tanh 2γh``, which gives a closer bracket.
        """
        decay = np.sqrt(along**2 - self.wavenumbers[:, None] ** 2 + 0j)
        own = decay / self.densities[:, None]
        lower = np.tanh(np.maximum(decay.real * self.half_thicknesses[:, None], 1e-50))
        factors = np.array([lower, 1 / lower])
        if self.beyond is not None:
            other, *bounds = self.beyond.admittances(along)
            r, t = np.abs(other / own) * np.array(bounds), 2 * lower / (1 + lower**2)
            alike = (other / own).real >= np.abs((other / own).imag)
            factors = np.where(alike, (r + t) / (1 + r * t), factors)
        is_wall = ~np.isnan(self.walls)[:, None]
        lower, upper = np.where(is_wall, 1, factors)
        return np.where(is_wall, self.walls[:, None], own), lower, upper


def cancellation(first: Array, second: Array) -> Array:
    """Return ``|y₁ + y₂| / (|y₁| + |y₂|)``, whose reciprocal amplifies a residual on the line."""
    return np.abs(first + second) / (np.abs(first) + np.abs(second))


def short_wave_amplification(densities: Array, others: Array) -> Array:
    """Return the factor by which an interface amplifies a residual that oscillates very fast.

    For large β the admittances are ``β / ρ``, so the factor is ``(|ρ| + |ρ'|) / |ρ + ρ'|``. It is 1
    for positive densities, and grows without bound as their ratio nears −1.
    """
    return 1 / cancellation(densities, others)


def shortest_surface_waves(
    left: HalfSpace, right: HalfSpace, travelling: Array, slowest: float, fastest: float
) -> tuple[Array, Array]:
    """Bound the surface waves at ``n`` points of a line, by a scan of their decay rates.

    Args:
        left: The material on one side of the line.
        right: The material or the wall on its other side.
        travelling: The largest wavenumber k of a wave that travels on either side, ``(n,)``.
        slowest: The least decay rate ``√(β² − k²)`` to try.
        fastest: The largest one.

    Returns:
        The largest decay rate at which the admittances nearly cancel, or 0 if there is none; and
        the least `cancellation` that the losses allow there. Both have shape ``(n,)``.
    """
    rates = slowest * _STEP ** np.arange(int(np.log(fastest / slowest) / np.log(_STEP)) + 1)
    along = np.hypot(rates, travelling[:, None])
    (first, lower, upper), (second, other_lower, other_upper) = (
        left.admittances(along),
        right.admittances(along),
    )
    # Within its bracket, the ratio of the two moduli is taken as near to 1 as it can be.
    ratios = np.abs(second / first)
    least, most = ratios * other_lower / upper, ratios * other_upper / lower
    phases = second / first / ratios
    misses = cancellation(np.ones(1), phases * np.clip(1, least, most))
    # Near a density ratio of -1 all short waves nearly cancel; a mode stands out from those.
    limits = np.where(np.isnan(right.walls), cancellation(left.densities, right.densities), 1)
    guided = misses < np.minimum(limits / 2, CANCELLING)[:, None]
    losses = np.where(guided, cancellation(np.ones(1), phases), 1)
    return (guided * rates).max(axis=1), losses.min(axis=1)
