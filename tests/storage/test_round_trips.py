"""A saved solution comes back whole, on any number of ranks."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.solution.solution import step_of
from dolfinx_pwdg.spaces.local_field import SubdomainWaves

from problems import ABOVE, BELOW, equispaced, soft_disk, square, transmission, triangles
from saved_files import ANGLES, DISK_POLES, GRID, ring_problem

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def assert_same(u, v):
    for ask in (lambda w: w(GRID), lambda w: w.gradient(GRID), lambda w: w.scattered(GRID)):
        np.testing.assert_allclose(ask(v), ask(u), rtol=0, atol=1e-11)
    assert (v.residual, v.relative_residual, v.dim) == (u.residual, u.relative_residual, u.dim)
    assert v.history == u.history and v.functions == u.functions
    comm = v.space.domain.comm
    for function, total in ((v.indicators, u.residual), (v.ranks, u.dim)):
        owned = function.x.array[: function.function_space.dofmap.index_map.size_local]
        assert comm.allreduce(owned.sum()) == pytest.approx(total)


@pytest.mark.parallel
@pytest.mark.parametrize("on_cells", [True, False])
def test_round_trip_between_any_numbers_of_ranks(on_cells, shared_tmp):
    domain = pw.annulus(0.5, 1, 8, 2)
    u = ring_problem(domain).solve(pw.PlaneWaves(domain, 9) if on_cells else None)
    u.history = [step_of(u, reason="κ", error=1e-3), step_of(u, evaluations=np.int64(3))]
    path = shared_tmp / "new folder" / "no extension"
    u.save(path)
    assert list(path.parent.iterdir()) == [path]
    part = WORLD.Split(WORLD.rank // 2)
    for comm in (WORLD, part, SELF):
        v = pw.load(path, comm)
        assert_same(u, v)
        np.testing.assert_allclose(v.far_field(ANGLES), u.far_field(ANGLES), atol=1e-12)
    v.save(shared_tmp / f"from rank {WORLD.rank}")
    assert_same(u, pw.load(shared_tmp / "from rank 0"))


@pytest.mark.parallel
@pytest.mark.parametrize(
    "directions",
    [
        np.array([0.1, 2, 4 + 0.3j]),
        {BELOW: 7, np.int32(ABOVE): np.array([0.5, 1 + 0.2j])},
        lambda x: np.where(x[0] < 0, 5, 8),
        pw.Fan(lambda x: np.stack([x[0], 3 + x[1]], axis=1), 0.4, 3, free_width=False),
    ],
    ids=["shared", "tags", "cells", "fans"],
)
@pytest.mark.parametrize(
    "options", [{}, {"basis": "raw", "rank_tol": 1e-12}], ids=["stable", "raw"]
)
def test_loaded_space_starts_a_new_solve(directions, options, shared_tmp):
    domain = square(2)
    u = transmission(domain, 2.0, 60)[0].solve(pw.PlaneWaves(domain, directions, **options))
    u.save(shared_tmp / "u.pwdg")
    v = pw.load(shared_tmp / "u.pwdg")
    assert_same(u, v)
    old, new = u.space, v.space
    assert (new.layout, new.basis, new.rank_tol) == (old.layout, old.basis, old.rank_tol)
    if WORLD.size == 1 or old.layout in ("shared", "tags"):
        assert type(new.directions) is type(old.directions)
        np.testing.assert_equal(new.directions, old.directions)
    if old.layout == "fans":
        assert (new.given.count, new.given.free_width) == (3, False)
        assert np.allclose(new.given.centers[:, 0], new.domain.sides.centers.real)
    again = transmission(square(2), 2.0, 60)[0].solve(new)
    np.testing.assert_allclose(again(GRID), u(GRID), atol=1e-9)
    with pytest.raises(ValueError, match="another domain"):
        transmission(square(3), 2.0, 60)[0].solve(new)


@pytest.mark.parallel
def test_dtn_circle_that_was_a_polygon(shared_tmp):
    def problem():
        rim = np.exp(1j * equispaced(8))
        cells = [(8, j, (j + 1) % 8) for j in range(8)]
        domain = pw.Domain(triangles([*zip(rim.real, rim.imag, strict=True), (0, 0)], cells))
        return pw.Helmholtz(domain, 3.0, pw.DtN(), source=pw.PointSource((0.1, 0.2)))

    first = problem()
    u = first.solve(pw.PlaneWaves(first.domain, 9))
    u.save(shared_tmp / "u.pwdg")
    v = pw.load(shared_tmp / "u.pwdg")
    assert_same(u, v)
    assert (v.space.domain.sides.curve < 0).all()
    np.testing.assert_allclose(problem().solve(v.space)(GRID), u(GRID), atol=1e-9)


@pytest.mark.parallel
def test_refined_mesh_fits_the_first_one(shared_tmp):

    domain = pw.annulus(0.5, 1, 6)
    fine = refine(domain, domain.sides.centers.real > 0)
    u = soft_disk(domain)[0].solve(pw.PlaneWaves(fine, 9))
    u.save(shared_tmp / "u.pwdg")
    again = soft_disk(pw.annulus(0.5, 1, 6))[0].solve(pw.load(shared_tmp / "u.pwdg").space)
    np.testing.assert_allclose(again(GRID), u(GRID), atol=1e-9)


@pytest.mark.parallel
def test_ranks_with_no_cells(shared_tmp):
    domain = pw.Domain(triangles([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]))
    space = pw.PlaneWaves(domain, pw.Fan(lambda x: np.stack([x[0], x[1] + 3], axis=1), 0.5, 2))
    problem = pw.Helmholtz(domain, 2.0, pw.Impedance(1.0))
    u = problem.solve(space)
    u.save(shared_tmp / "u.pwdg")
    v = pw.load(shared_tmp / "u.pwdg")
    assert_same(u, v)
    assert problem.solve(v.space).residual == pytest.approx(u.residual)


@pytest.mark.parallel
def test_a_subdomain_may_carry_plane_waves(shared_tmp):
    u = pw.load(DISK_POLES)
    old, k, angle = u.field.expansion, 6 + 0.5j, 0.3 + 0.2j
    wave = SubdomainWaves(0.1j, np.array([angle]), np.array([0.5]), np.array([2j]))
    field = replace(u.field, expansion=replace(old, waves={1 - old.unbounded: wave}))
    replace(u, exterior=replace(u.exterior, field=field)).save(shared_tmp / "u.pwdg")
    v, x = pw.load(shared_tmp / "u.pwdg"), np.array([[0.2, 0.7], [0.3, 0.0]])
    vector = 1j * k * np.array([np.cos(angle), np.sin(angle)])
    added = np.array([2j * np.exp(vector @ [0.2, 0.2] - 0.5), 0])
    np.testing.assert_allclose(v(x) - u(x), added, atol=1e-12)
    np.testing.assert_allclose(v.gradient(x) - u.gradient(x), np.outer(vector, added), atol=1e-11)
