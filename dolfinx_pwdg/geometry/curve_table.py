"""A `CurveTable` stores curves of any origin as piecewise Chebyshev series.

The series are exact to roundoff where the curve's own function is. In this form a curve no longer
needs the CAD kernel or the function that it came from, so it can be sent to other ranks, saved, and
evaluated for many facets at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.compiled import compiled

# This many terms give a quarter circle to roundoff. The format of saved files fixes the number.
_TERMS = 17
_NODES = chebyshev.chebpts2(_TERMS)
_INTERPOLATE = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1)).T
# A fit that needs more pieces than this is following noise.
_MOST_PIECES = 20_000
# Bisection towards a corner stops at this width, where the nodes of a piece still differ in double
# precision.
_SHORTEST_PIECE = 2.0**-44
# A fit tries these relative accuracies in turn, since a function may be noisier than roundoff.
_TOLERANCES = (2e-15, 1e-13, 1e-11, 1e-9, 1e-7)
# Coefficients this many times below the tolerance are noise, which the tangent would amplify.
_NOISE_MARGIN = 20
# A curve is closed if its ends meet within this fraction of its size, plus roundoff.
_CLOSING_GAP = 1e-9
# A computed coordinate or parameter has about this relative error, a few machine epsilons.
ROUNDOFF = 1e-15


@dataclass(frozen=True)
class CurveTable:
    """A list of curves, each parametrised over [0, 1] and made of polynomial pieces.

    Attributes:
        curves: The curve of each piece, ``(pieces,)``. Pieces are sorted by curve, then by start.
        starts, widths: The interval of the parameter that each piece covers, ``(pieces,)``.
        series: The Chebyshev coefficients of each piece, ``(pieces, terms)``.
        closed: Whether the parameter of each curve is periodic, ``(curves,)``.
    """

    curves: Array
    starts: Array
    widths: Array
    series: Array
    closed: Array

    def __len__(self) -> int:
        return len(self.closed)

    @classmethod
    def join(cls, parts: Sequence["CurveTable"]) -> "CurveTable":
        """Concatenate tables, numbering their curves consecutively."""
        parts = [cls.polynomials(np.zeros((0, 2), dtype=complex)), *parts]
        firsts = np.cumsum([0, *map(len, parts)])[:-1]
        arrays = {f.name: [getattr(part, f.name) for part in parts] for f in fields(cls)}
        arrays["curves"] = [part.curves + first for part, first in zip(parts, firsts, strict=True)]
        return cls(**{name: np.concatenate(values) for name, values in arrays.items()})

    @classmethod
    def polynomials(cls, nodes: Array) -> "CurveTable":
        """Return the polynomials that interpolate each row of nodes at equispaced parameters."""
        count, terms = nodes.shape
        series = np.zeros((count, _TERMS), dtype=complex)
        vandermonde = chebyshev.chebvander(np.linspace(-1, 1, terms), terms - 1)
        series[:, :terms] = np.linalg.solve(vandermonde, nodes.T).T
        return cls(np.arange(count), np.zeros(count), np.ones(count), series, np.zeros(count, bool))

    @classmethod
    def circle(cls, center: complex, radius: float) -> "CurveTable":
        """Return the table of the circle ``center + radius exp(2πit)``."""
        return cls.arc(center, radius, 2 * np.pi)

    @classmethod
    def arc(cls, center: complex, ray: complex, sweep: float) -> "CurveTable":
        """Return the table of the arc ``center + ray exp(i sweep t)``, in four pieces.

        With ``a = sweep / 8``, each piece is a multiple of the Jacobi–Anger series

            exp(iax) = J_0(a) + 2 Σ iⁿ J_n(a) T_n(x),      −1 ≤ x ≤ 1.
        """
        starts, n = np.arange(4) / 4, np.arange(_TERMS)
        arc = np.where(n, 2, 1) * np.array([1, 1j, -1, -1j])[n % 4] * special.jv(n, sweep / 8)
        series = ray * np.exp(1j * sweep * (starts + 1 / 8))[:, None] * arc
        series[:, 0] += center
        closed = np.array([abs(sweep) == 2 * np.pi])
        return cls(np.zeros(4, int), starts, np.full(4, 1 / 4), series, closed)

    @classmethod
    def fit(cls, function: Callable[[Array], Array]) -> "CurveTable":
        """Approximate one curve by Chebyshev interpolation with adaptive bisection.

        Args:
            function: A map from parameters in [0, 1], ``(m,)``, to complex points, ``(m,)``.

        Raises:
            ValueError: If even the loosest tolerance would need too many pieces.
        """
        samples = function(np.linspace(0, 1, 65))
        size, magnitude = np.abs(samples - samples[0]).max(), np.abs(samples).max()
        closed = np.array(
            [abs(samples[-1] - samples[0]) <= _CLOSING_GAP * size + ROUNDOFF * magnitude]
        )
        for tolerance in _TOLERANCES:
            if pieces := _bisect(function, tolerance * magnitude):
                starts, widths, series = pieces
                return cls(np.zeros(len(starts), int), starts, widths, series, closed)
        raise ValueError(
            "A curve is too rough or too noisy to follow. Give a piecewise smooth function, such "
            "as a spline through your points."
        )

    def points(self, curves: Array, t: Array) -> Array:
        """Return the points of the curves with these indices at ``t``; the two broadcast."""
        return self._evaluate(self.series, curves, t)

    def tangents(self, curves: Array, t: Array) -> Array:
        """Return the derivatives of `points` with respect to ``t``."""
        return self._evaluate(self._derivative, curves, t)

    @cached_property
    def _derivative(self) -> Array:
        return chebyshev.chebder(self.series, axis=1) * (2 / self.widths)[:, None]

    @cached_property
    def _firsts(self) -> Array:
        """The index of the first piece of each curve, followed by the number of pieces."""
        return np.searchsorted(self.curves, np.arange(len(self) + 1))

    def _evaluate(self, series: Array, curves: Array, t: Array) -> Array:
        shape = np.broadcast(curves, t).shape
        at, own, values = np.empty(shape), np.empty(shape, int), np.empty(shape, complex)
        at[...], own[...] = np.where(self.closed[curves], t % 1, t), curves % len(self)
        pieces = self._firsts, self.starts, self.widths, series
        _clenshaw(*pieces, own.ravel(), at.ravel(), values.ravel())
        return values


@compiled("int[:]", "float[:]", "float[:]", "complex[:, :]", "int[:]", "float[:]", "out complex[:]")
def _clenshaw(
    firsts: Array, starts: Array, widths: Array, series: Array, curves: Array, t: Array, out: Array
) -> None:
    """Evaluate ``out[j] = Σ_n series[piece, n] T_n(x)`` by Clenshaw's recurrence.

    Here ``piece`` is the piece of curve ``curves[j]`` that holds the parameter ``t[j]``, and x is
    that parameter scaled to [−1, 1] on the piece. ``curves``, ``t`` and ``out`` have the shape
    ``(m,)``, and the other arguments are the arrays of a `CurveTable`.
    """
    for j in range(len(t)):
        first, stop = firsts[curves[j]], firsts[curves[j] + 1]
        piece = first + np.searchsorted(starts[first + 1 : stop], t[j], side="right")
        x, last, before = 2 * (t[j] - starts[piece]) / widths[piece] - 1, 0j, 0j
        for n in range(series.shape[1] - 1, 0, -1):
            doubled = complex(2 * x * last.real, 2 * x * last.imag)
            last, before = series[piece, n] - before + doubled, last
        out[j] = series[piece, 0] - before + x * last


def _bisect(function: Callable[[Array], Array], tolerance: float) -> list[Array]:
    """Return the starts, widths and series of the pieces, or ``[]`` if too many are needed.

    A piece is done when its last three Chebyshev coefficients are within the tolerance.
    """
    starts, width = np.arange(4) / 4, 1 / 4
    found: list[tuple[Array, Array, Array]] = []
    while len(starts):
        if len(starts) + sum(len(level[0]) for level in found) > _MOST_PIECES:
            return []
        values = function((starts[:, None] + width * (_NODES + 1) / 2).ravel()).reshape(-1, _TERMS)
        series = (values - values[:, :1]) @ _INTERPOLATE
        series[:, 0] += values[:, 0]
        tails = np.maximum.accumulate(np.abs(series[:, ::-1]), axis=1)[:, ::-1]
        done = (tails[:, -3] <= tolerance) | (width <= _SHORTEST_PIECE)
        series[(tails < tolerance / _NOISE_MARGIN) & (np.arange(_TERMS) > 1)] = 0
        found.append((starts[done], np.full(done.sum(), width), series[done]))
        width /= 2
        starts = np.concatenate([starts[~done], starts[~done] + width])
    arrays = [np.concatenate(values) for values in zip(*found, strict=True)]
    return [values[np.argsort(arrays[0])] for values in arrays]
