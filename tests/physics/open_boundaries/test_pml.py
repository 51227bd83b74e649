"""Perfectly matched layers, with one material beyond or with layers and walls that run on."""

import numpy as np
import pytest
from scipy.integrate import quad_vec

import dolfinx_pwdg as pw

from meshing import example
from open_problems import (
    at,
    box,
    layered_wave,
    layers,
    on_x,
    on_y,
    point_field,
    polygons,
)


def by_tag(values):
    return {str(j): value for j, value in enumerate(values)}


@pytest.mark.parametrize("corners", [box(-2, 2, -0.15, 0.15), [-1 - 0.5j, 1 - 0.4j, 0.1 + 1j]])
def test_a_layer_lets_out_a_field_that_grazes_it(corners, route):
    # Two wavenumbers that differ in the last digit make the source cross an interface.
    a, b, c, *d = corners
    middle = (a + b) / 2, (c + d[0]) / 2 if d else c
    regions = {"0": [a, *middle, *d], "1": list(dict.fromkeys([middle[0], b, c, middle[1]]))}
    if not d:
        regions = {"0": [a, middle[0], (b + c) / 2, c], "1": [middle[0], b, (b + c) / 2]}
    source = pw.PointSource((-0.4, -0.05))
    problem = pw.Helmholtz(polygons(regions), by_tag([8, 8 + 1e-14]), pw.PML(), source=source)
    u, z = problem.solve(tol=1e-6, **route), 0.9 * np.array(corners)
    assert at(u, z) == pytest.approx(point_field(8, -0.4 - 0.05j, z), abs=3e-7)


@pytest.mark.parametrize("convention", ["+iwt", "-iwt"])
def test_in_one_material_it_is_the_dtn_circle(convention, route):
    u, v = (
        pw.Helmholtz(
            example("disk"),
            6,
            {"obstacle": pw.Neumann(), "outer": outer},
            source=pw.PlaneWave(1.0),
            convention=convention,
        ).solve(tol=1e-6, **route)
        for outer in (pw.PML(), pw.DtN())
    )
    assert u.error(v) < 2e-6
    assert u.far_field([0, 2, 4]) == pytest.approx(v.far_field([0, 2, 4]), abs=1e-5)
    assert u.cross_sections() == pytest.approx(v.cross_sections(), abs=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("towards", "admittance"), [(-0.4, None), (-3.1, None), (-1.0, 0.3 + 0.2j), (-2.0, np.inf)]
)
def test_a_plane_wave_comes_with_its_reflection_and_transmission(towards, admittance):
    ks, densities = [6, 8 + 0.5j, 4], [1, 2, 0.7]
    exact = layered_wave(towards, [0.1, -0.1, -0.4], ks, densities, admittance)
    floor = {None: pw.PML(), np.inf: pw.Dirichlet()}.get(admittance) or pw.Impedance(0, admittance)
    problem = pw.Helmholtz(
        layers([0.5, 0.1, -0.1, -0.4], turn=0.5),
        by_tag(ks),
        {"bottom": floor, ...: pw.PML()},
        density=by_tag(densities),
        source=pw.PlaneWave(towards + 0.5),
        convention="-iwt",
    )
    u, turned = (
        problem.solve(tol=1e-5),
        np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]]),
    )
    assert u.error(lambda x: exact(turned @ x[:2])) < 1e-5
    assert np.abs(at(u.scattered, np.array([0.1, 0.3j, -0.2j]))).max() < 1e-5


def over_a_slab(k, slab, thickness, height, z):
    """The reflection of a source at (0, height) by a slab on a hard floor, under exp(−iωt)."""

    def integrand(s):
        alpha, slope = s - 1j * np.tanh(s), 1 - 1j / np.cosh(s) ** 2
        beta, inner = (np.sqrt(a**2 - alpha**2) for a in (k, slab))
        load = inner * np.tan(inner * thickness)
        r = (1j * beta - load) / (1j * beta + load)
        rise = np.exp(1j * beta * (z.imag + height - 2 * thickness))
        return 0.5j / np.pi * r * rise * np.cos(alpha * z.real) / beta * slope

    return quad_vec(integrand, 0, 120, epsabs=1e-11)[0]


def test_a_source_over_a_slab_that_guides_waves(route):
    boundary, source = {"bottom": pw.Neumann(), ...: pw.PML()}, pw.PointSource((0, 0.45))
    domain, z = layers([0.9, 0.3, 0], 1.0), np.array([-0.95 + 0.35j, 0.5 + 0.8j, 0.1 + 0.4j])
    problem = pw.Helmholtz(domain, by_tag([5, 9]), boundary, source=source, convention="-iwt")
    u = problem.solve(tol=1e-6, **route)
    assert at(u.scattered, z) == pytest.approx(over_a_slab(5, 9, 0.3, 0.45, z), abs=3e-7)
    with pytest.raises(ValueError, match="one material"):
        u.far_field(1.0)


@pytest.mark.parametrize("seed", range(2))
def test_a_ridge_on_a_substrate_in_a_leaning_boundary_is_reciprocal(seed):
    rng = np.random.default_rng(seed)
    lean, k, density = rng.uniform([-0.3, 3, 1], [0.3, 6, 3])
    ridge = [0.2, 0.2 + 0.2j, -0.2 + 0.2j, -0.2]
    air = [-0.8, *ridge[::-1], 0.8, 0.8 + lean + 0.7j, -0.8 + 0.7j]
    domain = polygons({"0": air, "1": [-0.8 - 0.5j, 0.8 - lean - 0.5j, 0.8, *ridge, -0.8]})
    points = np.array([-0.4 + 0.4j, 0.3 - 0.2j])
    problem = pw.Helmholtz(domain, by_tag([k, 1.5 * k]), pw.PML(), density=by_tag([1, density]))
    u, v = problem.sweep([pw.PointSource((z.real, z.imag)) for z in points], tol=1e-5)
    assert at(u, points[1]) == pytest.approx(density * at(v, points[0]), abs=1e-5)


def test_a_beam_is_the_sum_of_its_plane_waves():
    beam, z = (
        pw.GaussianBeam(-0.7, 0.8, (0.1, 0.05), 2j),
        np.array([0.1 + 0.05j, -0.4 - 0.2j, 0.4j]),
    )

    def summed(wave):
        def term(phi):
            weight = np.exp(-((12 * 0.8 * np.sin(phi)) ** 2) / 4) * np.cos(phi)
            delay = np.exp(-12j * ((0.1 + 0.05j) * np.exp(0.7j - 1j * phi)).real)
            return weight * np.append(2j * delay * wave(phi - 0.7), 1)

        total = quad_vec(term, -np.pi / 2, np.pi / 2, epsabs=1e-10, points=[0.7])[0]
        return total[:-1] / total[-1]

    options = {"source": beam, "convention": "-iwt"}
    u = pw.Helmholtz(layers([0.5, -0.5]), 12, pw.PML(), **options).solve(tol=1e-6)
    assert at(u, z) == pytest.approx(
        summed(lambda t: np.exp(12j * (z * np.exp(-1j * t)).real)), abs=1e-6
    )
    assert at(u, z[0]) == pytest.approx(2j)
    u = pw.Helmholtz(layers([0.5, 0, -0.5]), by_tag([12, 9]), pw.PML(), **options).solve(tol=1e-6)
    x = np.array([z.real, z.imag])
    assert u(x) == pytest.approx(
        summed(lambda t: (t < 0) * layered_wave(t, [0], [12, 9], [1, 1])(x)), abs=1e-5
    )


def test_a_lined_duct_runs_on():
    def long(half_length):
        domain = polygons(
            {"air": box(-half_length, half_length, 0, 0.5)}, [on_y("lining", 0), on_y("roof", 0.5)]
        )
        boundary = {"lining": pw.Impedance(admittance=0.2), "roof": pw.Neumann(), ...: pw.PML()}
        return pw.Helmholtz(domain, 6.3, boundary, source=pw.PointSource((0.1, 0.3))).solve(
            tol=1e-6
        )

    z = np.array([0.25 + 0.1j, -0.2 + 0.4j])
    assert at(long(0.3), z) == pytest.approx(at(long(1.5), z), abs=1e-6)


@pytest.mark.parallel
def test_boundaries_that_take_no_layer():
    notched = polygons({"air": [0, 1, 1 + 1j, 0.5 + 0.7j, 1j]}, [("rim", lambda z: True)])
    with pytest.raises(ValueError, match="'rim' is not convex.*box"):
        pw.Helmholtz(notched, 5, {"rim": pw.PML()})
    funnel = polygons({"air": [0, 1 + 0.2j, 1 + 0.8j, 1j]}, [on_x("end", 1)])
    with pytest.raises(ValueError, match="would cross beyond the PML boundary 'end'"):
        pw.Helmholtz(funnel, 5, {"end": pw.PML(), ...: pw.Neumann()})
    with pytest.raises(ValueError, match="another open boundary"):
        pw.Helmholtz(layers([1, 0]), 5, {"top": pw.Absorbing(), ...: pw.PML()})
    step = {
        "0": [-1, 0, 0.3j, 1 + 0.3j, 1 + 1j, -1 + 1j],
        "1": [-1 - 1j, 1 - 1j, 1 + 0.3j, 0.3j, 0, -1],
    }
    with pytest.raises(ValueError, match="no way in.*flat layers"):
        pw.Helmholtz(polygons(step), by_tag([4, 5]), pw.PML(), source=pw.PlaneWave(-1.0))
