"""This module builds the functions that resolve the singularity of the field at a corner.

In lightning clustering, source points approach the corner exponentially, on the bisector of the
angle outside the subdomain. A strong singularity also gets *corner functions*, which are sums of
sources that behave as ``r^ν``. A distance r from the corner is written ``r = length × exp(−τ)``,
where ``length`` is the reach of the corner's source points.
"""

import numpy as np

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.fundamental.singularities import FEWEST_CORNER_DIGITS, Corners
from dolfinx_pwdg.tools.arrays import Array, ranges

# Sources that are σ apart in τ leave ripples of size exp(−2πφ/σ) on a wall at the angle φ from
# them. To be safe, only this share of that rate is counted on.
_RIPPLE_SHARE = 0.8
# No larger φ than this is counted on, since the ripples then no longer limit the accuracy.
_WIDEST = 1.2
# Collocation points continue past the innermost source in steps of this τ. Without them the fit
# could hide a false singularity there.
_PAST_STEP = 0.9
# This is the relative error of a coordinate in double precision.
_ROUNDING = 2e-16
# Collocation points may reach this τ even where rounding would advise stopping sooner.
_LEAST_DEPTH = 8.0
# Each source lies this share of the way through its step, counted from the corner's side.
_WITHIN_STEP = 0.8
# The quadrature of a corner function has this many digits more than its corner needs.
_SPARE_DIGITS = 1.3


class CornerFunctions:
    """This class places the sources and the collocation points of some corners.

    Args:
        corners: The corners.
        total_length: The length of the whole boundary, which bounds the rounding of a position.
        oversampling: The number of collocation points for each function.
    """

    def __init__(self, corners: Corners, total_length: float, oversampling: float) -> None:
        self._corners, self._oversampling = corners, oversampling
        # The formulas in τ need the accuracy as a natural logarithm, L = digits × ln 10.
        self._logs = np.log(10) * np.maximum(corners.digits, FEWEST_CORNER_DIGITS)
        self._rates = corners.exponents + corners.duals
        self._apertures = _RIPPLE_SHARE * 2 * np.pi * np.minimum(corners.half_angles, _WIDEST)
        # Past the innermost source only the corner functions are singular, so the points there
        # determine their coefficients.
        strong = np.isfinite(corners.strong).sum(axis=1)
        self._points_past = 2 + np.ceil(oversampling * strong).astype(int)

        # Rounding moves a point off its wall, which changes r^ν by r^(ν − 1) as much.
        finest = np.log(corners.lengths / (_ROUNDING * (np.abs(corners.points) + total_length)))
        nu = np.minimum(corners.strong.real.min(axis=1), self._rates)
        limit = np.clip(
            np.maximum(finest - self._logs, _LEAST_DEPTH + 1) / np.maximum(1 - nu, 0.01),
            _LEAST_DEPTH,
            finest - 6,
        )
        self._past = np.clip(0.7 * limit, 1, _PAST_STEP * self._points_past)
        self._depths = np.maximum(np.minimum(self._logs / self._rates, limit - self._past), 0.1)

    def _clustered(self, density: float) -> tuple[Array, Array]:
        """Return the corner and the τ of each source, or of ``density`` times as many points.

        At τ, an error of ``exp(−E)`` with ``E = L − λτ`` is enough, where λ is the corner's
        exponent plus its dual exponent. Steps of ``aperture / E`` then change E² by ``2λ
        aperture``. This is the tapered clustering of Trefethen, Nakatsukasa and Weideman (2021).
        """
        first, last = self._logs**2, (self._logs - self._rates * self._depths) ** 2
        counts = np.maximum(np.ceil((first - last) / (2 * self._rates * self._apertures)), 1)
        counts = np.ceil(density * counts).astype(int)
        own = np.repeat(np.arange(len(counts)), counts)
        left = np.sqrt(
            last[own] + (first - last)[own] * (ranges(counts) + _WITHIN_STEP) / counts[own]
        )
        return own, (self._logs[own] - left) / self._rates[own]

    def sample_distances(self) -> tuple[Array, Array]:
        """Return the corner of each collocation point, and its distance to either side of it."""
        own, tau = self._clustered(self._oversampling)
        past = np.repeat(np.arange(len(self._past)), self._points_past)
        further = (1 + ranges(self._points_past)) * (self._past / self._points_past)[past]
        own, tau = np.append(own, past), np.append(tau, tau[np.searchsorted(own, past)] + further)
        return own, self._corners.lengths[own] * np.exp(-tau)

    def clusters(self) -> tuple[FundamentalSolutions, Array]:
        """Return the lightning clusters, and the corner of each of their sources.

        Each position carries two functions: a monopole, and a dipole across the bisector.
        """
        own, tau = self._clustered(1)
        corners = self._corners.take(own)
        positions = corners.points + corners.lengths * np.exp(-tau) * corners.bisectors
        kinds = np.array([1, 0]), np.array([0, 1])
        return FundamentalSolutions.single(
            positions[:, None], 1j * corners.bisectors[:, None], *kinds
        ), own.repeat(2)

    def corner_functions(self) -> tuple[FundamentalSolutions, Array]:
        """Return the corner functions, and the corner of each of their sources.

        Up to a smooth remainder they are ``r^ν cos νθ`` and ``r^ν sin νθ``, with θ measured from
        the bisector. They are the fields of monopoles of density ``t^(ν−1)``, and of dipoles of
        density ``t^ν``, at the distances t along the bisector. Unlike ``J_ν(κr) exp(iνθ)`` they
        have a branch cut of finite length, which fits into an obstacle, and ν may be complex.

        The integrals are taken by the trapezoidal rule in τ. Its last source stands for all that
        would follow, at their centroid, and so errs at the distance r by ``t^ν (t/r)²``.
        """
        rows, columns = np.nonzero(np.isfinite(self._corners.strong))
        own, nu = rows.repeat(2), self._corners.strong[rows, columns].repeat(2)
        corners, is_dipole = self._corners.take(own), np.arange(len(own)) % 2
        logs = self._logs[own] + np.log(10) * _SPARE_DIGITS
        sampled = (self._depths + self._past)[own]
        finest = np.log(
            corners.lengths / (10 * _ROUNDING * (np.abs(corners.points) + corners.lengths))
        )
        # The rule must go deep enough for the nearest collocation point, and for the value at the
        # corner itself.
        depths = np.maximum((logs + 2 * sampled) / (2 + nu.real), self._logs[own] / nu.real)
        depths = np.clip(depths, sampled + 1, finest)
        steps, powers = self._apertures[own] / logs, nu + is_dipole
        counts = np.ceil(np.maximum(depths, 1) / steps).astype(int)

        functions, last = np.repeat(np.arange(len(own)), counts), np.cumsum(counts) - 1
        tau = ranges(counts) * steps[functions]
        weights = np.exp(-powers[functions] * tau)
        weights[last] /= -np.expm1(-powers * steps)
        tau[last] -= np.log(np.abs(np.expm1(-powers * steps) / np.expm1(-(powers + 1) * steps)))
        each, dipoles = corners.take(functions), weights * is_dipole[functions]
        positions = each.points + each.lengths * np.exp(-tau) * each.bisectors
        return FundamentalSolutions(
            positions, 1j * each.bisectors, weights - dipoles, dipoles, functions
        ), own[functions]
