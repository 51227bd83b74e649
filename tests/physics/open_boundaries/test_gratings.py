"""Periodic cells between two cuts."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from meshing import example, from_script, tagged
from open_problems import at, box, layered_wave, layers, on_x, on_y, point_field, polygons
from routes import on_subdomains

CELL = {"left": pw.Periodic("right"), "top": pw.DtN(), "bottom": pw.DtN()}
SIDES = [on_x("left", 0), on_x("right", 1), on_y("top", 0.8), on_y("bottom", -0.3)]


def ridge(start, end, height=0.4):
    """A ridge on a substrate, in a cell of period 1; it may begin on the cell's side."""
    top = [end, end + 1j * height, start + 1j * height]
    solid = [-0.3j, 1 - 0.3j, 1, *top, *dict.fromkeys([start, 0])]
    air = [*([0, start] if start else []), *top[::-1], 1, 1 + 0.8j, 0.8j]
    return polygons({"air": air, "solid": solid}, SIDES)


def lit(domain, k, towards, permittivity=2.25, magnetic=True):
    materials = {"air": k, "solid": k * np.sqrt(permittivity)}
    density = {"air": 1, "solid": permittivity if magnetic else 1}
    source = pw.PlaneWave(towards)
    return pw.Helmholtz(domain, materials, CELL, density=density, source=source, convention="-iwt")


@pytest.mark.parallel
@pytest.mark.parametrize("convention", ["+iwt", "-iwt"])
def test_flat_lossy_layers_in_and_beyond_the_cell(convention, route):
    def own(value):
        return np.conj(value) if convention == "+iwt" else value

    ks, densities = [6, 9 + 1j, 4 + 0.2j], [1, 2 + 0.1j, 0.5]
    wave = layered_wave(-0.9, [0.2, -0.1], ks, densities)
    wavenumber, density = ({str(j): own(v) for j, v in enumerate(a)} for a in (ks, densities))
    domain, source = layers([0.6, 0.2, -0.1, -0.5]), pw.PlaneWave(-0.9)
    problem = pw.Helmholtz(
        domain, wavenumber, CELL, density=density, source=source, convention=convention
    )
    u = problem.solve(tol=1e-6, **route)
    assert u.error(lambda x: own(wave(x))) < 1e-6
    x = np.array([[3.3, -7.1, 0.2, 9.0, -2.0], [0.0, 0.4, 5.0, -1.0, 2.0]])
    assert u(x) == pytest.approx(own(wave(x)), abs=1e-5)
    assert u.gradient(x)[0] == pytest.approx(own(6j * np.cos(0.9) * wave(x)), abs=1e-3)


def test_the_efficiency_of_a_metal_grating():
    # The value to which a Fourier modal method converges, with E along the grooves.
    problem = lit(example("grating"), 2 * np.pi, -np.pi / 3, (0.22 + 6.71j) ** 2, magnetic=False)
    modes = on_subdomains(problem, 1e-6).modes("top")
    assert list(modes.orders) == [-1, 0]
    assert modes.powers[0] == pytest.approx(0.734279, abs=3e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_grating_conserves_power_and_is_reciprocal(seed):
    rng = np.random.default_rng(seed)
    k, sine, end = rng.uniform([7, 0.1, 0.5], [11, 0.7, 0.8])
    # The second wave goes back along the first one's order −1, so its own order −1 is that wave.
    angles = -np.arccos([sine, 2 * np.pi / k - sine])
    problem = lit(ridge(0.2, end), k, -1.0, rng.uniform(2, 4), seed % 2)
    first, second = problem.sweep(map(pw.PlaneWave, angles), tol=1e-6)
    for u in (first, second):
        assert u.modes("top").powers.sum() + u.modes("bottom").powers.sum() == pytest.approx(
            1, abs=1e-5
        )
    one, other = (m.powers[m.orders == -1] for m in (first.modes("top"), second.modes("top")))
    assert one == pytest.approx(other, abs=1e-5) and one > 1e-4


def test_a_corner_may_lie_on_the_side_of_the_cell(route):
    u, shifted = (lit(ridge(x, x + 0.5), 8, -1.1).solve(tol=1e-5, **route) for x in (0, 0.25))
    assert u.error(lambda x: shifted([x[0] + 0.25, x[1]]) * np.exp(-2j * np.cos(1.1))) < 2e-5


def test_a_wood_anomaly_is_solved():
    u, near = (
        lit(ridge(0.2, 0.7), 2 * np.pi * s, -np.pi / 2).solve(tol=1e-6) for s in (1, 1 + 1e-12)
    )
    assert u.modes("top").powers.sum() + u.modes("bottom").powers.sum() == pytest.approx(
        1, abs=1e-5
    )
    assert u.error(near) < 1e-4


def test_curved_sides_and_a_given_phase(route):
    script = """Point(1) = {0, 0, 0, 0.3}; Point(2) = {1, 0, 0, 0.5}; Point(3) = {1.2, 1, 0, 0.5};
    Point(4) = {0.2, 1, 0, 0.3}; Point(5) = {-0.9, 0.7, 0}; Point(6) = {0.1, 0.7, 0};
    Line(1) = {1, 2}; Circle(2) = {2, 6, 3}; Line(3) = {3, 4}; Circle(4) = {4, 5, 1};
    Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface(1) = {1};
    Physical Curve("left") = {4}; Physical Curve("right") = {2};
    Physical Curve("top") = {3}; Physical Curve("bottom") = {1};"""

    def exact(x):
        return np.exp(-3j * x[0] - 4j * x[1])

    boundary = {"left": pw.Periodic("right", 3.0), "top": pw.PML(), "bottom": pw.Dirichlet(exact)}
    u = pw.Helmholtz(from_script(script), 5, boundary).solve(tol=1e-6, **route)
    assert u.error(exact) < 1e-6
    assert at(u, 5.05 + 0.5j) == pytest.approx(exact([5.05, 0.5]), abs=1e-5)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_lattice_of_point_sources(cell, route):
    sides = {n + 1: lambda x, n=n: np.isclose(x[n // 2], n % 2) for n in range(4)}
    boundary = {1: pw.Periodic(2, 0.5), 3: pw.Periodic(4, -1.0)}
    k, source = 4 - 3j, pw.PointSource((0.3, 0.4))
    problem = pw.Helmholtz(tagged((2, 2), facets=sides, cell=cell), k, boundary, source=source)
    m, n = np.mgrid[-9:10, -9:10].reshape(2, -1, 1)
    z = np.array([0.8 + 0.1j, -1.5 + 2.2j])
    images = point_field(k, 0.3 + 0.4j + m + 1j * n, z) * np.exp(-1j * (0.5 * m - n))
    assert at(problem.solve(tol=1e-6, **route), z) == pytest.approx(images.sum(axis=0), abs=1e-6)


@pytest.mark.parallel
def test_gratings_that_do_not_fit():
    domain, wave = polygons({"air": box(0, 1, -0.3, 0.8)}, SIDES), pw.PlaneWave(-1.0)
    tapered = polygons(
        {"air": [-0.3j, 1 - 0.3j, 1 + 0.8j, 0.2 + 0.8j]}, [on_x("left", 0.1), *SIDES]
    )
    for words, mesh, k, boundary, source in [
        ("'left' and 'right' are no translates", tapered, 5, CELL, wave),
        ("phase across 'left'", domain, 5, CELL | {"left": pw.Periodic("right", 1.0)}, wave),
        ("phase across 'left'.*sweep", domain, 5, CELL, [wave, pw.PlaneWave(-2.0)]),
        ("'right' is the periodic partner", domain, 5, CELL | {"right": pw.Neumann()}, wave),
        ("one facet tag to another", domain, 5, pw.Periodic("right"), wave),
        ("lossy material", domain, 5 - 1j, CELL, wave),
        ("no way in", domain, 5, CELL | {"top": pw.Neumann()}, wave),
        ("no way in", domain, 5, CELL, pw.GaussianBeam(-1.0, 1.0)),
    ]:
        with pytest.raises(ValueError, match=words):
            pw.Helmholtz(mesh, k, boundary, source=source)
