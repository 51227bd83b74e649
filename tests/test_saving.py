"""Saved solutions: round trips, damaged files, and the files of format version 1."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import h1vp, hankel1, hankel2, jv, jvp

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.refine import refine

from problems import ABOVE, BELOW, equispaced, soft_disk, square, transmission, triangles

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
# Written by release 0.1.0. They stand for the files that users keep: never write them again.
DISK, RING = (Path(__file__).parent / "data" / f"{name}_v1.pwdg" for name in ("disk", "ring"))
ANGLES = equispaced(7)
# Many of these lie on facets and vertices, where the field jumps.
GRID = np.mgrid[-1.25:1.25:11j, -1.25:1.25:11j].reshape(2, -1)


def assert_same(u, v):
    for ask in (lambda w: w(GRID), lambda w: w.gradient(GRID), lambda w: w.scattered(GRID)):
        np.testing.assert_allclose(ask(v), ask(u), rtol=0, atol=1e-11)
    assert (v.residual, v.relative_residual, v.dim) == (u.residual, u.relative_residual, u.dim)
    assert v.history == u.history
    comm = v.space.domain.comm
    for function, total in ((v.indicators, u.residual), (v.ranks, u.dim)):
        owned = function.x.array[: function.function_space.dofmap.index_map.size_local]
        assert comm.allreduce(owned.sum()) == pytest.approx(total)


def ring_problem(domain):
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(
        domain, 8.0, boundary, source=[pw.PlaneWave(np.pi), pw.PointSource((0, 0.9), 2j)]
    )


def ring_field(x):
    r, theta, m = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]), np.arange(-40, 41)[:, None]
    incident = 1j**m + 0.5 * hankel2(m, 7.2) * (-1j) ** m
    scattered = incident * jv(m, 4) / hankel2(m, 4) * hankel2(m, 8 * r) * np.exp(1j * m * theta)
    free = np.exp(8j * x[0]) + 0.5 * hankel2(0, 8 * np.hypot(x[0], x[1] - 0.9))
    return free - scattered.sum(axis=0)


def disk_field(x):
    """Under exp(−iωt): exp(4ix) on a disk of radius 0.5 with κ = 6 + 0.5i and density 2."""
    r, theta, m = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]), np.arange(-25, 26)[:, None]
    k = 6 + 0.5j
    slope = k / 2 * jvp(m, k / 2) / jv(m, k / 2)
    a = (slope * jv(m, 2) - 4 * jvp(m, 2)) / (4 * h1vp(m, 2) - slope * hankel1(m, 2))
    inside = (jv(m, 2) + a * hankel1(m, 2)) / jv(m, k / 2) * jv(m, k * r)
    outside = jv(m, 4 * r) + a * hankel1(m, 4 * r.clip(0.5))
    return (1j**m * np.where(r < 0.5, inside, outside) * np.exp(1j * m * theta)).sum(axis=0)


@pytest.mark.parallel
def test_round_trip_between_any_numbers_of_ranks(shared_tmp):
    domain = pw.annulus(0.5, 1, 8, 2)
    u = ring_problem(domain).solve(pw.PlaneWaves(domain, 9))
    u.history = [u.step(reason="κ", error=1e-3), u.step(evaluations=np.int64(3))]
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
def test_files_of_version_1_still_open():
    disk, ring = pw.load(DISK), pw.load(RING)
    assert disk.error(disk_field) < 3e-6
    beyond = np.array([[1.5, -0.3], [0.2, 1.2]])
    np.testing.assert_allclose(disk(beyond), disk_field(beyond), atol=1e-6)
    z = np.linspace(0.51, 2, 40) * np.exp(1j * np.arange(40))
    x = np.array([z.real, z.imag])
    np.testing.assert_allclose(ring(x), ring_field(x), atol=1e-5)
    far = 1e8 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
    scattered = ring.scattered(far) * 1e4 * np.exp(8e8j)
    np.testing.assert_allclose(ring.far_field(ANGLES), scattered, atol=1e-5)
    assert [step.reason for step in ring.history] == ["solved"]
    again = ring_problem(pw.annulus(0.5, 1, 12)).solve(ring.space)
    np.testing.assert_allclose(again(x), ring_field(x), atol=1e-5)


def documented_field(file, cell, x):
    """The waves of one cell at a complex point, by the formulas of docs/format.md alone."""
    p, kappa, R = (file[f"waves/{name}"][cell] for name in ("counts", "wavenumbers", "radii"))
    z, shifts = file["waves/angles"][cell, :p], file["waves/shifts"][cell, :p]
    w = x - file["waves/centers"][cell]
    basis = np.exp(1j * kappa * (w.real * np.cos(z) + w.imag * np.sin(z)) - shifts)
    if file["waves/cylindrical"][cell]:
        a, theta = abs(kappa) * R, np.angle(w) - z[0].real

        def B(order, theta):
            n, j = order + p * np.arange(-4, 5), np.arange(1, order + 1)
            sigma = np.prod(kappa * R / np.maximum(a, j + np.sqrt(np.maximum(j**2 - a**2, 0))))
            terms = 1j ** abs(n) * jv(abs(n), kappa * abs(w)) * np.exp(1j * n * theta)
            return terms.sum() / (1j**order * sigma)

        basis = [(B(order, theta) + B(order, -theta)) / 2 for order in range(p // 2 + 1)]
        basis += [(B(order, theta) - B(order, -theta)) / 2j for order in range(1, (p + 1) // 2)]
    return file["field/coefficients"][cell, :p] @ basis


def test_the_documented_formulas_give_the_field(tmp_path):
    pw.load(DISK, SELF).save(tmp_path / "again.pwdg")
    for path in (DISK, tmp_path / "again.pwdg"):
        with np.load(path) as archive:
            file = dict(archive)
        assert set(file["waves/cylindrical"]) == {False, True}
        z = file["exact/corners"] @ [0.5, 0.3, 0.2]
        values = np.array([documented_field(file, cell, x) for cell, x in enumerate(z)])
        values += (file["waves/wavenumbers"] == 4) * np.exp(4j * z.real)
        np.testing.assert_allclose(values, disk_field([z.real, z.imag]), atol=1e-5)
        np.testing.assert_allclose(values, pw.load(path, SELF)([z.real, z.imag]), atol=1e-10)


def test_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    path, u = tmp_path / "u.pwdg", pw.load(RING, SELF)
    path.write_bytes(DISK.read_bytes())
    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        u.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == DISK.read_bytes()


def edited(path, name, change):
    with zipfile.ZipFile(RING) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            if member != name:
                new.writestr(member, old.read(member))
            elif name == "header.json":
                new.writestr(member, json.dumps(json.loads(old.read(member)) | change))
            elif change:
                with new.open(member, "w") as stream:
                    np.save(stream, change(np.load(old.open(member))))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(RING.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("$MeshFormat"), "not a saved solution"),
        (lambda path: np.savez(path, a=1), "not a saved solution"),
        (lambda path: edited(path, "header.json", {"version": 2}), "version 2.*Upgrade"),
        (lambda path: edited(path, "header.json", {"sources": [{}]}), "damaged"),
        (lambda path: edited(path, "waves/radii.npy", None), "damaged.*waves/radii"),
        (lambda path: edited(path, "waves/radii.npy", lambda a: a[1:]), "damaged.*shape"),
        (lambda path: edited(path, "waves/radii.npy", lambda a: a.astype(object)), "damaged"),
        (lambda path: edited(path, "mesh/curve.npy", lambda a: a + 9), "damaged.*range"),
        (lambda path: edited(path, "mesh/vertices.npy", lambda a: 0 * a + a[0]), "damaged"),
    ],
)
def test_unusable_files(spoil, words, shared_tmp):
    if WORLD.rank == 0:
        spoil(shared_tmp / "bad.npz")
    with pytest.raises(ValueError, match=f"bad.npz.*{words}"):
        pw.load(shared_tmp / "bad.npz")


@pytest.mark.parallel
def test_missing_file(shared_tmp):
    with pytest.raises(FileNotFoundError, match="absent.pwdg"):
        pw.load(shared_tmp / "absent.pwdg")


def test_a_flipped_bit_never_changes_the_field(tmp_path):
    whole, path = RING.read_bytes(), tmp_path / "flipped.pwdg"
    expected = pw.load(RING, SELF)(GRID)
    for position in np.random.default_rng(0).integers(len(whole), size=60):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :])
        try:
            np.testing.assert_array_equal(pw.load(path, SELF)(GRID), expected)
        except ValueError as error:
            assert "flipped.pwdg" in str(error)
