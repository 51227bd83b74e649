"""Each mistake gets an error that names it, on every rank."""

import numpy as np
import pytest
from scipy import special

import ufl
from dolfinx import fem

import dolfinx_pwdg as pw

from graded import (
    GRID,
    disguised,
    fluid_form,
    radius,
    relative,
    rings,
    round_mesh,
    scene,
    square_space,
)

pytestmark = pytest.mark.parallel


def posed(wavenumber=3.0, boundary=None, **options):
    return pw.Helmholtz(rings(0.5, 1.0), wavenumber, boundary or {...: pw.DtN()}, **options)


def test_forms_that_are_not_bilinear():
    V = square_space(2, 1)
    p, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    for form in (
        ufl.inner(f, v) * ufl.dx,
        ufl.inner(p * p, v) * ufl.dx,
        ufl.inner(p + 1, v) * ufl.dx,
        p * v * ufl.dx,
    ):
        with pytest.raises(ValueError, match="a is not bilinear"):
            pw.Coupled(form)
    with pytest.raises(ValueError, match="must be a bilinear UFL form"):
        pw.Coupled(ufl.inner(p, v))
    with pytest.raises(ValueError, match="L is not linear"):
        pw.Coupled(fluid_form(V, 1.0), fluid_form(V, 1.0))


def test_real_valued_forms():
    V = square_space(2, 1)
    p, v, real = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V, dtype=np.float64)
    with pytest.raises(ValueError, match="real-valued"):
        pw.Coupled(real * ufl.inner(p, v) * ufl.dx)
    with pytest.raises(ValueError, match="real-valued"):
        pw.Coupled(fluid_form(V, 1.0), bcs=[fem.dirichletbc(real, np.zeros(0, dtype=np.int32))])


def test_spaces_of_other_kinds():
    grid = square_space(2, 1).mesh
    for element, cause in ((("N1curl", 1), "needs a Lagrange"), (("P", 1, (2,)), "pass omega")):
        V = fem.functionspace(grid, element)
        with pytest.raises(ValueError, match=cause):
            pw.Coupled(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx)


@pytest.mark.parametrize("half", [0.2, 0.5, 5.0])
def test_a_mesh_that_does_not_meet_the_curve(half):
    boundary = {"c0": pw.Coupled(fluid_form(square_space(4, 1, half=half), 1.0)), ...: pw.DtN()}
    with pytest.raises(ValueError, match="does not meet the curve 'c0'"):
        pw.Helmholtz(rings(0.5, 1.0, hollow=True), 3.0, boundary)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "not finite"), (0, "is zero")])
@pytest.mark.parametrize("name", ["wavenumber", "density"])
def test_a_coefficient_that_is_nan_or_zero_somewhere(name, value, cause):
    table = {"r0": lambda x: np.where(x[0] > 0.4, value, 3.0), "r1": 3.0}
    with pytest.raises(ValueError, match=f"{name} of 'r0'.*{cause}"):
        posed(**{name: table})


def test_a_coefficient_that_passes_through_zero():
    with pytest.raises(ValueError, match="changes its sign"):
        posed(density={"r0": lambda x: x[0] - 0.123, "r1": 1})


@pytest.mark.parametrize(
    "density",
    [lambda x: radius(x - 0.123), lambda x: abs(x[0] - 0.123), lambda x: 0.5 - radius(x)],
    ids=["point", "line", "rim"],
)
def test_a_density_that_touches_zero(density):
    with pytest.raises(ValueError, match="density of 'r0' is zero at"):
        posed(density={"r0": density, "r1": 1})


def test_a_density_that_grows_without_bound_is_not_zero():
    """With ρ = 1/y the equation is that of a body of revolution about y = 0."""

    def exact(x):
        return special.j0(2.4 * x[1]) * np.exp(1.8j * x[0])

    boundary = {"bottom": pw.Neumann(), ...: pw.Dirichlet(exact)}
    u = pw.Helmholtz(scene(), 3.0, boundary, density=lambda x: 1 / x[1]).solve(tol=1e-5)
    assert relative(u(GRID), exact(GRID)) < 1e-5
    for density in (lambda x: x[1] ** -4.0, lambda x: np.exp(30 * x[1])):
        pw.Helmholtz(scene(), 3.0, boundary, density=density)


def test_a_resonance_of_a_closed_room_is_named():
    room, spread = pw.Domain(square_space(2, 1, half=0.5).mesh), pw.VolumeSource(1.0, ...)
    with pytest.raises(pw.ConvergenceError, match="near a resonance"):
        pw.Helmholtz(room, np.pi * 2**0.5, pw.Dirichlet(), source=spread).solve(tol=1e-3)


def test_a_function_that_does_not_cover_its_tag():
    small = fem.Function(square_space(2, 1, half=0.1))
    small.x.array[:] = 1
    with pytest.raises(ValueError, match="mesh does not reach"):
        posed({"r0": small, "r1": 3.0})


def test_a_profile_that_varies_along_the_open_boundary():
    with pytest.raises(ValueError, match="varies along the open boundary"):
        posed(lambda x: 3 + x[0])


@pytest.mark.parametrize("sides", [pw.PML(), pw.Periodic("right")], ids=["PML", "Periodic"])
def test_a_graded_layer_that_would_run_on_to_infinity(sides):
    boundary = {"left": sides, ...: pw.DtN()} if sides.pairing else sides
    layer, wave = scene("Rectangle -1, 0.3, 0, 2, 0.4"), pw.PlaneWave(-1)
    with pytest.raises(ValueError, match="reaches a PML or a Periodic side"):
        pw.Helmholtz(layer, {"a": disguised(4.0), ...: 3.0}, boundary, source=wave).solve()


def test_a_point_source_in_the_mesh_of_a_form():
    body = pw.Coupled(fluid_form(fem.functionspace(round_mesh(0.5, 0.12, 3), ("Lagrange", 4)), 3))
    problem = pw.Helmholtz(rings(0.5, 1.0, hollow=True), 3.0, {"c0": body, ...: pw.DtN()})
    with pytest.raises(ValueError, match="lies in the mesh of the Coupled form on 'c0'"):
        problem.sweep([pw.PointSource((0.1, 0.2))])


def test_bad_volume_sources():
    with pytest.raises(ValueError, match="core"):
        posed(source=pw.VolumeSource(1.0, "core"))
    with pytest.raises(ValueError, match="VolumeSource in 'r0'.*not finite"):
        posed(source=pw.VolumeSource(disguised(np.inf), "r0")).solve()


def test_plane_waves_cannot_hold_a_profile():
    problem = posed({"r0": disguised(4.0), "r1": 3.0}, source=pw.PlaneWave(0))
    space = pw.PlaneWaves(problem.domain, 7)
    for call in (
        problem.solve,
        problem.assemble,
        lambda space: pw.adapt(problem, space, residual=1),
    ):
        with pytest.raises(ValueError, match=r"Use solve\(tol"):
            call(space)


def test_the_advice_for_a_graded_layer_at_a_pml_works():
    wave, whole = pw.PlaneWave(-1), scene("Rectangle -1, 0.3, 0, 2, 0.4")
    for profile in (disguised(4.0), lambda x: 4 + x[1]):
        with pytest.raises(ValueError, match="boundaries tags of their own, with numbers"):
            pw.Helmholtz(whole, {"a": profile, ...: 3.0}, pw.PML(), source=wave).solve()
    spans = (-0.5, 1), (-1, 0.5), (0.5, 0.5)
    parts = scene(*(f"Rectangle {start}, 0.3, 0, {width}, 0.4" for start, width in spans))
    table = {"a": disguised(4.0), "b": 4.0, "c": 4.0, ...: 3.0}
    u = pw.Helmholtz(parts, table, pw.PML(), source=wave).solve(tol=1e-3)
    exact = pw.Helmholtz(whole, {"a": 4.0, ...: 3.0}, pw.PML(), source=wave).solve(tol=1e-4)
    assert relative(u(GRID), exact(GRID)) < 1e-3


def test_what_else_draws_polynomials_to_a_pml_or_a_periodic_side_is_named():
    block, table = scene("Rectangle -0.5, 0.3, 0, 1, 0.4"), {"a": disguised(4.0), ...: 3.0}
    with pytest.raises(ValueError, match="move it off that edge"):
        pw.Helmholtz(block, table, pw.PML(), source=pw.PointSource((0.1, 0.3))).solve()
    sides = {"left": pw.Periodic("right"), ...: pw.DtN(modes=9)}
    with pytest.raises(ValueError, match="leave out modes="):
        pw.Helmholtz(block, table, sides, source=pw.PlaneWave(-1)).solve()
