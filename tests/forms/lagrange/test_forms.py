"""A user's own form beyond a curve: a fluid, and an elastic solid."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy import special

import ufl
from dolfinx import fem, mesh

import dolfinx_pwdg as pw

from exact import Disk, plane_wave, point_source
from graded import (
    ANGLES,
    ElasticCylinder,
    blob,
    disguised,
    fluid_form,
    relative,
    rings,
    round_mesh,
    solid_form,
    square_space,
)
from meshing import from_script

# Densities and speeds of sound, in SI units.
STEEL, WATER = (7850.0, 5900.0, 3230.0), (1000.0, 1480.0)


@cache
def square_hole():
    return from_script("""SetFactory("OpenCASCADE");
        Rectangle(1) = {-0.4, -0.4, 0, 0.8, 0.8}; Disk(2) = {0, 0, 0, 1};
        BooleanDifference{Surface{2}; Delete;}{Surface{1}; Delete;}
        Physical Surface("air") = {2}; MeshSize{:} = 0.5;
        Physical Curve("skin") = {Curve In BoundingBox{-0.5, -0.5, -1, 0.5, 0.5, 1}};""")


def round_space(shape=None):
    return fem.functionspace(round_mesh(0.5, 0.12, 3), ("Lagrange", 4, shape))


def nodal_error(function, exact):
    comm, values = function.function_space.mesh.comm, function.x.array
    x = function.function_space.tabulate_dof_coordinates().T
    return comm.allreduce(np.abs(values - exact(x)).max(initial=0), MPI.MAX)


def scattering(domain, k, tag, body, **options):
    boundary = {tag: body, ...: pw.DtN()}
    return pw.Helmholtz(domain, k, boundary, source=pw.PlaneWave(0.3), **options).solve(tol=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("zeros", [special.jn_zeros, special.jnp_zeros], ids=["soft", "hard"])
def test_an_interior_resonance_does_no_harm(zeros):
    """The form alone is singular, under the one condition on its boundary or the other."""
    inner = zeros(1, 1)[0] / 0.5 + 1e-8  # Exactly there, the series is 0 / 0.
    body = pw.Coupled(fluid_form(round_space(), inner, 2.0))
    u, exact = scattering(rings(0.5, 1.0, hollow=True), 5.0, "c0", body), Disk(5.0, (inner, 2), 0.3)
    assert relative(u.far_field(ANGLES), exact.far_field(ANGLES)) < 1e-5
    assert nodal_error(u.coupled["c0"], exact) < 3e-4


@pytest.mark.parallel
@pytest.mark.parametrize("comm", [MPI.COMM_WORLD, MPI.COMM_SELF], ids=["shared", "whole"])
def test_a_form_of_the_same_medium_is_invisible(comm):
    """On a mesh of its own, and at a resonance of its square."""
    k = np.pi * 2**0.5 / 0.8
    body = pw.Coupled(fluid_form(square_space(7, 4, comm=comm), k))
    u, exact = scattering(square_hole(), k, "skin", body), plane_wave(k, 0.3)
    assert u.error(exact) < 1e-6 and nodal_error(u.coupled["skin"], exact) < 1e-5


def test_a_load_radiates_and_is_saved(tmp_path):
    V = square_space(10, 4)
    f = fem.Function(V)
    f.interpolate(blob((0, 0), 0.07))
    body = pw.Coupled(fluid_form(V, 5.0), ufl.inner(f, ufl.TestFunction(V)) * ufl.dx)
    u = pw.Helmholtz(square_hole(), 5.0, {"skin": body, ...: pw.DtN()}).solve(tol=1e-6)
    assert u.error(lambda x: point_source(5.0, (0, 0))(x) * np.exp(-(0.35**2) / 2)) < 1e-5
    u.save(tmp_path / "load.pwdg")
    saved, loaded = u.coupled["skin"], pw.load(tmp_path / "load.pwdg").coupled["skin"]
    assert np.array_equal(np.sort(loaded.x.array), np.sort(saved.x.array))


@pytest.mark.parallel
def test_the_forms_own_walls_hold():
    """A ring of the outer medium round a soft core, on cells of ours that are left out."""
    V = fem.functionspace(round_mesh(0.5, 0.1, 3, bore=0.3), ("Lagrange", 4))
    facets = mesh.locate_entities_boundary(V.mesh, 1, lambda x: np.hypot(x[0], x[1]) < 0.4)
    soft = fem.dirichletbc(0j, fem.locate_dofs_topological(V, 1, facets), V)
    u = scattering(rings(0.5, 1.0), 5.0, "c0", pw.Coupled(fluid_form(V, 5.0), bcs=[soft]))
    assert u.error(Disk(5.0, "soft", 0.3, radius=0.3)) < 1e-5 and np.isnan(u([0.0, 0.0]))


def test_a_sweep_may_update_the_forms_constants_in_place():
    a, ring = fluid_form(round_space(), 1.0), rings(0.5, 1.0, hollow=True)

    def pose(k):
        a.constants()[1].value = (1.5 * k) ** 2
        return pw.Helmholtz(ring, k, {"c0": pw.Coupled(a), ...: pw.DtN()}, source=pw.PlaneWave(0))

    for k, u in zip([3.0, 5.0], pw.sweep_frequencies(pose, [3.0, 5.0]), strict=True):
        assert u.error(Disk(k, (1.5 * k, 1.0))) < 1e-5


def test_a_form_meets_a_graded_material():
    body = pw.Coupled(fluid_form(round_space(), 7.0, 2.0))
    u = scattering(rings(0.5, 0.7, 1.0, hollow=True), {"r1": disguised(5), ...: 5}, "c0", body)
    assert u.error(Disk(5.0, (7.0, 2.0), 0.3)) < 1e-5


# At this κa a steel cylinder rings in its lowest mode, of order 2.
RESONANCE = 5.12


def test_farans_series_has_that_resonance():
    """Within 2% of it, that mode goes from scattering strongly to not at all."""
    omegas = (RESONANCE + np.array([-0.1, 0, 0.1])) * WATER[1]
    below, at, above = (abs(ElasticCylinder(w, 1, STEEL, WATER).weights[2]) for w in omegas)
    assert min(below, above) > 0.9 and at < 0.05


@pytest.mark.parametrize(
    ("offset", "convention"),
    [(-0.1, "+iwt"), pytest.param(0, "-iwt", marks=pytest.mark.parallel), (0.1, "+iwt")],
)
def test_a_steel_cylinder_in_water_follows_farans_series_through_a_resonance(offset, convention):
    k = (RESONANCE + offset) / 0.5
    omega = k * WATER[1]
    body = pw.Coupled(solid_form(round_space((2,)), omega, STEEL), omega=omega)
    domain, options = rings(0.5, 1.0, hollow=True), {"density": WATER[0], "convention": convention}
    u = scattering(domain, k, "c0", body, **options)
    exact = ElasticCylinder(omega, 0.5, STEEL, WATER, 0.3, convention)
    assert u.error(exact) < 1e-4 and relative(u.far_field(ANGLES), exact.far_field(ANGLES)) < 1e-4
    # It is far from a rigid one.
    assert u.error(Disk(k, "hard", 0.3, convention)) > 0.03
