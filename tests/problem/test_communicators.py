"""Keeping many objects at once, and messages that are too long for 32-bit counts."""

from contextlib import contextmanager, suppress

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx import fem

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.bridge import owned_nodes
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.tools import communicators

from graded import fluid_form, square_space
from open_problems import box, on_x, polygons

WORLD = MPI.COMM_WORLD
POINT = [0.7, 0.1]
pytestmark = pytest.mark.parallel


@pytest.fixture
def keep_two(monkeypatch):
    """Only the two newest DOLFINx objects stay in memory."""
    monkeypatch.setattr(communicators, "_OLDEST_KEPT", 0)
    monkeypatch.setattr(communicators, "_NEWEST_KEPT", 2)


@contextmanager
def communicators_left(count):
    """Hold all but some of MPI's communicators."""
    if MPI.get_vendor()[0] != "MPICH":
        pytest.skip("Other libraries have too many communicators to use up.")
    held = []
    with suppress(MPI.Exception):
        while len(held) < 20_000:
            held.append(MPI.COMM_SELF.Dup())
    try:
        for _ in range(count):
            held.pop().Free()
        yield
    finally:
        for comm in held:
            comm.Free()


def wave(x):
    return np.exp(2j * x[0])


def solved(domain):
    return pw.Helmholtz(domain, 2.0, pw.Dirichlet(wave)).solve(pw.PlaneWaves(domain, 5))


def crowd_out():
    return [pw.annulus(0.5, 1, 3) for _ in range(2)]


def test_more_objects_than_communicators(keep_two, shared_tmp):
    solved(pw.annulus(0.5, 1, 4)).save(path := shared_tmp / "u.pwdg")
    with communicators_left(60):
        kept = [pw.load(path) for _ in range(15)]
        assert {u.ranks.x.array.max(initial=5) for u in kept} == {5}
        domains = [u.space.domain for u in kept]
        finer = [refine(d, np.ones(len(d.sides.corners), dtype=bool)) for d in domains]
        problems = [pw.Helmholtz(domain, 2.0, pw.Dirichlet(wave)) for domain in finer]
        assert kept[0](POINT) == pytest.approx(wave(POINT))
        assert solved(problems[0].domain)(POINT) == pytest.approx(wave(POINT))


def test_a_sweep_keeps_more_solutions_than_communicators(keep_two):
    pipe = polygons({"air": box(0, 1, 0, 0.4)}, [on_x("piston", 0), on_x("end", 1)])
    boundary = {"piston": pw.Dirichlet(1), "end": pw.DtN(), ...: pw.Neumann()}
    wavenumbers = np.linspace(1, 2, 14)

    def pose(k):
        return pw.Helmholtz(pipe, k, boundary)

    with communicators_left(50):
        solutions = pw.sweep_frequencies(pose, wavenumbers, tol=1e-2)
    assert [u(POINT) for u in solutions] == pytest.approx(np.exp(-0.7j * wavenumbers), abs=1e-2)


def test_a_mesh_is_made_again_with_its_cells_in_order(keep_two):
    domain = pw.annulus(0.5, 1, 12, 5)
    nodes, tags = owned_nodes(domain.mesh), domain.facet_tags.values.copy()
    for _ in range(2):
        others = crowd_out()
        assert domain.held_mesh.get.holds(None), others
        assert np.array_equal(owned_nodes(domain.mesh), nodes)
        assert np.array_equal(domain.facet_tags.values, tags)


def test_what_the_user_holds_keeps_its_identity(keep_two):
    u = solved(domain := pw.annulus(0.5, 1, 4))
    tags = domain.facet_tags
    others = crowd_out()
    assert tags.topology.index_map(1) is domain.mesh.topology.index_map(1)
    V, indicators = fem.functionspace(domain.mesh, ("Lagrange", 1)), u.indicators
    others += crowd_out()
    assert domain.mesh is V.mesh and domain.facet_tags is tags and u.indicators is indicators
    function = u.to_function(V)
    assert function.x.array == pytest.approx(wave(V.tabulate_dof_coordinates().T))


def test_one_rank_may_read_a_mesh_alone():
    domain = pw.annulus(0.5, 1, 8, 2)
    if WORLD.rank == 0:
        assert domain.mesh.topology.index_map(2).size_global == 16


def test_a_domain_outlives_the_communicator_that_it_was_given():
    comm = WORLD.Split(WORLD.rank % 2)
    domain = pw.annulus(0.5, 1, 4, comm=comm)
    comm.Free()
    assert solved(domain)(POINT) == pytest.approx(wave(POINT))


def test_the_solution_of_a_form_is_made_again(keep_two, shared_tmp):
    body = pw.Coupled(fluid_form(square_space(7, 4), 2.0))
    pipe = polygons({"air": box(0.4, 1, -0.4, 0.4)}, [on_x("skin", 0.4), on_x("piston", 1)])
    boundary = {"skin": body, "piston": pw.Dirichlet(np.cos(2.8)), ...: pw.Neumann()}
    u = pw.Helmholtz(pipe, 2.0, boundary).solve(tol=1e-3)
    u.save(shared_tmp / "u.pwdg")
    with communicators_left(60):
        kept = [u, *(pw.load(shared_tmp / "u.pwdg") for _ in range(8))]
        for v in kept[:2]:
            inside = v.coupled["skin"]
            x = inside.function_space.tabulate_dof_coordinates().T
            assert inside.x.array == pytest.approx(np.cos(2 * x[0] + 0.8), abs=3e-3)


def test_running_out_is_named(shared_tmp):
    solved(domain := pw.annulus(0.5, 1, 4)).save(path := shared_tmp / "u.pwdg")
    with communicators_left(2):
        for call in (lambda: pw.load(path), lambda: pw.annulus(1, 2, 4), lambda: solved(domain)):
            with pytest.raises(RuntimeError, match="^MPI has run out of communicators"):
                call()
    assert pw.load(path)(POINT) == pytest.approx(wave(POINT))


def test_long_messages(monkeypatch):
    """The threshold is lowered, so that only rank 0's object is past it."""
    monkeypatch.setattr(communicators, "_MOST_BYTES", 1000)
    comm, parts = pw.annulus(0.5, 1, 4).comm, [list(range(2000)), *[[7]] * (WORLD.size - 1)]
    own, root = parts[comm.rank], comm.size - 1
    assert comm.allgather(own) == parts and comm.bcast(own) == parts[0]
    assert comm.gather(own, root) == (parts if comm.rank == root else None)
    total = parts[0] + [7] * root
    assert comm.reduce(own, root=root) == (total if comm.rank == root else None)
