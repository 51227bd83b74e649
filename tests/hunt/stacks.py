"""The field of a source beside a stack of round or flat layers, to thousands of orders.

A coordinate t rises from the back of the stack into the host, which has density 1 and holds the
source. In each material an order is the sum of a wave that rises with t and one that falls. Only
their logarithmic slopes and their ratios between two levels are formed, so nothing overflows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import hankel1, hankel1e, jv

from .case import Wall


@dataclass
class Stack:
    """Layers from the host inwards, each a ``(κ, ρ, thickness)``, and the `Wall` behind them.

    Without a wall the last layer is the core of a disk, and its thickness is not used.
    """

    k: complex
    layers: list
    wall: Wall | None

    def levels(self, face):
        """The t of the face and of the back of each layer."""
        return face - np.cumsum([0, *(thickness for _, _, thickness in self.layers)])

    def nudged(self, change):
        """The stack with its data changed by about this fraction."""
        layers = [(k * (1 - change), rho * (1 + change), d) for k, rho, d in self.layers]
        wall = self.wall and replace(self.wall, admittance=self.wall.admittance * (1 + change))
        return Stack(self.k * (1 + change), layers, wall)


@dataclass
class Waves:
    """The rising and the falling wave of one material, with a row for each of rising levels.

    Attributes:
        rising: The rising wave over its value at the last level.
        falling: The falling wave over its value at the first level.
        p: The logarithmic slope of the rising wave.
        q: That of the falling wave.
    """

    rising: np.ndarray
    falling: np.ndarray
    p: np.ndarray
    q: np.ndarray


def _cylindrical(k, radii, count):
    """J_n rises and H_n falls with the radius. Each recurrence runs in its stable direction."""
    x = k * radii + 0j
    h, j = np.empty((2, count, len(x)), dtype=complex)  # They hold H_n+1 / H_n and J_n+1 / J_n.
    first, ratio, step = hankel1e(0, x), 0, 2 / x
    h[0] = hankel1e(1, x) / first
    for n in range(1, count):
        h[n] = n * step - 1 / h[n - 1]
    for n in range(count + 60 + int(1.2 * abs(x).max()), 0, -1):
        ratio = 1 / (n * step - ratio)
        if n <= count:
            j[n - 1] = ratio

    def quotient(far, near):
        start = first[far] / first[near] * np.exp(1j * (x[far] - x[near]))
        return np.cumprod(np.vstack([start, h[:-1, far] / h[:-1, near]]), axis=0)

    every, wronskian = np.arange(len(x)), x * (h - j)  # The latter is −2i / (π J_n H_n).
    rising = quotient([-1], every) * wronskian[:, -1:] / wronskian
    order = np.arange(count)[:, None] / radii
    return Waves(rising.T, quotient(every, [0]).T, (order - k * j).T, (order - k * h).T)


@dataclass
class Round:
    """Circles about the origin, with t = r outside a disk and t = −r in a room.

    Positions along the face are angles from the direction of the source, or of the plane wave.
    """

    face: float

    def lengthwise(self, count):
        """The wavenumber of each order along the face."""
        return np.arange(count) / abs(self.face)

    def waves(self, k, levels, count):
        if self.face > 0:
            return _cylindrical(k, levels, count)
        w = _cylindrical(k, -levels[::-1], count)
        return Waves(w.falling[::-1], w.rising[::-1], -w.q[::-1], -w.p[::-1])

    def shapes(self, count, angles):
        n = np.arange(count)[:, None]
        return np.where(n, 2, 1) * np.cos(n * angles)

    def arriving(self, k, source, count):
        """The incident wave's coefficients on the face."""
        if source is None:
            n = np.arange(count)
            return 1j ** (n % 4) * jv(n, k * self.face)
        w = self.waves(k, np.array([self.face, source]), count)
        return w.falling[1] / (2 * np.pi * abs(self.face) * (w.p[0] - w.q[0]))

    def incident(self, k, source, levels, angles):
        z = abs(levels)[:, None] * np.exp(1j * angles)
        if source is None:
            return np.exp(1j * k * z.real)
        return 0.25j * hankel1(0, k * abs(z - abs(source)))


@dataclass
class Flat:
    """The strip 0 < x < 1, with t = y and the face at 0.

    The sides are periodic with this ``phase``, or hard if it is None. A source has x = ``foot``.
    """

    phase: float | None
    foot: float
    face: float = 0.0

    def lengthwise(self, count):
        """The wavenumber of each order along the face."""
        n = np.arange(count)
        if self.phase is None:
            return np.pi * n
        return self.phase + 2 * np.pi * ((n + 1) // 2) * (-1) ** n

    def _decay(self, k, count):
        along = self.lengthwise(count)
        across = np.sqrt((k - along) * (k + along) + 0j)
        return -1j * np.where(across.imag < 0, -across, across)

    def waves(self, k, levels, count):
        decay, t = self._decay(k, count), levels[:, None]
        p = np.broadcast_to(decay, (len(levels), count))
        return Waves(np.exp(decay * (t - t[-1])), np.exp(decay * (t[0] - t)), p, -p)

    def shapes(self, count, xs):
        along = self.lengthwise(count)[:, None]
        if self.phase is None:
            return np.where(along, 2, 1) * np.cos(along * self.foot) * np.cos(along * xs)
        return np.exp(1j * along * (xs - self.foot))

    def arriving(self, k, source, count):
        """The incident wave's coefficients on the face."""
        if source is None:
            return (np.arange(count) == 0) * np.exp(1j * self.phase * self.foot)
        decay = self._decay(k, count)
        return np.exp(-decay * source) / (2 * decay)

    def incident(self, k, source, levels, xs):
        if source is None:
            return np.exp(self._decay(k, 1) * levels[:, None] + 1j * self.phase * xs)
        distances = abs(levels - source)[:, None]
        count = int((abs(k) + 36 / distances.min()) / np.pi) + 4
        decay = self._decay(k, count)
        return np.exp(-decay * distances) / (2 * decay) @ self.shapes(count, xs)


def response(shape, stack, count, levels=()):
    """``∂t u / ρu`` on the face for each order, and u at falling levels over u on the face."""
    levels, bounds = np.asarray(levels), stack.levels(shape.face)
    value, flux, profile = 1.0, 0.0, np.empty((0, count))
    if stack.wall and stack.wall.kind == "dirichlet":
        value, flux = 0.0, 1.0
    elif stack.wall and stack.wall.kind == "impedance":
        k, rho, _ = stack.layers[-1] if stack.layers else (stack.k, 1.0, 0)
        flux = -1j * k * stack.wall.admittance / rho
    for n, (k, rho, _) in reversed(list(enumerate(stack.layers))):
        core = not stack.wall and n == len(stack.layers) - 1
        back = [] if core else [bounds[n + 1]]
        inside = levels[(levels < bounds[n]) & (levels > max(back, default=0))][::-1]
        w = shape.waves(k, np.array([*back, *inside, bounds[n]]), count)
        echo = w.rising[0] * (w.p[0] * value - rho * flux) / (rho * flux - w.q[0] * value)
        u = w.rising + (falling := (not core) * echo * w.falling)
        value, flux = 1.0, (w.p[-1] * w.rising[-1] + w.q[-1] * falling[-1]) / (rho * u[-1])
        profile = np.vstack([u[len(back) : -1][::-1], profile * u[0]]) / u[-1]
    return flux * np.ones(count), profile


def mismatch(shape, stack, count):
    """For each order the stack's admittance over the host's, less 1: a mode is a zero of it."""
    host = shape.waves(stack.k, np.array([shape.face]), count)
    return response(shape, stack, count)[0] / host.q[0] - 1


def total_field(shape, stack, source, count, levels, positions):
    """The field at falling levels and at positions along the face, from ``count`` orders.

    The ``source`` is the level of a unit point source, or None for a plane wave.
    """
    above = levels[levels > shape.face]
    host = shape.waves(stack.k, np.array([shape.face, *above[::-1]]), count)
    admittance, profile = response(shape, stack, count, levels)
    arriving = shape.arriving(stack.k, source, count)
    on_face = arriving * (host.p[0] - host.q[0]) / (admittance - host.q[0])
    terms = np.vstack([(on_face - arriving) * host.falling[:0:-1], on_face * profile])
    u = terms @ shape.shapes(count, positions)
    u[: len(above)] += shape.incident(stack.k, source, above, positions)
    return u
