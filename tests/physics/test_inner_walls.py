"""Conditions on curves inside the mesh: screens, and the regions that they seal off."""

import numpy as np
import pytest
from scipy import special

from dolfinx import fem

import dolfinx_pwdg as pw

from exact import Disk, plane_wave
from meshing import at_x, tagged

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LEFT_AND_RIGHT = np.array([[0.3, 1.6], [0.1, 0.1]])


def two_rooms():
    return tagged([4, 1], size=(2, 0.25), facets={1: at_x(0), 2: at_x(1)})


@pytest.mark.parametrize(
    "cell", ["triangle", pytest.param("quadrilateral", marks=pytest.mark.parallel)]
)
def test_the_field_jumps_across_a_hard_crack(cell):
    def exact(x):
        z = x[0] + 1j * x[1] - (0.5 + 0.5j)
        return special.jv(0.5, 2 * np.abs(z)) * np.sin(np.angle(z) / 2)

    crack = {1: lambda x: np.isclose(x[1], 0.5) & (x[0] < 0.5)}
    domain = tagged([2, 2], facets=crack, cell=cell)
    u = pw.Helmholtz(domain, 2, {1: pw.Neumann(), ...: pw.Dirichlet(exact)}).solve(tol=1e-4)
    assert u.error(exact) < 1e-4


@pytest.mark.parallel
def test_each_face_has_its_own_normal():
    """The screen is one facet long, so that its faces share both vertices."""
    wave = plane_wave(3, 1.0)

    def data(x, n):
        return 3j * (1 - np.cos(1) * n[0] - np.sin(1) * n[1]) * wave(x)

    domain = tagged([3, 3], facets={1: lambda x: at_x(1 / 3)(x) & np.isclose(x[1], 0.5)})
    problem = pw.Helmholtz(domain, 3, {1: pw.Impedance(data), ...: pw.Impedance(data)})
    assert problem.solve(pw.PlaneWaves(domain, 15)).error(wave) < 1e-7


def test_a_meshed_obstacle_at_its_own_resonance(shared_tmp, route):
    (shared_tmp / "rod.geo").write_text(
        """SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 0.5}; Circle(2) = {0, 0, 0, 1};
        Curve Loop(1) = {1}; Plane Surface(1) = {1}; Curve Loop(2) = {2}; Curve Loop(3) = {1};
        Plane Surface(2) = {2, 3}; Physical Surface("all") = {1, 2}; Physical Curve("skin") = {1};
        MeshSize{:} = 0.5;"""
    )
    k, domain = special.jn_zeros(0, 1)[0] / 0.5, pw.read_mesh(shared_tmp / "rod.geo")
    boundary = {"skin": pw.Dirichlet(), ...: pw.DtN()}
    u = pw.Helmholtz(domain, k, boundary, source=pw.PlaneWave(0)).solve(**route)
    u.save(shared_tmp / "u.pwdg")
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        assert v.error(Disk(k, "soft")) < 1e-6
        assert np.isnan(v([[0.1], [0.2]])).all()
    V = fem.functionspace(u.space.domain.mesh, ("Lagrange", 2))
    assert np.isfinite(u.to_function(V).x.array).all()

    # From a source within, it is the outside that is sealed off.
    u = pw.Helmholtz(domain, 3, boundary, source=pw.PointSource((0, 0))).solve(**route)
    expected = (special.y0(1.5) * special.j0(0.6) / special.j0(1.5) - special.y0(0.6)) / 4
    assert u([[0.2], [0]]) == pytest.approx(expected, rel=1e-5)
    assert np.isnan(u([[0.7, 2], [0, 0]])).all()


@pytest.mark.parallel
@pytest.mark.parametrize(
    "directions", [14, lambda x: 14 + (x[0] > 0.5), pw.Fan(lambda x: 0 * x[0], 2.9, 15)]
)
def test_a_given_space_loses_its_sealed_cells(directions):
    domain = two_rooms()
    problem = pw.Helmholtz(domain, 2, {1: pw.Neumann(1), 2: pw.Dirichlet(), ...: pw.Neumann()})
    space = pw.PlaneWaves(domain, directions)
    u = problem.solve(space)
    for v in (u, problem.solve(u.space), pw.adapt(problem, space, residual=1e-3)):
        left, right = v(LEFT_AND_RIGHT)
        assert left == pytest.approx(np.sin(1.4) / (2 * np.cos(2)), rel=1e-6)
        assert np.isnan(right)


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_sweep_with_sources_in_different_rooms(route):
    problem = pw.Helmholtz(two_rooms(), 2, {2: pw.Neumann(), ...: pw.Neumann()})
    left, right = pw.PointSource((0.8, 0.125)), pw.PointSource((1.1, 0.125))
    solutions = problem.sweep([left, right, [left, right]], tol=1e-5, **route)
    # The duct's Green's function, whose higher modes have died out.
    a, b = -np.cos([0.6, 0.8]) * np.cos([0.4, 0.2]) / (0.25 * 2 * np.sin(2))
    values = [u(LEFT_AND_RIGHT) for u in solutions]
    np.testing.assert_allclose(values, [[a, np.nan], [np.nan, b], [a, b]], rtol=1e-4)


@pytest.mark.parallel
def test_the_space_of_one_room_serves_no_other():
    problem = pw.Helmholtz(two_rooms(), 2, {2: pw.Neumann(), ...: pw.Neumann()})
    [u] = problem.sweep([pw.PointSource((0.8, 0.125))], tol=1e-5, petsc_options={})
    with pytest.raises(ValueError, match="sealed off from the sources"):
        problem.sweep([pw.PointSource((1.1, 0.125))], u.space)
    with pytest.raises(ValueError, match="no wall there"):
        pw.Helmholtz(problem.domain, 2, pw.Neumann(1)).solve(u.space)
    with pytest.raises(ValueError, match="only where the mesh ends"):
        pw.Helmholtz(problem.domain, 2, {2: pw.Absorbing(), ...: pw.Neumann()})
