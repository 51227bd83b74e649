"""Circular cylinders in the open, by Bessel series and Graf's addition theorem."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jn_zeros, jv, jvp

from .case import (
    ROUNDOFF,
    WALL_KINDS,
    Case,
    Wall,
    admittance,
    direction,
    log_uniform,
    maybe_lossy,
    pick,
    uniform,
    wavenumber,
)
from .geometry import Script

LARGEST_HANKEL = 1e250  # series stop here, short of overflow


@dataclass
class Cylinder:
    """Rising ``radii``, and inside each a ``(κ, ρ)``; the first may be a `Wall` instead."""

    center: complex
    radii: list
    fills: list

    def response(self, k, n):
        """For each ring from the core out, the (A, B) of ``A J_n(κr) + B H_n(κr) / H_n(κa)``.

        Here a is the ring's inner radius. The last ring is the exterior, where A is 1.
        """
        media, core, a = [*self.fills[1:], (k, 1.0)], self.fills[0], self.radii[0]
        if isinstance(core, Wall):
            kappa, rho = media[0]
            robin = -1j * kappa * core.admittance / rho if core.kind == "impedance" else 0
            state = (0, 1) if core.kind == "dirichlet" else (1, robin)
            u, flux = (value / hankel1(n, kappa * a) for value in state)
            rings = [(0 * u, 0 * u)]
        else:
            u, flux = jv(n, core[0] * a), core[0] * jvp(n, core[0] * a) / core[1]
            rings = [(1 + 0 * u, 0 * u)]
        for a, b, (kappa, rho) in zip(self.radii, [*self.radii[1:], None], media, strict=False):
            h, wronskian = hankel1(n, kappa * a), 2j / (np.pi * a)
            A = (u * kappa * h1vp(n, kappa * a) - rho * flux * h) / wronskian
            B = rho * flux * (jv(n, kappa * a) * h) - u * (kappa * jvp(n, kappa * a) * h)
            B = B / wronskian
            rings.append((A, B))
            if b is not None:
                u = A * jv(n, kappa * b) + B * (hankel1(n, kappa * b) / h)
                flux = kappa * (A * jvp(n, kappa * b) + B * (h1vp(n, kappa * b) / h)) / rho
        return [(regular / A, outgoing / A) for regular, outgoing in rings]


def _sum(coefficients, radial, z):
    """``Σ c_n R_n exp(inθ)`` for n = −N…N, from R_0…R_N, where ``R_−n = (−1)ⁿ R_n``."""
    top, turn = len(coefficients) // 2, np.exp(1j * np.angle(z))
    total, power = coefficients[top] * next(radial), 1
    for n in range(1, top + 1):
        power = power * turn
        angular = coefficients[top + n] * power + (-1) ** n * coefficients[top - n] * power.conj()
        total = total + next(radial) * angular
    return total


def _hankels(x):
    """H_0, H_1, … by the upward recurrence, which is stable for them."""
    this, following, n = hankel1(0, x), hankel1(1, x), 1
    while True:
        yield this
        this, following, n = following, 2 * n / x * following - this, n + 1


def _bessels(x, top):
    """J_0…J_top, from the continued fraction of ``J_n / J_n−1``."""
    ratio, ratios = 0, {}
    for n in range(top + 20 + int(np.abs(x).max(initial=0)), 0, -1):
        ratios[n] = ratio = x / (2 * n - x * ratio)
    j0, j1 = jv(0, x), jv(1, x)
    yield j0
    value = np.where(abs(j0) > abs(j1), j0 * ratios[1], j1)
    for n in range(2, top + 2):
        yield value
        value = value * ratios[n]


def _orders(k, cylinders):
    """Enough orders for sources a radius away, or as many as do not overflow."""
    sizes = [abs(k) * a for c in cylinders for a in c.radii]
    for c in cylinders:
        sizes += [abs(f[0]) * a for f in c.fills if not isinstance(f, Wall) for a in c.radii]
    gaps = [abs(k * (c.center - d.center)) for c, d in permutations(cylinders, 2)]
    top = int(1.2 * max(sizes)) + 36
    while not (
        abs(hankel1(top + 1, min(sizes))) < LARGEST_HANKEL
        and all(abs(hankel1(2 * top, gap)) < LARGEST_HANKEL for gap in gaps)
    ):
        top -= 1
    return np.arange(-top, top + 1)


def _graf(k, shift, n, m):
    """The factor of ``J_n exp(inθ)`` in ``H_m exp(imθ)``, when the origin moves by ``shift``."""
    top = np.abs(m - n).max()
    orders = np.arange(-top, top + 1)
    return (hankel1(orders, k * abs(shift)) * np.exp(1j * orders * np.angle(shift)))[m - n + top]


def scattering(k, cylinders, towards, source):
    """The total field, and the relative size of the last terms of its series."""
    n = _orders(k, cylinders)
    responses = [c.response(k, n) for c in cylinders]
    scales = [hankel1(n, k * c.radii[-1]) for c in cylinders]

    def incident(z):
        if source is None:
            return np.exp(1j * k * (z * np.exp(-1j * towards)).real)
        return 0.25j * hankel1(0, k * abs(z - source))

    def expansion(center):
        if source is None:
            return incident(center) * np.exp(1j * n * (np.pi / 2 - towards))
        return 0.25j * _graf(k, center - source, n, 0)

    count, arriving = len(cylinders), np.array([expansion(c.center) for c in cylinders])
    coupling = np.zeros((count, len(n), count, len(n)), dtype=complex)
    for i, j in permutations(range(count), 2):
        shift = cylinders[i].center - cylinders[j].center
        coupling[i, :, j] = _graf(k, shift, n[:, None], n) / scales[j]
    coupling = coupling.reshape(arriving.size, -1)
    reflection = np.concatenate([rings[-1][1] for rings in responses])
    matrix = np.eye(arriving.size) - reflection[:, None] * coupling
    leaving = np.linalg.solve(matrix, reflection * arriving.ravel())
    arriving += (coupling @ leaving).reshape(count, -1)
    leaving = leaving.reshape(count, -1)

    def exact(z):
        u, outside = np.zeros(z.shape, dtype=complex), np.ones(z.shape, dtype=bool)
        for c, rings, weights in zip(cylinders, responses, arriving, strict=False):
            for ring, (fill, (A, B)) in enumerate(zip(c.fills, rings, strict=False)):
                if isinstance(fill, Wall):
                    continue
                here = outside & (abs(z - c.center) < c.radii[ring])
                w, outside = z[here] - c.center, outside & ~here
                u[here] = _sum(weights * A, _bessels(fill[0] * abs(w), n[-1]), w)
                if ring:
                    scale = hankel1(n, fill[0] * c.radii[ring - 1])
                    u[here] += _sum(weights * B / scale, _hankels(fill[0] * abs(w)), w)
        u[outside] = incident(z[outside])
        for c, weights, scale in zip(cylinders, leaving, scales, strict=False):
            w = z[outside] - c.center
            u[outside] += _sum(weights / scale, _hankels(k * abs(w)), w)
        return u

    return exact, np.abs(leaving[:, [0, -1]]).max() / np.abs(leaving).max()


def _case(rng, k, cylinders, parameters, least_tol=0.0):
    """The cylinders in the unit circle, lit by a plane wave or by a point inside or beyond it."""
    towards, source = rng.uniform(0, 2 * np.pi), None
    if np.imag(k) or rng.random() < 0.4:
        towards = None
        while source is None or any(abs(source - c.center) < 2 * c.radii[-1] for c in cylinders):
            source = pick(rng, [rng.uniform(0, 0.95), rng.uniform(1.2, 3)]) * direction(rng)
    script = Script(size=pick(rng, [0.25, 0.5, 0.8]))
    outer = script.circle(0, 1)
    materials, walls, holes = {1: (k, 1.0)}, {script.wall(outer): Wall("dtn")}, []
    for c in cylinders:
        inner = []
        for radius, fill in zip(c.radii, c.fills, strict=False):
            loop = script.circle(c.center, radius, pick(rng, [np.inf, radius]))
            if isinstance(fill, Wall):
                walls[script.wall(loop)] = fill
            else:
                materials[loop] = fill
                script.surface(loop, [loop, *inner])
            inner = [loop]
        holes += inner
    script.surface(1, [outer, *holes])
    exact, tail = scattering(k, cylinders, towards, source)
    parameters = {"k": k, **parameters, "source": "plane" if source is None else source}
    finest = min(np.diff([0, *c.radii]).min() for c in cylinders)
    return Case(
        script,
        materials,
        walls,
        exact,
        parameters,
        towards,
        source,
        least_tol,
        accuracy=10 * tail,
        finest=finest,
    )


def _wall(rng):
    return Wall(pick(rng, WALL_KINDS), admittance(rng))


def _medium(rng, k):
    """A fluid or a dielectric; at the edge also a metal, or a porous absorber."""
    if rng.at_edge():
        density = log_uniform(rng, 0.1, 30) * np.exp(1j * (np.pi - log_uniform(rng, 1e-3, 3)))
        kappa = abs(k) * np.sqrt(density)
        return kappa * min(1, 10 / kappa.imag), density
    density = pick(
        rng, [1.0, log_uniform(rng, 0.2, 5), log_uniform(rng, 1e-3, 1e3, edge=(1e-9, 1e9))]
    )
    index = log_uniform(rng, 0.4, 3, edge=(1e-3, max(3, min(1e3, 60 / abs(k)))))
    return maybe_lossy(rng, abs(k) * index), density


def _describe(fills):
    return [fill.kind if isinstance(fill, Wall) else fill for fill in fills]


def disk(rng):
    """A soft, hard, impedance or penetrable disk."""
    k, radius = maybe_lossy(rng, wavenumber(rng)), rng.uniform(0.1, 0.6)
    center = rng.uniform(0, 0.85 - radius) * direction(rng)
    fills = [pick(rng, [_wall(rng), _medium(rng, k)])]
    parameters = {"radius": radius, "fills": _describe(fills)}
    return _case(rng, k, [Cylinder(center, [radius], fills)], parameters)


def coated(rng):
    """Such a disk under a coat."""
    k, radius = wavenumber(rng, 15), rng.uniform(0.25, 0.6)
    center = rng.uniform(0, 0.85 - radius) * direction(rng)
    radii = [
        radius * (1 - log_uniform(rng, 3e-4, 0.08) if rng.at_edge() else rng.uniform(0.3, 0.92)),
        radius,
    ]
    fills = [pick(rng, [_wall(rng), _medium(rng, k)]), _medium(rng, k)]
    parameters = {"radii": radii, "fills": _describe(fills)}
    return _case(rng, k, [Cylinder(center, radii, fills)], parameters)


def wire(rng):
    """A very thin disk, most often soft."""
    k, radius = wavenumber(rng, 12), log_uniform(rng, 1e-6, 1e-2, edge=(1e-8, 1e-6))
    fills = [pick(rng, [Wall("dirichlet"), Wall("dirichlet"), _wall(rng), _medium(rng, k)])]
    cylinder = Cylinder(rng.uniform(0, 0.6) * direction(rng), [radius], fills)
    return _case(rng, k, [cylinder], {"radius": radius, "fills": _describe(fills)})


def cluster(rng):
    """Two to four disks."""
    k, count, cylinders = wavenumber(rng, 15), rng.integers(2, 5), []
    spacing = 1 + log_uniform(rng, 0.02, 0.4) if rng.at_edge() else 1.4
    while len(cylinders) < count:
        center, radius = rng.uniform(0, 0.68) * direction(rng), rng.uniform(0.05, 0.2)
        if all(abs(center - c.center) > spacing * (radius + c.radii[0]) for c in cylinders):
            cylinders.append(Cylinder(center, [radius], [pick(rng, [_wall(rng), _medium(rng, k)])]))
    return _case(rng, k, cylinders, {"fills": _describe([c.fills[0] for c in cylinders])})


def resonator(rng):
    """A dielectric disk within a few line widths of a whispering-gallery mode."""
    index, order, radius = (
        uniform(rng, 2, 3.5, edge=(3.5, 10)),
        int(rng.integers(3, 14)),
        rng.uniform(0.4, 0.7),
    )

    def determinant(x):
        inner = index * jvp(order, index * x)
        return inner - jv(order, index * x) * h1vp(order, x) / hankel1(order, x)

    pole = newton(determinant, jn_zeros(order - 1, 1)[0] / index + 0j, tol=1e-13, maxiter=100)
    quality = pole.real / max(2 * abs(pole.imag), 1e-16)
    k = (pole.real + pick(rng, [0, 1, 10]) * rng.normal() * pole.imag) / radius
    cylinder = Cylinder(rng.uniform(0, 0.15) * direction(rng), [radius], [(index * k, 1.0)])
    parameters = {"index": index, "order": order, "Q": quality}
    return _case(rng, k, [cylinder], parameters, 10 * ROUNDOFF * quality)
