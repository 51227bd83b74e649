"""Bad input raises on every rank, and says what is wrong."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

from meshing import example, rectangle

pytestmark = pytest.mark.parallel
OPEN = {"obstacle": pw.Dirichlet(), "outer": pw.DtN()}


def solve_with(data):
    domain = rectangle(3)
    return pw.Helmholtz(domain, 3.0, pw.Dirichlet(data)).solve(pw.PlaneWaves(domain, 5))


def fails_in_one_corner(x):
    if (x[0] + x[1] > 1.95).any():
        raise KeyError("no data here")
    return x[0]


def closed(k=3.0):
    return pw.Helmholtz(example("square"), k, pw.Dirichlet(1.0))


def five_waves():
    return pw.PlaneWaves(example("square"), 5)


CASES = {
    "known.*obstacle|obstacle.*outer": lambda: pw.Helmholtz(
        example("disk"), 3, {"wall": pw.Dirichlet(), "outer": pw.DtN()}
    ),
    "no condition|no boundary condition": lambda: pw.Helmholtz(
        example("disk"), 3, {"outer": pw.DtN()}
    ),
    "no wavenumber": lambda: pw.Helmholtz(example("penetrable_disk"), {"air": 3}, pw.DtN()),
    "not a circle": lambda: pw.Helmholtz(example("square"), 3, pw.DtN()),
    "full circle": lambda: pw.Helmholtz(
        example("disk"), 3, {"obstacle": pw.DtN(), "outer": pw.Dirichlet()}
    ),
    "wavenumber.*zero|zero.*wavenumber": lambda: closed(0.0),
    "wavenumber.*finite": lambda: closed(np.nan),
    "KeyError": lambda: solve_with(fails_in_one_corner),
    "returned shape": lambda: solve_with(lambda x: x),
    "not finite": lambda: solve_with(lambda x: np.where(x[0] + x[1] > 1.95, np.nan, 1)),
    "another domain": lambda: closed().solve(pw.PlaneWaves(rectangle(2), 5)),
    "GB.*length unit": lambda: closed(1e6).solve(petsc_options={}),
    "GB of memory": lambda: closed(1e9).solve(five_waves()),
    "no way in": lambda: pw.Helmholtz(example("square"), 3, pw.Dirichlet(), source=pw.PlaneWave(0)),
    "convention must": lambda: pw.Helmholtz(example("disk"), 3, OPEN, convention="iwt"),
    "not both": lambda: closed().solve(five_waves(), tol=1e-3),
    "between 0 and 1": lambda: closed().solve(tol=0),
    "method must": lambda: closed().solve(five_waves(), method="ls"),
    "must be a PlaneWaves": lambda: closed().solve(5),
    "at least 1": lambda: pw.PlaneWaves(example("square"), 0),
    "finite real or complex": lambda: pw.PlaneWaves(example("square"), [0, np.nan]),
    "at most 5000": lambda: pw.condition_numbers(closed(), pw.PlaneWaves(example("square"), 99)),
    "PETSc refused": lambda: closed().solve(five_waves(), petsc_options={"pc_type": "nonsense"}),
    "actions must": lambda: pw.adapt(closed(), five_waves(), residual=0.1, actions="refine"),
    "residual must": lambda: pw.adapt(closed(), five_waves(), residual=0),
    "count must": lambda: pw.recover_directions(closed(), 0),
    "Helmholtz problem": lambda: pw.optimize_directions([], five_waves()),
    "closed DtN or Absorbing": lambda: closed().solve(five_waves()).far_field([0.0]),
    "Transpose": lambda: closed().solve(five_waves())(np.zeros((7, 2))),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_its_cause(message):
    with pytest.raises(ValueError, match=message):
        CASES[message]()
    assert MPI.COMM_WORLD.allreduce(1) == MPI.COMM_WORLD.size


def test_too_many_wavelengths_for_sources():
    with pytest.raises(ValueError, match="GB.*length unit"):
        closed(1e6).solve()


def test_a_dtn_circle_that_touches_two_materials(shared_tmp):
    if MPI.COMM_WORLD.rank == 0:
        (shared_tmp / "halves.geo").write_text(
            """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1};
            Point(8) = {0, -1, 0}; Point(9) = {0, 1, 0}; Line(9) = {8, 9};
            BooleanFragments{ Surface{1}; Delete; }{ Curve{9}; Delete; }
            Physical Surface("a") = {1}; Physical Surface("b") = {2};"""
        )
    with pytest.raises(ValueError, match="more than one material"):
        pw.Helmholtz(pw.read_mesh(shared_tmp / "halves.geo"), {"a": 2, "b": 3}, pw.DtN())
