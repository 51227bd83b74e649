"""Walls, interfaces and thin layers that guide waves much shorter than those of the medium.

Each family is a stack that carries a surface wave of about a drawn wavenumber q. The stack lies on
a disk in the open, round a room, or at the end of a duct or a periodic cell. Half of the stacks are
then tuned, so that a whole number of those waves fits along the face.
"""

import warnings
from itertools import pairwise

import numpy as np
from scipy.optimize import newton
from scipy.special import roots_legendre

from .case import ROUNDOFF, Case, Wall, direction, log_uniform, pick, static_floor
from .geometry import Script, grid
from .stacks import Flat, Round, Stack, mismatch, response, total_field

DECAY = 32  # A series ends where its terms have decayed by exp(−DECAY).
POSITIONS = 48  # The error is measured at this many points on each level.
MARGIN = 10  # No tol is asked below this times what rounding does to the answer.


def _metal(k, permittivity, loss, thickness):
    permittivity = permittivity + 1j * loss * abs(permittivity)
    return k * np.sqrt(permittivity), permittivity, thickness


def _reactive_wall(susceptance, loss):
    return Wall("impedance", (loss - 1j) * susceptance)


def _surface_wavenumber(rng, k):
    return 1.2 * k + log_uniform(rng, 6, 100, edge=(100, 400))


def _loss(rng):
    return log_uniform(rng, 1e-6, 1e-1, edge=(1e-9, 1e-6))


def _positions(rng):
    """Points in (0, 1), even but not regular, so that no order is zero at all of them."""
    return (np.arange(POSITIONS) + rng.uniform(0.2, 0.8, POSITIONS)) / POSITIONS


def _thickness(rng, q):
    return float(np.clip(log_uniform(rng, 0.05, 2, edge=(3e-3, 0.05)) / q, 1e-4, 0.05))


def reactive(rng):
    """An impedance wall whose admittance is all but imaginary."""

    def design(k, q):
        return np.sqrt(q**2 - k**2) / k, lambda x, loss: Stack(k, [], _reactive_wall(x, loss))

    return _guide(rng, design)


def plasmon(rng):
    """A thick metal whose density is near −1."""
    wall, depth = Wall(pick(rng, ["dirichlet", "neumann"])), rng.uniform(0.15, 0.25)

    def design(k, q):
        return k**2 / (q**2 - k**2), lambda x, loss: Stack(
            k, [_metal(k, -1 - x, loss * min(x, 1), depth)], wall
        )

    return _guide(rng, design, solid=True)


def film(rng):
    """A thin metal film on a dielectric, with its even or its odd plasmon."""
    glass, branch = pick(rng, [1.0, rng.uniform(1, 4)]), pick(rng, [-1, -1, 1])

    def design(k, q):
        d = _thickness(rng, q)
        middle = (1 + glass) / (2 * np.tanh(q * d))
        below = (k * np.sqrt(glass), glass, 0.15)
        return middle - branch * np.sqrt(middle**2 - glass), lambda x, loss: Stack(
            k, [_metal(k, -x, loss, d), below], Wall("impedance")
        )

    return _guide(rng, design, solid=True)


def gap(rng):
    """A thin dielectric gap between a thick metal and a cover of the same metal."""

    def design(k, q):
        d, cover = _thickness(rng, q), min(rng.uniform(0.5, 3) / q, 0.06)
        return 1 / np.tanh(q * d / 2), lambda x, loss: Stack(
            k,
            [_metal(k, -x, loss, cover), (k, 1.0, d), _metal(k, -x, loss, 0.12)],
            Wall("neumann"),
        )

    return _guide(rng, design, solid=True)


def coating(rng):
    """A thin layer on a hard or soft wall: of a negative density, or slow and of any density."""
    kind, density = pick(rng, ["dirichlet", "neumann"]), log_uniform(rng, 1e-3, 1e3)

    def negative(k, q):
        d = _thickness(rng, q)
        start = np.tanh(q * d) ** (1 if kind == "neumann" else -1)
        return start, lambda x, loss: Stack(k, [_metal(k, -x, loss, d)], Wall(kind))

    def slow(k, q):
        # A thinner one would be thousands of its own wavelengths long, and take minutes.
        d = max(_thickness(rng, q), 0.01)
        phase = np.arctan(np.sqrt(density * q * d)) + np.pi / 2 * (kind == "dirichlet")
        return np.hypot(q, phase / d), lambda x, loss: Stack(
            k, [(x * (1 + 1j * loss), density, d)], Wall(kind)
        )

    return _guide(rng, pick(rng, [negative, slow]))


def lining(rng):
    """A thin light layer on a reactive wall, whose wave is shorter than that of the bare wall."""
    density = log_uniform(rng, 1e-3, 0.3, edge=(1e-6, 1e3))

    def design(k, q):
        d = _thickness(rng, q)
        start = q / k * (np.tanh(q * d) + density) / (1 + density * np.tanh(q * d))
        return start, lambda x, loss: Stack(k, [(k, density, d)], _reactive_wall(x, loss))

    return _guide(rng, design)


def slot(rng):
    """A closed narrow duct with a reactive floor, driven by a smooth bump of velocity on its roof.

    The roof shortens the floor's wave: ``γ tanh(γ height) = κ |Y|``, where ``γ² = q² − κ²``.
    """
    k, shape = log_uniform(rng, 0.5, 10, edge=(1e-3, 0.5)), Flat(None, rng.uniform(0.05, 0.95))
    q, tuned = _surface_wavenumber(rng, k), rng.random() < 0.5
    q = np.pi * np.ceil(q / np.pi) if tuned else q
    height, decay = max(_thickness(rng, q), 1e-3), np.sqrt(q**2 - k**2)
    wall = _reactive_wall(decay * np.tanh(decay * height) / k, _loss(rng))
    width = np.clip(log_uniform(rng, 0.5, 25) / q, 0.005, 0.5)
    count, ratio = int((3 * q + DECAY / width) / np.pi) + 10, np.exp(-np.pi * width)

    def data(z, normal):
        """Poisson's kernel and its image in a side, whose order n has the weight ``ratio**n``."""
        angles = np.pi * (z.real - shape.foot), np.pi * (z.real + shape.foot)
        kernels = (1 / ((1 - ratio) ** 2 + 4 * ratio * np.sin(a / 2) ** 2) for a in angles)
        return (1 - ratio**2) / 2 * sum(kernels)

    def field(stack):
        admittance, profile = response(shape, stack, count, levels)
        return profile * ratio ** np.arange(count) / admittance @ shape.shapes(count, xs)

    (levels, weights), xs = _levels([0, -height], q), _positions(rng)
    stack = Stack(k, [(k, 1.0, height)], wall)
    u, nudged = field(stack), field(stack.nudged(ROUNDOFF))
    walls = {1: wall, 2: Wall("neumann", data=data), 11: Wall("neumann"), 21: Wall("neumann")}
    parameters = {"k": k, "tuned": "yes" if tuned else "no", "q": q, "height": height}
    floor = ROUNDOFF / wall.admittance.real * abs(wall.admittance) if tuned else 0.0
    return Case(
        grid(np.linspace(0, 1, rng.integers(2, 12)), [-height, 0], rng.random() < 0.5),
        {1: (k, 1.0)},
        walls,
        lambda z: u.ravel(),
        parameters | {"width": width, "wall": wall.admittance},
        least_tol=max(MARGIN * np.linalg.norm(nudged - u) / np.linalg.norm(u), floor),
        points=(xs + 1j * levels[:, None]).ravel(),
        weights=np.repeat(weights, POSITIONS),
        finest=height,
    )


def _tuned(shape, build, start, count):
    """The parameter near ``start`` at which a bound order resonates; None if the search fails."""
    stack = build(start, 0.0)
    bound = abs(shape.lengthwise(count)) > 1.1 * abs(stack.k)
    order = np.where(bound, abs(mismatch(shape, stack, count)), np.inf).argmin()

    def residual(logarithm):
        x = start * np.exp(np.clip(logarithm, -2, 2))
        return mismatch(shape, build(x, 0.0), order + 1)[-1].real

    with warnings.catch_warnings(action="ignore"):
        root = newton(residual, 0.0, x1=1e-4, tol=1e-11, maxiter=20, disp=False)
    return start * np.exp(root) if abs(root) < 2 and abs(residual(root)) < 1e-8 else None


def _levels(bounds, q):
    """Falling Gauss points and their weights, graded to the scale 1 / q at each of the bounds."""
    edges = set(bounds)
    for low, high in pairwise(sorted(bounds)):
        steps = 3.0 ** np.arange(8) / q
        steps = steps[steps < 0.4 * (high - low)]
        edges |= {*(low + steps), *(high - steps), (low + high) / 2}
    edges, (t, w) = np.array(sorted(edges))[::-1], roots_legendre(2)
    widths = -np.diff(edges)[:, None]
    return (edges[:-1, None] - widths * (1 + t) / 2).ravel(), (widths * w / 2).ravel()


def _circles(rng, stack, face):
    """The script and the walls of a disk in the unit circle, or of a room."""
    script, bounds = Script(size=pick(rng, [0.25, 0.5])), stack.levels(face)
    loops = [script.circle(0, abs(t)) for t in (bounds if stack.wall else bounds[:-1])]
    walls = {script.wall(loops[-1]): stack.wall} if stack.wall else {}
    rim = [script.circle(0, 1)] if face > 0 else []
    walls |= {script.wall(loop): Wall("dtn") for loop in rim}
    script.surface(1, [*rim, loops[0]])
    for n in range(len(stack.layers)):
        script.surface(n + 2, loops[n : n + 2][:: 1 if face > 0 else -1])
    return script, walls


def _strip(rng, stack, phase, top):
    """The cells and the walls of a duct or a periodic cell that is open above."""
    ys, xs = [*stack.levels(0.0)[::-1], top], np.linspace(0, 1, rng.integers(2, 7))
    cells = grid(xs, ys, rng.random() < 0.5, list(range(len(ys) - 1, 0, -1)))
    cells.edges = {edge: tag if tag < 10 else tag // 10 * 10 for edge, tag in cells.edges.items()}
    sides = {10: Wall("periodic", partner=20, phase=phase)}
    if phase is None:
        sides = {10: Wall("neumann"), 20: Wall("neumann")}
    return cells, {1: stack.wall, 2: Wall("dtn"), **sides}


def _guide(rng, design, solid=False):
    """The case of a stack; with ``solid``, its last layer fills a disk.

    ``design(k, q)`` returns a positive parameter x, and a function from x and a loss to a `Stack`.
    """
    setting = pick(rng, ["disk", "disk", "room", "duct", "periodic"])
    k, flat = log_uniform(rng, 0.5, 10, edge=(1e-3, 0.5)), setting in ("duct", "periodic")
    plane = setting in ("disk", "periodic") and rng.random() < 0.25
    if flat:
        phase = k * rng.uniform(-0.95, 0.95) if plane else pick(rng, [0.0, rng.uniform(-3, 3)])
        shape = Flat(phase if setting == "periodic" else None, rng.uniform(0.05, 0.95))
        top, spacing = rng.uniform(0.3, 0.8), np.pi
    else:
        radius = rng.uniform(0.35, 0.7)
        shape, spacing = Round(radius if setting == "disk" else -radius), 1 / radius
        top = 1.0 if setting == "disk" else 0.0
    q = _surface_wavenumber(rng, k)
    start, design_stack = design(k, q)

    def build(x, loss):
        stack = design_stack(x, loss)
        return Stack(k, stack.layers, None) if solid and setting == "disk" else stack

    modes = int(3 * q / spacing) + 10
    tuned = _tuned(shape, build, start, modes) if rng.random() < 0.5 else None
    loss = _loss(rng)
    if tuned is None:
        stack = build(start, pick(rng, [0.0, loss, loss]))
    else:
        stack = build(tuned * (1 + pick(rng, [0, 0, 1, 10]) * loss * rng.normal()), loss)

    # A source excites the mode by exp(−q distance). It may lie beyond the circle round a disk.
    reach = 0.9 * (top - shape.face)
    near = np.clip(log_uniform(rng, 0.5, 25) / q, 0.01, reach * rng.uniform(0.5, 1))
    far = rng.uniform(1.1, 2) - shape.face if setting == "disk" else reach * rng.uniform(0.5, 1)
    distance = np.inf if plane else pick(rng, [near, near, near, far])
    level = None if plane else shape.face + distance
    # In a disk the orders decay as (radius / level)^n, which is more slowly than on a plane.
    rate = distance * spacing if flat or plane else abs(np.log(level / shape.face))
    count = modes + int(DECAY / rate) + 30

    bounds = [top, *stack.levels(shape.face)]
    bounds[-1] = bounds[-1] if stack.wall else 0.0
    levels, weights = _levels(bounds + ([level] if flat and not plane else []), q)
    t = _positions(rng)
    if flat:
        (geometry, walls), positions = _strip(rng, stack, shape.phase, top), t
        points, weights = t + 1j * levels[:, None], np.outer(weights, np.ones(POSITIONS))
        towards = -np.arccos(shape.phase / k) if plane else None
        source = None if plane else shape.foot + 1j * level
    else:
        (geometry, walls), axis = _circles(rng, stack, shape.face), direction(rng)
        positions = 2 * np.pi * t
        points = np.outer(abs(levels), axis * np.exp(1j * positions))
        weights = np.outer(weights * abs(levels), np.ones(POSITIONS))
        towards, source = (np.angle(axis), None) if plane else (None, abs(level) * axis)

    u, nudged = (
        total_field(shape, one, level, count, levels, positions)
        for one in (stack, stack.nudged(ROUNDOFF))
    )
    change = np.sqrt(np.sum(weights * abs(nudged - u) ** 2) / np.sum(weights * abs(u) ** 2))
    # A wall that is rounded off its shape excites every mode, also one that the source does not.
    detuning = abs(mismatch(shape, stack, modes)).min()
    parameters = {"k": k, "setting": setting, "tuned": "no" if tuned is None else "yes", "q": q}
    parameters |= {"layers": stack.layers, "distance": "plane" if plane else distance}
    if stack.wall:
        kind = stack.wall.kind
        parameters["wall"] = stack.wall.admittance if kind == "impedance" else kind
    return Case(
        geometry,
        dict(enumerate([(k, 1.0), *(layer[:2] for layer in stack.layers)], 1)),
        walls,
        lambda z: u.ravel(),
        parameters,
        towards,
        source,
        least_tol=max(MARGIN * change, ROUNDOFF / detuning, static_floor(k, walls)),
        points=points.ravel(),
        weights=weights.ravel(),
        finest=min([1 / q, *(thickness for _, _, thickness in stack.layers)]),
    )
