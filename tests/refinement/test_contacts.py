"""Sources that touch a wall, and bodies that touch each other."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from meshing import from_script, rectangle


@pytest.mark.parametrize("route", [{}, {"petsc_options": {}}], ids=["elements", "cells"])
@pytest.mark.parametrize("x", [0.3, 0.5])
def test_a_source_on_an_impedance_wall_is_reciprocal_to_those_inside(x, route):
    inside = np.random.default_rng(0).uniform(0.1, 0.9, (2, 8))
    room = pw.Helmholtz(rectangle(2), 4, pw.Impedance(), source=pw.PointSource((x, 0)))
    others = room.sweep([pw.PointSource(tuple(y)) for y in inside.T], tol=1e-7)
    expected = np.array([u([[x], [0]])[0] for u in others])
    error = room.solve(tol=1e-4, **route)(inside) - expected
    assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(expected)


def test_no_flux_leaks_between_hard_bodies_that_touch():
    domain = from_script(
        """SetFactory("OpenCASCADE"); Disk(9) = {0, 0, 0, 1.5};
        Rectangle(1) = {0, 0, 0, 0.5, 0.5}; Rectangle(2) = {-0.5, -0.5, 0, 0.5, 0.5};
        BooleanDifference{ Surface{9}; Delete; }{ Surface{1, 2}; Delete; }
        MeshSize{:} = 0.5; Physical Surface(1) = Surface{:};
        Physical Curve("wall") = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};"""
    )
    problem = pw.Helmholtz(
        domain, 6, {"wall": pw.Neumann(), ...: pw.DtN()}, source=pw.PlaneWave(0.4)
    )
    u = problem.solve(tol=1e-2)
    # Each side is a closed corner, into which no net flux goes.
    rays = np.exp(1j * np.pi / 2 * (1 + (np.arange(20) + 0.5) / 20))
    x = np.array([rays.real, rays.imag])
    flux = np.pi / 2 * 1e-3 * (u.gradient(1e-3 * x) * x).sum(axis=0).mean()
    assert abs(flux) < 1e-3


@pytest.mark.parametrize("outside", [pw.DtN(), pw.PML()], ids=["DtN", "PML"])
def test_a_rod_that_rests_on_a_block_takes_few_solves_and_is_reciprocal(outside):
    domain = from_script(
        """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};
        Rectangle(2) = {-0.4, -0.3, 0, 0.8, 0.3}; Disk(3) = {0, 0.25, 0, 0.25};
        BooleanFragments{ Surface{:}; Delete; }{}
        Physical Surface(1) = {4}; Physical Surface(2) = {2}; Physical Surface(3) = {3};
        MeshSize{:} = 0.3;"""
    )
    a, b = (0.6, 0.4), (-0.6, -0.2)
    problem = pw.Helmholtz(domain, {1: 3.0, 2: 4.0, 3: 5.0}, outside)
    u, v = problem.sweep([pw.PointSource(a), pw.PointSource(b)], tol=1e-3)
    assert len(u.history) <= 3
    assert u(b) == pytest.approx(v(a), rel=3e-3)
