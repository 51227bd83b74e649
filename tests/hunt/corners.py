"""Singular fields ``J_ν(κr) Φ(θ)`` at the tip of a wedge, and where densities meet."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import jv, jvp

from .case import (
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
from .geometry import Cells


def _transfer(nu, angle, density):
    """The matrix that carries ``(Φ, Φ' / νρ)`` through an angle, where ``Φ'' = −ν²Φ``."""
    c, s = np.cos(nu * angle), np.sin(nu * angle)
    return np.moveaxis(np.array([[c, density * s], [-s / density, c]]), (0, 1), (-2, -1))


def _fan(rng, k, nu, rays, densities, state, closed):
    """The cells, outer walls and field of the sectors between ``rays``, from Φ on the first.

    Unless ``closed``, the first ray has the facet tag 1 and the last 2.
    """
    pieces, angles, tags = [], [0.0], []
    for tag, ((start, end), density) in enumerate(zip(pairwise(rays), densities, strict=False), 1):
        pieces.append((state[0], density * state[1]))
        state = _transfer(nu, end - start, density) @ state
        count = int((end - start) / 1.6) + 1
        angles += list(np.linspace(start, end, count + 1)[1:])
        tags += [tag] * count
    pieces, size = np.array(pieces), abs(jv(nu, min(abs(k), nu + 1)))

    def angular(theta, sector):
        (a, b), phase = pieces[sector].T / size, nu * (theta - rays[sector])
        return a * np.cos(phase) + b * np.sin(phase), nu * (b * np.cos(phase) - a * np.sin(phase))

    def exact(z):
        theta = np.angle(z) % (2 * np.pi)
        return jv(nu, k * abs(z)) * angular(theta, np.searchsorted(rays[1:-1], theta))[0]

    def near(middle, sector):
        """The field with its gradient, continued smoothly past the ends of one outer wall."""

        def solution(z):
            r, theta = abs(z), middle + np.angle(z * np.exp(-1j * middle))
            (phi, slope), radial = angular(theta, sector), jv(nu, k * r)
            ur, ut = k * jvp(nu, k * r) * phi, radial * slope / r
            c, s = np.cos(theta), np.sin(theta)
            return radial * phi, c * ur - s * ut, s * ur + c * ut

        return solution

    count = len(tags)
    ring = [*range(1, count + 1), 1 if closed else count + 1]
    points = [0, *(rng.uniform(0.7, 1) * np.exp(1j * angle) for angle in angles[: max(ring)])]
    edges = {edge: 10 + n for n, edge in enumerate(pairwise(ring))}
    edges |= {} if closed else {(0, ring[0]): 1, (0, ring[-1]): 2}
    cells = Cells(points, [(0, a, b) for a, b in pairwise(ring)], tags, edges)
    for _ in range(pick(rng, [0, 1, 1, 2])):
        cells = cells.refined()
    kind = pick(rng, [None, *WALL_KINDS])
    walls = {
        10 + n: manufactured_wall(rng, k, near((start + end) / 2, tags[n] - 1), kind)
        for n, (start, end) in enumerate(pairwise(angles))
    }
    return cells, walls, exact, angular


def wedge(rng):
    """A wedge or a slit, with any pair of walls. On an impedance wall the field has no slope."""
    k, kinds = maybe_lossy(rng, wavenumber(rng, 20)), [pick(rng, WALL_KINDS) for _ in range(2)]
    opening = np.pi * pick(
        rng, [1, 1.5, 2, uniform(rng, 0.2, 2, edge=(0.02, 0.2)), rng.uniform(1, 2)]
    )
    soft = [kind == "dirichlet" for kind in kinds]
    nu = np.pi / opening * (1 if soft[0] == soft[1] else 0.5)
    state = np.array([0.0, 1.0] if soft[0] else [1.0, 0.0])
    cells, outer, exact, angular = _fan(rng, k, nu, np.array([0, opening]), [1.0], state, False)

    def side(kind, theta):
        if kind != "impedance":
            return Wall(kind)
        y, phi = admittance(rng), angular(theta, 0)[0]
        return Wall(kind, y, lambda z, normal: -1j * k * y * phi * jv(nu, k * abs(z)))

    walls = {1: side(kinds[0], 0.0), 2: side(kinds[1], opening), **outer}
    parameters = {"k": k, "opening/pi": opening / np.pi, "nu": nu, "walls": initials(walls)}
    return Case(cells, {1: (k, 1.0)}, walls, exact, parameters, least_tol=static_floor(k, walls))


def junction(rng):
    """Sectors of one wavenumber and alternating densities, with their most singular mode."""
    k, count = maybe_lossy(rng, wavenumber(rng, 15)), pick(rng, [2, 3, 4, 4, 6])
    trials, crossings = np.linspace(1e-3, 3, 6000), []

    def round_trip(nu):
        matrix = np.eye(2)
        for angle, density in zip(np.diff(rays), densities, strict=False):
            matrix = _transfer(nu, angle, density) @ matrix
        return matrix

    def mismatch(nu):
        """Zero where Φ is periodic, since the round trip has determinant 1."""
        return np.trace(round_trip(nu), axis1=-2, axis2=-1) - 2

    while not len(crossings):
        widths = np.ones(4) if count == 4 and rng.random() < 0.5 else rng.uniform(1, 3, count)
        rays = 2 * np.pi * np.cumsum([0, *widths]) / widths.sum()
        contrast = log_uniform(rng, 1.5, 1e3, edge=(1.001, 1e6))
        densities = [contrast ** (n % 2 if count != 3 else n / 2) for n in range(count)]
        crossings = np.flatnonzero(np.diff(np.sign(mismatch(trials))))
    nu = brentq(mismatch, *trials[crossings[0] :][:2], xtol=1e-16, rtol=1e-15)
    _, (_, defect), vectors = np.linalg.svd(round_trip(nu) - np.eye(2))
    cells, walls, exact, _ = _fan(rng, k, nu, rays, densities, vectors[-1], True)
    materials = {tag: (k, density) for tag, density in enumerate(densities, 1)}
    parameters = {"k": k, "sectors": count, "contrast": contrast, "nu": nu}
    floor = max(static_floor(k, walls), 10 * contrast * defect)
    return Case(
        cells, materials, walls, exact, parameters | {"walls": initials(walls)}, least_tol=floor
    )
