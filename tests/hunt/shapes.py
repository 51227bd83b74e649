"""Polygons, splines and ellipses, with sums of Hankel functions as manufactured fields."""

import numpy as np
from scipy.special import hankel1

from .case import (
    Case,
    Wall,
    direction,
    initials,
    log_uniform,
    manufactured_wall,
    maybe_lossy,
    pick,
    static_floor,
    wavenumber,
)
from .geometry import Script


def outline(rng, script, center, radius):
    """A loop within ``radius`` of the centre, its kind, and the radius of a disk well inside it."""
    kind = pick(rng, ["polygon", "polygon", "spline", "ellipse"])
    if kind == "ellipse":
        aspect = log_uniform(rng, 1.1, 6, edge=(6, 50))
        return script.ellipse(center, radius * direction(rng), aspect), kind, 0.7 * radius / aspect
    if kind == "spline":
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        lobes = rng.uniform(0.05, 0.2) * np.cos(rng.integers(2, 5) * angles + rng.uniform(0, 6))
        knots = center + radius * (0.8 + lobes) * np.exp(1j * angles)
        return script.spline(knots), kind, 0.4 * radius
    count = rng.integers(3, 9)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.15, 0.15, count)) / count
    vertices = radius * rng.uniform(0.45, 1, count) * np.exp(1j * angles)
    sides = np.roll(vertices, -1) - vertices
    clearance = ((vertices.conj() * sides).imag / abs(sides)).min()
    return script.polygon(center + vertices), kind, 0.7 * clearance


def multipoles(rng, k, positions):
    """A monopole or a dipole at each position, each of size about 1: u, and u with its gradient."""
    terms = [(at, rng.integers(2), direction(rng)) for at in positions]

    def exact(z, shift=0):
        u = 0
        for at, m, weight in terms:
            n, scale = m + shift, weight / hankel1(m, k * max(abs(at), 0.5))
            u = u + scale * hankel1(n, k * abs(z - at)) * np.exp(1j * n * np.angle(z - at))
        return u

    def solution(z):
        below, above = exact(z, -1), exact(z, 1)
        return exact(z), k * (below - above) / 2, 1j * k * (below + above) / 2

    return exact, solution


def _walls(rng, script, loop, kind, k, solution):
    tags = script.walls(loop) if kind == "polygon" and rng.random() < 0.5 else [script.wall(loop)]
    return {tag: manufactured_wall(rng, k, solution) for tag in tags}


def obstacle(rng):
    """One or two holes that radiate through a DtN circle."""
    k, script = maybe_lossy(rng, wavenumber(rng)), Script(size=pick(rng, [0.25, 0.5]))
    axis = direction(rng)
    places = pick(rng, [[(0.2 * axis, 0.6)], [(0.45 * axis, 0.35), (-0.45 * axis, 0.3)]])
    outer, holes, positions = script.circle(0, 1), [], []
    for center, radius in places:
        loop, kind, clear = outline(rng, script, center, radius)
        holes.append((loop, kind))
        positions.append(center + clear * rng.random() * direction(rng))
    (exact, solution), walls = multipoles(rng, k, positions), {script.wall(outer): Wall("dtn")}
    for loop, kind in holes:
        walls |= _walls(rng, script, loop, kind, k, solution)
    script.surface(1, [outer, *(loop for loop, _ in holes)])
    parameters = {"k": k, "holes": [kind for _, kind in holes], "walls": initials(walls)}
    return Case(script, {1: (k, 1.0)}, walls, exact, parameters)


def enclosure(rng):
    """A closed wall, with sources outside it and perhaps in a hole."""
    k, script = maybe_lossy(rng, wavenumber(rng)), Script(size=pick(rng, [0.2, 0.5, 1.0]))
    loop, kind, clear = outline(rng, script, 0, 1)
    loops = [(loop, kind)]
    positions = [
        (1 + log_uniform(rng, 0.05, 2, edge=(5e-3, 0.05))) * direction(rng) for _ in range(2)
    ]
    if rng.random() < 0.4:
        loops.append(outline(rng, script, 0, 0.8 * clear)[:2])
        positions.append(0)
    (exact, solution), walls = multipoles(rng, k, positions), {}
    for loop, kind in loops:
        walls |= _walls(rng, script, loop, kind, k, solution)
    script.surface(1, [loop for loop, _ in loops])
    parameters = {"k": k, "outlines": [kind for _, kind in loops], "walls": initials(walls)}
    floor = static_floor(k, walls)
    return Case(script, {1: (k, 1.0)}, walls, exact, parameters, least_tol=floor)
