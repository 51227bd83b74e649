"""Exact curves and the annulus, against areas, perimeters and which side a point is on."""

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.locate import locate

from domain_checks import (
    CELLS,
    area,
    exactly,
    holds,
    length,
    solution_error,
    tagged_boundary,
    tagged_rectangle,
)
from problems import triangles

WORLD = MPI.COMM_WORLD


def curve(function):
    """The Curve of a complex function."""
    return pw.Curve(lambda t: np.stack([function(t).real, function(t).imag]))


def fan(outline, center=0j, comm=WORLD):
    """Triangles from a centre to a closed outline, whose facets have the tag 1."""
    z, n = np.append(outline, center), len(outline)
    cells = [(j, (j + 1) % n, n) for j in range(n)]
    grid = triangles(np.stack([z.real, z.imag], axis=1), cells, comm)
    return grid, None, tagged_boundary(grid)


@pytest.mark.parametrize(
    ("sectors", "layers"), [pytest.param(3, 1, marks=pytest.mark.parallel), (4, 3), (17, 2)]
)
def test_annulus(sectors, layers):
    domain = pw.annulus(0.5, 1, sectors, layers)
    assert area(domain) == exactly(0.75 * np.pi)
    assert [length(domain, "inner"), length(domain, "outer")] == exactly([np.pi, 2 * np.pi])
    rng = np.random.default_rng(sectors)
    radii = np.append(rng.uniform(0, 1.2, 400), np.outer([0.5, 1], [1 - 1e-7, 1 + 1e-7] * 50))
    points = radii * np.exp(2j * np.pi * rng.random(len(radii)))
    assert np.array_equal(holds(domain, points), (radii > 0.5) & (radii < 1))
    cells, _ = locate(domain.sides, points)
    found = np.stack([points[cells >= 0], domain.sides.centers[cells[cells >= 0]]])
    assert np.array_equal(*np.angle(found) % (2 * np.pi) // (2 * np.pi / sectors))


@pytest.mark.parametrize(
    "arguments", [(1, 0.5, 8), (0, 1, 8), (0.5, 1, 2), (0.5, 1, 8.0), (0.5, 1, 8, 0)]
)
def test_bad_annulus(arguments):
    with pytest.raises(ValueError, match="annulus needs|must be an integer"):
        pw.annulus(*arguments)


PARAMETERS = {
    "plain": lambda t: t,
    "seam inside a facet": lambda t: t + 0.3721,
    "reversed": lambda t: 0.81 - t,
    "uneven": lambda t: t + 0.14 * np.sin(2 * np.pi * t),
    "faster at the end": lambda t: 0.05 + (t + 2 * t**2) / 3,
    "at rest at the seam": lambda t: t**2 * (3 - 2 * t),
}


@pytest.mark.parametrize("seed", range(len(PARAMETERS)), ids=PARAMETERS)
def test_a_closed_curve_in_any_parametrisation(seed):
    rng = np.random.default_rng(seed)
    depth, lobes, phase = rng.uniform(0.05, 0.2), rng.integers(2, 5), rng.uniform(0, 6)

    def star(s):
        return (1 + depth * np.cos(2 * np.pi * lobes * s + phase)) * np.exp(2j * np.pi * s)

    parameter = list(PARAMETERS.values())[seed]
    vertices = star(np.append(0, np.arange(1, 9) + rng.uniform(-0.2, 0.2, 8)) / 9)
    domain = pw.Domain(*fan(vertices), curves={1: curve(lambda t: star(parameter(t)))})
    # A facet across the seam has a jump in its speed, which Gauss's rule feels.
    assert area(domain) == exactly(np.pi * (1 + depth**2 / 2), 1e-2 if seed == 4 else 1e-11)
    scales = 1 + rng.choice([-1, 1], 500) * 10 ** rng.uniform(-7, -0.2, 500)
    assert np.array_equal(holds(domain, scales * star(rng.random(500))), scales < 1)
    assert solution_error(domain, 21) < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELLS)
def test_an_open_curve_on_an_interface(cell_type):
    """The bulges of a sine between the vertices move area from one material to the other."""
    parts = tagged_rectangle(cell_type=cell_type)
    wavy = curve(lambda t: 0.5 + 0.03 * np.sin(3 * np.pi * t**2) + 1j * (1 - t**2))
    domain = pw.Domain(*parts, curves={7: wavy})
    moved = 0.06 / (3 * np.pi)
    assert [area(domain, 5), area(domain, 6)] == exactly([0.5 + moved, 1.5 - moved])
    assert solution_error(domain) < 1e-6


def test_vertices_with_few_digits_are_moved_onto_the_curve():
    vertices = np.exp(2j * np.pi * np.arange(7) / 7).round(5)
    domain = pw.Domain(*fan(vertices), curves={1: pw.Circle((0, 0), 1)})
    assert [area(domain), length(domain)] == exactly([np.pi, 2 * np.pi])


@pytest.mark.parametrize(("center", "radius"), [(0j, 1e-6), (0j, 1e4), (5e5 + 4e6j, 2.0)])
def test_any_unit_and_origin(center, radius):
    def circle(t):
        return center + radius * np.exp(2j * np.pi * t)

    parts = fan(circle(np.arange(5) / 5 + 0.1), center)
    for shape in (pw.Circle((center.real, center.imag), radius), curve(circle)):
        domain = pw.Domain(*parts, curves={1: shape})
        assert area(domain) == exactly(np.pi * radius**2, 1e-12 + 1e-14 * abs(center))
        rays = circle(np.linspace(0, 1, 50)) - center
        assert holds(domain, center + (1 - 1e-6) * rays).all()
        assert not holds(domain, center + (1 + 1e-6) * rays).any()


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [
        pytest.param(pw.Circle((0, 0), 1.1), "does not fit.*by 0.1", marks=pytest.mark.parallel),
        (curve(lambda t: np.exp(1j * np.pi * t)), "does not fit"),
        (curve(lambda t: np.exp(1.8j * np.pi * t)), "detour"),
        (curve(lambda t: 0 * t + 1j), "does not fit"),
        (pw.Curve(lambda t: np.stack([t, t], axis=1)), r"shape \(2, "),
        (pw.Curve(lambda t: [t, 0]), "Curve's function"),
        (pw.Curve(lambda t: [t, np.nan * t]), "finite"),
        (pw.Curve(lambda t: [float(t), 0]), "raised TypeError"),
        (np.sin, "is no curve"),
    ],
)
def test_a_wrong_curve_is_refused(shape, complaint):
    with pytest.raises(ValueError, match=complaint):
        pw.Domain(*fan(np.exp(2j * np.pi * np.arange(6) / 6)), curves={1: shape})


def test_a_curve_that_folds_a_cell_is_refused():
    grid = triangles([(-1, 0), (1, 0), (0, 0.2)], [(0, 1, 2)])
    base = mesh.meshtags(grid, 1, mesh.locate_entities(grid, 1, lambda x: x[1] == 0), 1)
    with pytest.raises(ValueError, match="curved side crosses it"):
        pw.Domain(grid, None, base, curves={1: pw.Circle((0, -1), np.sqrt(2))})


@pytest.mark.parametrize("arguments", [((0, 0), 0), ((0, 0), np.nan), (0, 1), ((0, "a"), 1)])
def test_bad_circle(arguments):
    with pytest.raises(ValueError, match="Circle's"):
        pw.Circle(*arguments)
