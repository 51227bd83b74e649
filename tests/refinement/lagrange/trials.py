"""Seeded problems with graded materials and volume sources, each of which must meet its `tol`.

They are too slow for `make test`;
`python -m pytest -s tests/refinement/lagrange/trials.py` runs them.
"""

import os

import numpy as np
import pytest

import dolfinx_pwdg as pw

from exact import SIGN
from graded import GRID, GradedDisk, blob, disguised, radius, relative, rings, scene
from meshing import from_script

SEEDS = range(*map(int, os.getenv("SEEDS", "0:20").split(":")))
OCC = 'SetFactory("OpenCASCADE");'


def drawn(seed):
    rng = np.random.default_rng(seed)
    return rng, 10.0 ** -rng.integers(3, 9), list(SIGN)[seed % 2]


def met(u, exact, tol):
    error = u.error(exact) if callable(exact) else exact
    print(f"error/tol {error / tol:.1e}, tol {tol:g}, {u.dim} unknowns, {len(u.history)} solves")
    assert error <= tol


@pytest.mark.parametrize("seed", SEEDS)
def test_a_radial_profile(seed):
    rng, tol, convention = drawn(seed)
    k, a, towards = rng.uniform(1, 25), rng.choice([0.3, 0.7, 1]), rng.uniform(0, 7)
    loss = -1j * SIGN[convention] * rng.choice([0, 0, 0.02, 1])
    c, d, e = rng.uniform(0.3, 2, 3)
    index2 = [
        lambda r: 1 + c * (1 - (r / a) ** 2) + loss,
        lambda r: (2 / (1 + (r / a) ** 2)) ** 2 + loss * r**2,
        lambda r: d + 0.25 * np.cos(8 * c * r / a) + loss,
        lambda r: 1 + 2 * c * np.exp(-((5 * r / a) ** 2)) + loss,
        lambda r: 1 + c * (1 - r / a) + loss,  # a cone
    ][seed % 5]
    density = [np.ones_like, lambda r: d + e * (r / a) ** 2, lambda r: np.exp(3 * r * r) + loss][
        seed % 3
    ]

    def wavenumber(r):
        return k * np.sqrt(index2(r))

    problem = pw.Helmholtz(
        rings(a, a * rng.choice([1.2, 2, 3]), size=a * rng.choice([0.3, 0.8])),
        {"r0": lambda x: wavenumber(radius(x)), "r1": k},
        {...: rng.choice([pw.DtN(), pw.DtN(), pw.PML()])},
        density={"r0": lambda x: density(radius(x)), "r1": 1},
        source=pw.PlaneWave(towards),
        convention=convention,
    )
    exact = GradedDisk(k, a, wavenumber, density, towards, convention)
    met(problem.solve(tol=tol), exact, tol)


SHAPES = {
    "ell": "Rectangle(1) = {-1, -1, 0, 2, 2}; Rectangle(2) = {0, 0, 0, 1, 1};",
    "holed": "Disk(1) = {0, 0, 0, 1, 0.7}; Disk(2) = {0.3, 0.1, 0, 0.15};",
    "rounded": "Rectangle(1) = {-1, -1, 0, 2, 1.5, 0.3}; Rectangle(2) = {-0.2, -0.2, 0, 0.5, 0.1};",
}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_conformal_image_of_a_plane_wave(seed):
    """With f analytic and s harmonic, ``exp(iκ Re f) / s`` suits ``κ |f'|`` and ``ρ = 1 / s²``."""
    rng, tol, convention = drawn(seed)
    k, b, c = rng.uniform(0.5, 20), 0.25 * np.exp(7j * rng.random()), rng.choice([0, 0.4])
    text = list(SHAPES.values())[seed % 3]
    domain = from_script(
        f"{OCC} {text} BooleanDifference{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}"
        "MeshSize{:} = 0.6;"
    )

    def exact(x):
        z = x[0] + 1j * x[1]
        return np.exp(1j * k * (z + b * z * z).real) / (1 + c * x[0])

    def slope(x, n):
        along = ((1 + 2 * b * (x[0] + 1j * x[1])) * (n[0] + 1j * n[1])).real
        return exact(x) * (1j * k * along - c * n[0] / (1 + c * x[0]))

    problem = pw.Helmholtz(
        domain,
        lambda x: k * abs(1 + 2 * b * (x[0] + 1j * x[1])),
        [pw.Dirichlet(exact), pw.Neumann(slope)][seed // 2 % 2],
        density=lambda x: (1 + c * x[0]) ** -2.0,
        convention=convention,
    )
    met(problem.solve(tol=tol), exact, tol)


SQUARE, ELLIPSE = "Rectangle -0.5, 0.3, 0, 0.4, 0.4", "Disk 0.4, 0.5, 0, 0.3, 0.2"
BESIDE, ON_FLOOR = "Rectangle -0.1, 0.4, 0, 0.4, 0.4", "Rectangle -0.5, 0, 0, 0.4, 0.7"
ACROSS, LAYER = "Rectangle -0.5, 0, 0, 0.4, 1", "Rectangle -1, 0, 0, 2, 0.2"
AT_INLET = "Rectangle -1, 0, 0, 0.9, 1"
OPEN, HARD, SOFT = pw.DtN(), pw.Neumann(), pw.Dirichlet()
DUCT = {"left": OPEN, "right": OPEN, ...: HARD}
CELL = {"left": pw.Periodic("right"), "top": OPEN, "bottom": OPEN}
WAVE, POINT = pw.PlaneWave(-1.1), pw.PointSource((0.8, 0.85))
INNER = pw.PointSource((-0.3, 0.5))
# The parts, of which the first is disguised; the boundary; the source.
SCENES = {
    "square in a PML": ([SQUARE], pw.PML(), WAVE),
    "two bodies": ([SQUARE, ELLIPSE], pw.PML(), WAVE),
    "bodies that touch": ([SQUARE, BESIDE], pw.PML(), WAVE),
    "source inside": ([SQUARE], pw.PML(), INNER),
    "source in the other body": ([ELLIPSE, SQUARE], pw.PML(), INNER),
    "beam": ([ELLIPSE], pw.PML(), pw.GaussianBeam(0.2, 0.5, (0, 0.5))),
    "absorbing box": ([ELLIPSE], pw.Absorbing(), WAVE),
    "at an absorbing side": ([ON_FLOOR], pw.Absorbing(), POINT),
    "room": ([ON_FLOOR], {"top": pw.Impedance(), "left": SOFT, ...: HARD}, POINT),
    "driven wall": ([ON_FLOOR], {"bottom": pw.Neumann(1), ...: pw.Impedance()}, None),
    "on hard ground": ([ON_FLOOR], {"bottom": HARD, ...: pw.PML()}, WAVE),
    "on soft ground": ([ON_FLOOR], {"bottom": SOFT, ...: pw.PML()}, POINT),
    "over a substrate": ([SQUARE, LAYER], pw.PML(), WAVE),
    "in a duct": ([ELLIPSE], DUCT, pw.Mode("left")),
    "across a duct": ([ACROSS], DUCT, pw.Mode("left")),
    "across a soft duct": ([ACROSS], DUCT | {...: SOFT}, pw.Mode("right")),
    "at a duct's inlet": ([AT_INLET], DUCT, pw.Mode("left")),
    "at a duct's outlet": ([AT_INLET], DUCT, pw.Mode("right")),
    "source in a duct": ([AT_INLET], DUCT, INNER),
    "in a grating": ([SQUARE], CELL, WAVE),
    "in a grating on a substrate": ([ELLIPSE, LAYER], CELL, WAVE),
}


@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize("name", SCENES)
def test_a_constant_in_disguise(name, seed):
    """The reference is the solve with numbers, which has no polynomials."""
    (rng, _, convention), (parts, boundary, source) = drawn(seed), SCENES[name]
    k, tol = rng.uniform(4, 14), [1e-6, 1e-4][seed % 2]
    wavenumber, density = {"a": 1.4 * k, "air": k, ...: 0.8 * k}, {"a": 1 + seed % 2, ...: 1}
    options = {"density": density, "source": source, "convention": convention}
    domain = scene(*parts)
    exact = pw.Helmholtz(domain, wavenumber, boundary, **options).solve(tol=tol / 30)
    wavenumber["a"] = disguised(wavenumber["a"])
    u = pw.Helmholtz(domain, wavenumber, boundary, **options).solve(tol=tol)
    met(u, relative(u(GRID), exact(GRID)), tol)
    for tag in [tag for tag, c in boundary.items() if c is OPEN] if type(boundary) is dict else []:
        assert u.modes(tag).powers == pytest.approx(exact.modes(tag).powers, abs=10 * tol)


@pytest.mark.parametrize("seed", SEEDS[:1])
@pytest.mark.parametrize(
    "name", [n for n in SCENES if "grating" not in n and "side" not in n.split()]
)
def test_a_blob_in_place_of_a_point_source(name, seed):
    """Not at an `Absorbing` side, which acts on all of a blob's field but not on a free one."""
    (rng, _, convention), (parts, boundary, _) = drawn(seed), SCENES[name]
    k, tol, width = rng.uniform(4, 14), 1e-6, 0.015
    center = (0.4, 0.5) if parts[0] == ELLIPSE else (-0.3, 0.5)
    wavenumber, density = {"a": 1.4 * k, "air": k, ...: 0.8 * k}, {"a": 2, ...: 1}
    problem = pw.Helmholtz(
        scene(*parts), wavenumber, boundary, density=density, convention=convention
    )
    strength = np.exp(-((1.4 * k * width) ** 2) / 2)
    [exact] = problem.sweep([pw.PointSource(center, strength)], tol=tol / 30)
    [u] = problem.sweep([pw.VolumeSource(blob(center, width), "a")], tol=tol)
    x = GRID[:, radius(GRID - np.array(center)[:, None]) > 7 * width]
    met(u, relative(u(x), exact(x)), tol)
