"""Exact solutions, written from the textbook formulas and not from the library."""

import numpy as np
from scipy import special

SIGN = {"+iwt": 1, "-iwt": -1}


def outgoing(convention):
    """The outgoing Hankel function and its derivative."""
    return (
        (special.hankel2, special.h2vp) if convention == "+iwt" else (special.hankel1, special.h1vp)
    )


def plane_wave(k, towards, convention="+iwt"):
    return lambda x: np.exp(
        -1j * SIGN[convention] * k * (np.cos(towards) * x[0] + np.sin(towards) * x[1])
    )


def point_source(k, position, convention="+iwt"):
    H, _ = outgoing(convention)
    factor = -0.25j * SIGN[convention]
    return lambda x: factor * H(0, k * np.hypot(x[0] - position[0], x[1] - position[1]))


def point_source_slope(k, position, convention="+iwt"):
    _, dH = outgoing(convention)

    def slope(x, n):
        dx, dy = x[0] - position[0], x[1] - position[1]
        r = np.hypot(dx, dy)
        return -0.25j * SIGN[convention] * k * dH(0, k * r) * (dx * n[0] + dy * n[1]) / r

    return slope


def _bessel_rows(function, top, z):
    """Orders 0 to top of a Hankel function, by the upward recurrence: SciPy is slow at this."""
    rows = [function(0, z), function(1, z)]
    for m in range(1, top):
        rows.append(2 * m / z * rows[-1] - rows[-2])
    return np.array(rows)


class Disk:
    """A plane wave scattered by a disk, by separation of variables.

    `kind` is "soft", "hard", an admittance, or the pair (wavenumber, density) of the disk.
    """

    def __init__(self, k, kind, towards=0.0, convention="+iwt", radius=0.5, center=0j):
        self.k, self.kind, self.towards, self.convention = k, kind, towards, convention
        self.radius, self.center = radius, center
        self.i = i = 1j * SIGN[convention]
        self.H, dH = outgoing(convention)
        ka = k * radius
        m = self.m = np.arange(int(abs(ka) + 10 * abs(ka) ** (1 / 3)) + 12)
        # On the circle, a u + b ∂r u = 0 for each mode.
        if isinstance(kind, tuple):
            inner, density = kind
            a, b = -inner / density * special.jvp(m, inner * radius), special.jv(m, inner * radius)
        else:
            a, b = {"soft": (1, 0), "hard": (0, 1)}.get(kind) or (i * k * kind, -1)
        phase = plane_wave(k, towards, convention)([center.real, center.imag])
        incident = phase * np.where(m, 2, 1) * (-i) ** m
        J, H = special.jv(m, ka), self.H(m, ka)
        self.weights = (
            -incident * (a * J + b * k * special.jvp(m, ka)) / (a * H + b * k * dH(m, ka))
        )
        self.inside = (incident * J + self.weights * H) / b if isinstance(kind, tuple) else None

    def __call__(self, x):
        z = x[0] + 1j * x[1] - self.center
        cosines = np.cos(self.m[:, None] * (np.angle(z) - self.towards))
        r = np.maximum(np.abs(z), 0.99 * self.radius)
        u = self.weights @ (_bessel_rows(self.H, self.m[-1], self.k * r) * cosines)
        u += plane_wave(self.k, self.towards, self.convention)(x)
        if self.inside is not None:
            within = np.abs(z) < self.radius
            radial = special.jv(self.m[:, None], self.kind[0] * np.abs(z[within]))
            u[within] = self.inside @ (radial * cosines[:, within])
        return u

    def far_field(self, angles):
        series = (self.weights * self.i**self.m) @ np.cos(self.m[:, None] * (angles - self.towards))
        shift = np.exp(self.i * self.k * (self.center * np.exp(-1j * angles)).real)
        return np.sqrt(2 / (np.pi * self.k)) * np.exp(self.i * np.pi / 4) * shift * series
