"""Ground, ducts, gratings and layers, with sums of images, modes or plane waves as answers."""

import numpy as np
from scipy.special import hankel1, roots_legendre

from .case import (
    ROUNDOFF,
    Case,
    Wall,
    initials,
    log_uniform,
    manufactured_wall,
    maybe_lossy,
    pick,
    uniform,
    wavenumber,
)
from .geometry import Script
from .shapes import multipoles, outline

SIGNS = {"neumann": 1, "dirichlet": -1}


def _ridges(rng, start, end, height):
    """A zigzag between two points, on their left, without them."""
    count = rng.integers(1, 4)
    along = (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count
    normal = 1j * (end - start) / abs(end - start)
    return list(start + (end - start) * along + normal * height * rng.uniform(0.1, 1, count))


def _roots(k, alpha):
    """``√(κ² − α²)`` of the waves that leave or decay, also for α below the real axis."""
    beta = np.sqrt(k**2 - alpha**2 + 0j)
    return np.where((beta * (1 - 1j)).real < 0, -beta, beta)


def ground(rng):
    """A hole over a half-plane or in a quadrant, perhaps beside a bump."""
    k, script = maybe_lossy(rng, wavenumber(rng)), Script(size=pick(rng, [0.25, 0.5]))
    floor, side = pick(rng, list(SIGNS)), pick(rng, [None, None, *SIGNS])
    hole, _, clear = outline(rng, script, center := 0.4 + 0.4j, rng.uniform(0.15, 0.36))
    poles, bump = [center + clear * rng.uniform(-1, 1)], []
    if not side and rng.random() < 0.5:
        bump = [-0.8, -0.7 + rng.uniform(0.2, 0.4) * 1j, -0.2 + rng.uniform(0.2, 0.5) * 1j, -0.1]
        poles.append(-0.45 + 0.1j)
    free = multipoles(rng, k, poles)[1]

    def solution(z):
        total = 0
        for x, y in [(1, 1), (1, -1), (-1, 1), (-1, -1)][: 4 if side else 2]:
            sign = (SIGNS[side] if x < 0 else 1) * (SIGNS[floor] if y < 0 else 1)
            u, ux, uy = free(x * z.real + 1j * y * z.imag)
            total = total + sign * np.array([u, x * ux, y * uy])
        return total

    sky, end = pick(rng, ["dtn", "dtn", "pml"]), 1j if side else -1
    if sky == "dtn":
        top = script.path([1, 1j, -1][: 2 if side else 3], center=0)
    else:
        top = script.path([1, rng.uniform(0.8, 1.3) + 1j, *([] if side else [-1 + 0.8j]), end])
    walls = {script.wall(hole): manufactured_wall(rng, k, solution), script.tag(top): Wall(sky)}
    if side:
        rest = script.path([1j, 0, 1])
        level, walls[script.tag(rest[:1])] = rest[1:], Wall(side)
    elif bump:
        rest = script.path([-1, *bump, 1])
        level = [rest[0], rest[-1]]
        walls[script.tag(rest[1:-1])] = manufactured_wall(rng, k, solution)
    else:
        level = rest = script.path([-1, 1])
    walls[script.tag(level)] = Wall(floor)
    script.surface(1, [script.loop(top + rest), hole])
    parameters = {"k": k, "quadrant": bool(side), "walls": initials(walls)}
    return Case(script, {1: (k, 1.0)}, walls, lambda z: solution(z)[0], parameters, accuracy=1e-9)


def _channel(rng, k, alpha, shapes, sides):
    """A strip 0 < x < 1 with a jagged floor, and perhaps a second material below its cut.

    The field is that of a source under the floor, ``Σ shapes(x) exp(iβy)``, with what the
    interface reflects. ``sides(script, left, right)`` gives the walls on those curves.
    """
    script, height = Script(size=pick(rng, [0.25, 0.5])), log_uniform(rng, 0.05, 0.6, (1e-3, 2))
    level = height + log_uniform(rng, 0.02, 0.5, edge=(1e-3, 0.02))
    materials = {1: (k, 1.0)}
    if rng.random() < 0.5:
        materials[2] = (
            maybe_lossy(rng, abs(k) * uniform(rng, 0.5, 2, edge=(1e-2, 4))),
            log_uniform(rng, 0.2, 5, edge=(1e-6, 1e6)),
        )
    beyond, density = materials.get(2, materials[1])
    beta, gamma = _roots(k, alpha), _roots(beyond, alpha)
    weights = np.exp(1j * beta * rng.uniform(0.1, 0.4)) * shapes(rng.random())[0].conj()
    weights /= np.abs(beta) + 1
    r = (beta - gamma / density) / (beta + gamma / density) if 2 in materials else 0 * beta

    def solution(z):
        (phi, slope), y = shapes(z.real[:, None]), z.imag[:, None]
        below, above = np.minimum(y, level), np.maximum(y - level, 0)
        up, down = np.exp(1j * beta * below), r * np.exp(1j * beta * (2 * level - below))
        profile = weights * (up + down) * np.exp(1j * gamma * above)
        rise = weights * 1j * beta * (up - down)  # The floor, where it is needed, is below.
        return (phi * profile).sum(1), (slope * profile).sum(1), (phi * rise).sum(1)

    floor = script.path([0, *_ridges(rng, 0, 1, height), 1])
    right, left = script.path([1, 1 + 1j * level]), script.path([1j * level, 0])
    cut = script.path([1 + 1j * level, 1j * level])
    script.surface(1, [script.loop(floor + right + cut + left)])
    if 2 in materials:
        top = 1j * (level + log_uniform(rng, 0.02, 0.5, edge=(1e-3, 0.02)))
        loop = script.path([1 + 1j * level, 1 + top, top, 1j * level])
        script.surface(2, [script.loop([*loop, -cut[0]])])
        right, cut, left = right + loop[:1], loop[1:2], left + loop[2:]
    walls = {script.tag(floor): manufactured_wall(rng, k, solution), script.tag(cut): Wall("dtn")}
    walls |= sides(script, left, right)
    parameters = {"k": [own for own, _ in materials.values()], "walls": initials(walls)}
    parameters["density"] = density
    # The field has a slope of order κ, and a denser half-space holds its constant the more loosely.
    floor = ROUNDOFF * max(1, density) / min(abs(k), abs(beyond)) if rng.wide else 0.0
    return Case(
        script,
        materials,
        walls,
        lambda z: solution(z)[0],
        parameters,
        least_tol=floor,
        accuracy=1e-9,
    )


def _near_a_cut_off(rng, alpha):
    """A wavenumber; one time in four, within a thousandth or less of one of these."""
    if rng.random() < 0.75:
        return maybe_lossy(rng, max(wavenumber(rng), 0 if rng.wide else 0.1))
    cut_off = pick(rng, np.abs(alpha[(np.abs(alpha) > 0.1) & (np.abs(alpha) < 15)]))
    return cut_off * (1 + pick(rng, [-1, 1]) * log_uniform(rng, 1e-9, 1e-3, edge=(1e-12, 1e-9)))


def open_duct(rng):
    """Between hard or soft walls."""
    left, right = pick(rng, list(SIGNS)), pick(rng, list(SIGNS))
    alpha = np.pi * (np.arange(120) + [left, right].count("dirichlet") / 2)

    def shapes(x):
        phases = alpha * x - np.pi / 2 * (left == "dirichlet")
        return np.cos(phases), -alpha * np.sin(phases)

    def sides(script, first, second):
        return {script.tag(first): Wall(left), script.tag(second): Wall(right)}

    return _channel(rng, _near_a_cut_off(rng, alpha), alpha, shapes, sides)


def grating(rng):
    """Between periodic sides."""
    phase = pick(rng, [0.0, np.pi, *rng.uniform(-4, 4, 3)])
    alpha = phase + 2 * np.pi * np.arange(-60, 61)

    def shapes(x):
        return np.exp(1j * alpha * x), 1j * alpha * np.exp(1j * alpha * x)

    def sides(script, first, second):
        return {script.tag(first): Wall("periodic", partner=script.tag(second), phase=phase)}

    return _channel(rng, _near_a_cut_off(rng, alpha), alpha, shapes, sides)


def _over_layers(materials, thickness, source, z):
    """A point source at y > 0 over a slab and a half-space, by Sommerfeld's integral."""
    (k0, k1, k2), (rho0, rho1, rho2) = zip(*materials, strict=True)
    # The path dips below the poles and branch points, and ends where the integrand has died out.
    reach = 2 * max(map(abs, (k0, k1, k2)))
    edges = np.concatenate([np.linspace(0, reach, 200), reach + np.geomspace(1e-3, 400, 250)])
    t, w = roots_legendre(12)
    s = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + t) / 2).ravel()
    dip, inside = min(1, reach / 4), s < reach
    alpha = s - 1j * dip * np.sin(np.pi * s / reach) * inside
    slope = 1 - 1j * dip * np.pi / reach * np.cos(np.pi * s / reach) * inside
    b0, b1, b2 = (_roots(k, alpha) for k in (k0, k1, k2))
    weights = 0.5j / np.pi * (np.diff(edges)[:, None] * w / 2).ravel() * slope / b0
    upper = (b0 / rho0 - b1 / rho1) / (b0 / rho0 + b1 / rho1)
    lower = (b1 / rho1 - b2 / rho2) / (b1 / rho1 + b2 / rho2)
    echo = lower * np.exp(2j * b1 * thickness)
    entering = (1 + upper) / (1 + upper * echo)

    def at(point):
        y, direct = point.imag, 0
        if y > 0:
            profile = (upper + echo) / (1 + upper * echo) * np.exp(1j * b0 * y)
            direct = 0.25j * hankel1(0, k0 * abs(point - source))
        else:
            depth, further = min(-y, thickness), max(-y - thickness, 0)
            profile = np.exp(1j * b1 * depth) + lower * np.exp(1j * b1 * (2 * thickness - depth))
            profile *= entering * np.exp(1j * b2 * further)
        waves = np.exp(1j * b0 * source.imag) * np.cos(alpha * (point - source).real)
        return direct + weights @ (profile * waves)

    return np.array([at(point) for point in z])


def substrate(rng):
    """A point source over a slab on a half-space, in a PML whose corners may be cut off."""
    k, script = max(wavenumber(rng, most=15), 0.05), Script(size=pick(rng, [0.3, 0.6]))
    materials = {1: (k, 1.0)}
    for tag in (2, 3):
        materials[tag] = (
            maybe_lossy(rng, k * rng.uniform(0.6, 2)),
            log_uniform(rng, 0.3, 3, edge=(1e-4, 1e4)),
        )
    thickness, (top, bottom) = (
        log_uniform(rng, 0.03, 0.4, edge=(1e-3, 0.03)),
        rng.uniform(0.2, 0.7, 2),
    )
    lean, low = pick(rng, [0, 0, rng.uniform(0.05, 0.4)]), -1j * thickness
    roof = script.path([1, 1 - lean + 1j * top, lean - 1 + 1j * top, -1])
    upper, lower = script.path([-1, 1]), script.path([low - 1, low + 1])
    left, right = script.path([-1, low - 1]), script.path([low + 1, 1])
    base = script.path([low - 1, low - 1 - 1j * bottom, low + 1 - lean - 1j * bottom, low + 1])
    for tag, curves in enumerate(
        [roof + upper, left + lower + right + [-upper[0]], [*base, -lower[0]]], 1
    ):
        script.surface(tag, [script.loop(curves)])
    source = complex(rng.uniform(-0.55, 0.55), top * rng.uniform(0.4, 0.9))
    x, y = rng.random((2, 300))
    points = (1 - lean) * (2 * x - 1) + 1j * (top - y * (top + thickness + bottom))
    return Case(
        script,
        materials,
        {script.tag(roof + left + base + right): Wall("pml")},
        lambda z: _over_layers(materials.values(), thickness, source, z),
        {"k": [own for own, _ in materials.values()], "thickness": thickness, "lean": lean},
        source=source,
        accuracy=1e-9,
        points=points,
    )
