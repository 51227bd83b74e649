"""Sweeps over frequencies."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.refinement.subdomains import trefftz

from meshing import rectangle
from open_problems import box, on_x, polygons

WAVENUMBERS = [3.0, 9.0, 2.9, 8.0, 3.1]
POINT = [0.6, 0.3]


def pipe():
    """A function that poses a pipe whose end is driven, and the field at `POINT`."""
    domain = polygons({"air": box(0, 1, 0, 0.4)}, [on_x("piston", 0), on_x("end", 1)])
    boundary = {"piston": pw.Dirichlet(1), "end": pw.DtN(), ...: pw.Neumann()}
    return lambda k: pw.Helmholtz(domain, k, boundary), np.exp(-0.6j * np.array(WAVENUMBERS))


@pytest.mark.parallel
def test_every_rank_gets_every_solution_in_order(monkeypatch):
    """The limit on the size of files does not apply to solutions that pass between ranks."""
    monkeypatch.setenv("DOLFINX_PWDG_LIMITS", "file_gb=1e-9")
    pose, exact = pipe()
    solutions = pw.sweep_frequencies(pose, WAVENUMBERS, tol=1e-6)
    assert [u(POINT) for u in solutions] == pytest.approx(exact, abs=1e-5)
    assert solutions[0].space.domain.comm.size == MPI.COMM_WORLD.size
    assert pose(3.0).solve(solutions[0].space)(POINT) == pytest.approx(exact[0], abs=1e-5)
    assert pw.sweep_frequencies(pose, []) == []


@pytest.mark.parallel
def test_the_ranks_share_out_the_values():
    pose, exact = pipe()
    found = pw.sweep_frequencies(
        pose, WAVENUMBERS, measure=lambda u: (u(POINT), MPI.COMM_WORLD.rank)
    )
    values, ranks = zip(*found, strict=True)
    assert values == pytest.approx(exact, abs=1e-5)
    assert set(ranks) == set(range(MPI.COMM_WORLD.size))


def test_neighbouring_frequencies_share_their_subdomains(monkeypatch):
    made, partition = [], trefftz.Partition
    monkeypatch.setattr(
        trefftz, "Partition", lambda model, kinds: made.append(model) or partition(model, kinds)
    )
    pw.sweep_frequencies(pipe()[0], WAVENUMBERS, tol=1e-3)
    assert [model.wavenumbers[0] for model in made] == [9.0, 3.1]


@pytest.mark.parallel
def test_data_that_are_collective_functions():
    domain = rectangle(2)

    def pose(k):
        return pw.Helmholtz(
            domain, k, pw.Dirichlet(lambda x: domain.comm.bcast(1) * np.exp(1j * k * x[0]))
        )

    found = pw.sweep_frequencies(pose, [1.0, 2.0, 3.0], tol=1e-4, measure=lambda u: u(POINT))
    assert found == pytest.approx(np.exp(0.6j * np.arange(1, 4)), abs=1e-3)


@pytest.mark.parallel
def test_a_resonance_loses_none_of_the_other_values():
    domain = rectangle(2)

    def pose(k):
        return pw.Helmholtz(domain, k, pw.Neumann(), source=pw.PointSource((0.2, 0.4)))

    with pytest.raises(pw.ConvergenceError, match="1 of 3 values.*At 3.14.*resonance") as caught:
        pw.sweep_frequencies(pose, [1.0, np.pi, 2.0], tol=1e-4, measure=lambda u: u(POINT))
    first, failed, last = caught.value.results
    assert failed is None
    assert np.allclose([first, last], [pose(k).solve()(POINT) for k in (1, 2)], rtol=1e-3)
    with pytest.raises(ZeroDivisionError):
        pw.sweep_frequencies(pose, [1.0, 1.5, 2.0], tol=1e-2, measure=lambda u: 1 / 0)
    with pytest.raises(ValueError, match="make_problem needs a Helmholtz"):
        pw.sweep_frequencies(lambda k: None, [1.0])
