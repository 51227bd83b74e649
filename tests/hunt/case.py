"""A problem with its exact answer, and the random draws that the families share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

WALL_KINDS = ("dirichlet", "neumann", "impedance")

# No tol is asked below this times the factor by which a problem amplifies the rounding of its data.
ROUNDOFF = 1e-13
# With this chance each value of a wide seed is extreme, so most problems have one or two such.
EDGE_SHARE = 0.2


@dataclass
class Wall:
    """A condition of `WALL_KINDS` with any ``data(z, normal)``; or "dtn", "pml" or "periodic"."""

    kind: str
    admittance: complex = 1.0
    data: Callable | None = None
    partner: int | None = None
    phase: float | None = None


@dataclass
class Case:
    """A problem of size about 1, under ``exp(−iωt)``.

    Attributes:
        geometry: A `Script` or `Cells`.
        materials: ``{cell tag: (wavenumber, density)}``.
        walls: ``{facet tag: Wall}``.
        exact: The total field at complex points.
        parameters: What to print of it.
        towards: The direction of an incident plane wave, if there is one.
        source: The position of a point source, if there is one.
        least_tol: The smallest tol that the problem's conditioning leaves within reach.
        points: Points at which to measure the error, in place of the library's quadrature.
            ``exact`` is then asked for these alone.
        weights: The area that each of the points stands for, unless they are evenly spread.
        accuracy: The smallest tol that the answer is accurate enough to judge.
        finest: The smallest length on which the answer depends.
    """

    geometry: object
    materials: dict
    walls: dict
    exact: Callable
    parameters: dict = field(default_factory=dict)
    towards: float | None = None
    source: complex | None = None
    least_tol: float = 0.0
    points: np.ndarray | None = None
    weights: np.ndarray | float = 1.0
    accuracy: float = 0.0
    finest: float = 1.0


class Draws(np.random.Generator):
    """The random numbers of a seed. If they are ``wide``, some go to the edges of their ranges."""

    def __init__(self, seed, wide):
        super().__init__(np.random.PCG64(seed))
        self.wide = wide

    def at_edge(self):
        """Whether the next value is to be an extreme one. Unless wide, this draws nothing."""
        return self.wide and self.random() < EDGE_SHARE


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high, edge=None):
    """A value between the bounds, or now and then between those of ``edge``."""
    if edge and rng.at_edge():
        low, high = edge
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def uniform(rng, low, high, edge):
    """The same, but even between the usual bounds."""
    return log_uniform(rng, *edge) if rng.at_edge() else rng.uniform(low, high)


def direction(rng):
    return np.exp(2j * np.pi * rng.random())


def wavenumber(rng, most=30.0):
    """Mostly a wavelength or so across the domain, with tails to statics and to ``most``."""
    low, high = pick(rng, [(1e-3, 0.5)] * 2 + [(0.5, 6.0)] * 5 + [(6.0, most)])
    return log_uniform(rng, low, high, edge=(1e-9, 1e-3) if high < 6 else (low, 2 * high))


def maybe_lossy(rng, k):
    if rng.random() >= 0.3:
        return k
    if rng.at_edge():  # The wave dies within a wavelength, but not by more than exp(−10) in all.
        return k + 1j * min(k * log_uniform(rng, 0.3, 10), 10)
    return k * (1 + 1j * log_uniform(rng, 1e-4, 0.3, edge=(1e-14, 1e-4)))


def admittance(rng):
    """A passive one; at the edge from all but hard to all but soft, and all but lossless."""
    if rng.at_edge():
        return log_uniform(rng, 1e-8, 1e8) * np.exp(1j * rng.uniform(-1, 1))
    if rng.at_edge():
        return log_uniform(rng, 1e-2, 30) * (log_uniform(rng, 1e-4, 0.5) + pick(rng, [-1j, 1j]))
    return log_uniform(rng, 0.1, 10) * np.exp(1j * rng.uniform(-1, 1))


def manufactured_wall(rng, k, solution, kind=None):
    """A wall whose data come from ``solution(z)``, which returns u, ∂u/∂x and ∂u/∂y."""
    kind, y = kind or pick(rng, WALL_KINDS), admittance(rng)

    def data(z, normal):
        u, ux, uy = solution(z)
        if kind == "dirichlet":
            return u
        slope = ux * normal.real + uy * normal.imag
        return slope if kind == "neumann" else slope - 1j * k * y * u

    return Wall(kind, y, data)


def static_floor(k, walls):
    """The least tol: with no Dirichlet wall, constants resonate at κ = 0."""
    kinds = {wall.kind for wall in walls.values()}
    if "dirichlet" in kinds:
        return 0.0
    if kinds == {"neumann"}:
        return ROUNDOFF / abs(k) ** 2
    if kinds - {"neumann", "impedance"}:
        return ROUNDOFF / abs(k)
    # Impedance walls hold a constant by κY; one of Y = 0.1 or more counts as an opening.
    grip = max(abs(wall.admittance) for wall in walls.values() if wall.kind == "impedance")
    return ROUNDOFF / (abs(k) * min(1, 10 * grip + abs(k)))


def initials(walls):
    letters = {"dtn": "O", "pml": "M"}
    return "".join(letters.get(wall.kind, wall.kind[0].upper()) for wall in walls.values())
