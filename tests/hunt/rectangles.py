"""Ducts, rooms and flat layers in the rectangle ``[0, length] × [0, 1]``."""

import numpy as np

from .case import (
    ROUNDOFF,
    WALL_KINDS,
    Case,
    Wall,
    admittance,
    initials,
    log_uniform,
    manufactured_wall,
    maybe_lossy,
    pick,
    static_floor,
    uniform,
    wavenumber,
)
from .geometry import grid

BOTTOM, TOP, LEFT, RIGHT = 1, 2, 11, 21
POINTS, STRIDE = 4181, 2584  # a Fibonacci lattice
DECAY = 36  # a mode is dropped where it has decayed by exp(−DECAY)
BLOCK = 64


def _lattice(rng, length):
    """Even points, none nearer than half a step to an x that is a multiple of length / POINTS."""
    n = np.arange(POINTS)
    return length * (n + 0.5) / POINTS + 1j * ((n * STRIDE / POINTS + rng.random()) % 1)


def _modal_field(k, length, walls, start, strength):
    """The field of a source on the line x = start, in the modes φ(y) between bottom and top.

    ``strength(q, φ)`` is the integral of the source times the mode φ of wavenumber q. With
    ``γ² = q² − κ²`` and the ends' reflection factors R and S, the mode varies along x as
    ``(1 + R e^(−2γ x<)) (1 + S e^(−2γ (L − x>))) e^(−γ |x − start|) / 2γ (1 − R S e^(−2γL))``.
    """
    soft = [walls[tag].kind == "dirichlet" for tag in (BOTTOM, TOP)]
    shape = np.sin if soft[0] else np.cos

    def reflection(wall, gamma):
        if wall.kind == "impedance":
            return (gamma + 1j * k * wall.admittance) / (gamma - 1j * k * wall.admittance)
        return 1 if wall.kind == "neumann" else -1

    def exact(z):
        u, first = np.zeros(z.shape, dtype=complex), 0
        active = np.arange(len(z))
        while len(active):
            q = np.pi * (first + np.arange(BLOCK) + sum(soft) / 2)
            gamma = np.sqrt((q - k) * (q + k) + 0j)
            x, y = z[active, None].real, z[active, None].imag
            low, high = np.minimum(x, start), np.maximum(x, start)
            R, S = reflection(walls[LEFT], gamma), reflection(walls[RIGHT], gamma)
            along = (1 + R * np.exp(-2 * gamma * low)) * np.exp(-gamma * (high - low))
            along *= 1 + S * np.exp(-2 * gamma * (length - high))
            along /= 2 * gamma * (1 - R * S * np.exp(-2 * gamma * length))
            u[active] += (along * shape(q * y)) @ (np.where(q, 2, 1) * strength(q, shape))
            active, first = active[gamma[-1].real * (high - low)[:, 0] < DECAY], first + BLOCK
        return u

    return exact


def _length(rng):
    return uniform(rng, 0.6, 2, edge=(0.15, 6))


def _grid(rng, length):
    rows = pick(rng, [1, 2, 3, 5])
    columns = max(1, round(rows * length))
    return grid(
        np.linspace(0, length, columns + 1), np.linspace(0, 1, rows + 1), rng.random() < 0.6
    )


def duct(rng):
    """A hard duct, driven at one end by a step, a piston or a Gaussian given as a function."""
    k, length = maybe_lossy(rng, wavenumber(rng)), _length(rng)
    drive = pick(rng, ["step", "piston", "gaussian"])
    width = log_uniform(rng, 2e-3, 0.06 if drive == "gaussian" else 0.3)
    center = rng.uniform(*((6.5 * width, 1 - 6.5 * width) if drive == "gaussian" else (0.16, 0.84)))
    if drive == "step":
        center, width = center / 2, center

    def data(z, normal):
        y = z.imag - center
        if drive == "gaussian":
            return np.exp(-((y / width) ** 2))
        return 1.0 * ((y if drive == "step" else abs(y)) < width / 2)

    def strength(q, shape):
        if drive == "gaussian":
            return width * np.sqrt(np.pi) * np.exp(-((q * width / 2) ** 2)) * shape(q * center)
        return width * np.sinc(q * width / (2 * np.pi)) * shape(q * center)

    walls = {BOTTOM: Wall("neumann"), TOP: Wall("neumann"), LEFT: Wall("neumann", data=data)}
    walls[RIGHT] = Wall(pick(rng, [*WALL_KINDS, "impedance"]), admittance(rng))
    return Case(
        _grid(rng, length),
        {1: (k, 1.0)},
        walls,
        _modal_field(k, length, walls, 0.0, strength),
        {"k": k, "drive": drive, "width": width, "center": center, "walls": initials(walls)},
        least_tol=static_floor(k, walls),
        points=_lattice(rng, length),
    )


def _room(rng, k, length, walls, parameters, least_tol):
    """A point source anywhere, or close to one or two walls."""
    x, y = (
        pick(rng, [*rng.uniform(0.1, 0.9, 2), log_uniform(rng, 1e-3, 0.1, edge=(2e-4, 1e-3))])
        for _ in range(2)
    )
    x = length * round(x * POINTS) / POINTS
    return Case(
        _grid(rng, length),
        {1: (k, 1.0)},
        walls,
        _modal_field(k, length, walls, x, lambda q, shape: shape(q * y)),
        {"k": k, **parameters, "source": x + 1j * y, "walls": initials(walls)},
        source=x + 1j * y,
        least_tol=least_tol,
        points=_lattice(rng, length),
    )


def room(rng):
    """A point source between soft or hard walls; those at the ends may absorb."""
    k, length = maybe_lossy(rng, wavenumber(rng)), _length(rng)
    walls = {tag: Wall(pick(rng, WALL_KINDS[:2])) for tag in (BOTTOM, TOP)}
    walls |= {tag: Wall(pick(rng, WALL_KINDS), admittance(rng)) for tag in (LEFT, RIGHT)}
    return _room(rng, k, length, walls, {}, static_floor(k, walls))


def resonant_room(rng):
    """A point source in a lossless room, just off one of its eigenfrequencies."""
    length, detuning = (
        _length(rng),
        pick(rng, [-1, 1]) * log_uniform(rng, 1e-7, 1e-2, edge=(1e-10, 1e-7)),
    )
    walls = {tag: Wall(pick(rng, WALL_KINDS[:2])) for tag in (BOTTOM, TOP, LEFT, RIGHT)}
    across, along = (
        rng.integers(1, 4) + sum(walls[tag].kind == "dirichlet" for tag in pair) / 2
        for pair in ((BOTTOM, TOP), (LEFT, RIGHT))
    )
    k = np.pi * np.hypot(across, along / length) * (1 + detuning)
    return _room(rng, k, length, walls, {"detuning": detuning}, 10 * ROUNDOFF / abs(detuning))


def layers(rng):
    """An oblique wave through two to four flat layers, perhaps evanescent in some."""
    k, length, count = wavenumber(rng, 15), _length(rng), int(rng.integers(2, 5))
    thickness = np.array([log_uniform(rng, 0.03, 1, edge=(1e-4, 0.03)) for _ in range(count)])
    levels = np.cumsum([0, *thickness]) / thickness.sum()
    contrast = log_uniform(rng, 30, 1e4) if rng.at_edge() else pick(rng, [1, 5, 30])
    kappas = np.array([maybe_lossy(rng, k * log_uniform(rng, 0.5, 2.5)) for _ in range(count)])
    densities = [log_uniform(rng, 1 / contrast, contrast) for _ in range(count)]
    along = kappas[-1].real * rng.uniform(-0.95, 0.95)
    across = np.sqrt(kappas**2 - along**2 + 0j)

    # From the transmitted wave at the bottom upwards: u and ∂y u / ρ are continuous.
    states = [np.array([1, -1j * across[0] / densities[0]])]

    def profile(j, y):
        (u, flux), q, phase = states[j], across[j], across[j] * (y - levels[j])
        c, s, slope = np.cos(phase), np.sin(phase), flux * densities[j]
        return u * c + slope * s / q, slope * c - u * q * s

    for j in range(count - 1):
        states.append(np.array(profile(j, levels[j + 1])) / [1, densities[j]])

    def in_layer(j):
        def solution(z):
            (u, uy), wave = profile(j, z.imag), np.exp(1j * along * z.real)
            return u * wave, 1j * along * u * wave, uy * wave

        return solution

    def exact(z):
        u, layer = np.zeros(z.shape, dtype=complex), np.searchsorted(levels[1:-1], z.imag)
        for j in range(count):
            u[layer == j] = in_layer(j)(z[layer == j])[0]
        return u

    touching = {BOTTOM: 0, TOP: count - 1} | {s + j: j for s in (LEFT, RIGHT) for j in range(count)}
    kind = pick(rng, [None, *WALL_KINDS])
    walls = {t: manufactured_wall(rng, kappas[j], in_layer(j), kind) for t, j in touching.items()}
    xs = np.linspace(0, length, rng.integers(2, 6))
    return Case(
        grid(xs, levels, rng.random() < 0.5, list(range(1, count + 1))),
        dict(enumerate(zip(kappas, densities, strict=False), 1)),
        walls,
        exact,
        {"k": list(kappas), "densities": densities, "walls": initials(walls)},
        # A light layer between heavy ones floats: they hold its constant only by the contrast.
        least_tol=max(ROUNDOFF, static_floor(k, walls)) * max(densities) / min(densities)
        if contrast > 30
        else static_floor(k, walls),
        finest=np.diff(levels).min(),
    )
