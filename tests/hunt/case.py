"""A problem with its exact answer, and the random draws that the families share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

WALL_KINDS = ("dirichlet", "neumann", "impedance")

# No tol is asked below this times the factor by which a problem amplifies the rounding of its data.
ROUNDOFF = 1e-13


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
        least_tol: The smallest tol that the answer is accurate enough to judge.
        points: Evenly spread points at which to measure the error, in place of quadrature.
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


def pick(rng, options):
    return options[rng.integers(len(options))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def direction(rng):
    return np.exp(2j * np.pi * rng.random())


def wavenumber(rng, most=30.0):
    """Mostly a wavelength or so across the domain, with tails to statics and to ``most``."""
    low, high = pick(rng, [(1e-3, 0.5)] * 2 + [(0.5, 6.0)] * 5 + [(6.0, most)])
    return log_uniform(rng, low, high)


def maybe_lossy(rng, k):
    return k * (1 + 1j * log_uniform(rng, 1e-4, 0.3)) if rng.random() < 0.3 else k


def admittance(rng):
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
    return 0.0 if "dirichlet" in kinds else ROUNDOFF / abs(k) ** (2 if kinds == {"neumann"} else 1)


def initials(walls):
    letters = {"dtn": "O", "pml": "M"}
    return "".join(letters.get(wall.kind, wall.kind[0].upper()) for wall in walls.values())
