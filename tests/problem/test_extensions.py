"""A new condition, radiation boundary or kind of field needs no change elsewhere."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.physics.conditions import Condition
from dolfinx_pwdg.physics.open_boundaries.circles import DtNCircle
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.solving.given_space import solve_in

from meshing import rectangle

POINTS = np.array([[0.6, 0.2, 0.55], [0.3, 0.7, 0.8]])


def ring():
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(pw.annulus(0.5, 1, 7, 2), 9, boundary, source=pw.PlaneWave(1))


def test_a_problem_shows_only_what_was_posed():
    shown = {name for name in dir(ring()) if not name.startswith("_")}
    arguments = {"domain", "wavenumber", "boundary", "density", "source", "convention", "flux"}
    assert shown == arguments | {"sources", "comm", "solve", "sweep", "assemble"}


@dataclass(frozen=True)
class Spring(Condition):
    stiffness: float

    def term(self, medium):
        return medium.impedance(self.stiffness / (medium.i * medium.wavenumber))


def test_a_point_source_may_lie_on_a_users_own_wall(route):
    domain, source = rectangle(2), pw.PointSource((0.3, 0))
    u, v = (
        pw.Helmholtz(domain, 4, wall, source=source).solve(tol=1e-4, **route)(POINTS)
        for wall in (Spring(3.0), pw.Impedance(admittance=3 / 4j))
    )
    assert u == pytest.approx(v, rel=1e-8)


@dataclass(frozen=True, eq=False, kw_only=True)
class EverySecondMode(DtNCircle):
    first: int

    @property
    def count(self):
        return self.order + 1 - self.first

    def modes(self, points, factors):
        return super().modes(points, factors)[..., self.first :: 2]

    def symbols(self, i):
        return super().symbols(i)[self.first :: 2]


@pytest.mark.parallel
@pytest.mark.parametrize(("method", "waves"), [("galerkin", 26), ("least_squares", 11)])
def test_two_boundaries_that_share_out_the_modes_act_as_one(method, waves):
    problem = ring()
    model, space = model_of(problem), pw.PlaneWaves(problem.domain, waves)
    [circle] = model.radiation
    halves = [EverySecondMode(**vars(circle), first=first) for first in (0, 1)]
    [u] = solve_in(replace(model, radiation=halves), space, method)
    assert u(POINTS) == pytest.approx(problem.solve(space, method=method)(POINTS), rel=1e-8)


class OneWave:
    """The expansion ``exp(9ix)``, which has nothing but the protocol."""

    def __init__(self, cells):
        self.cells = cells

    def evaluate(self, cells, points, normals=None):
        u = np.exp(9j * points.real)
        return u[None] if normals is None else np.stack([u, 9j * normals.real * u])

    def side_orders(self, flat_sides, rate):
        return np.full(len(flat_sides), 30)

    def beyond_circle(self):
        return None

    def top_wavenumbers(self):
        return np.full(self.cells, 9.0)

    def cell_orders(self):
        return np.full(self.cells, 14)


def test_a_field_is_reached_only_through_its_expansion(shared_tmp):
    problem = ring()
    u = problem.solve(pw.PlaneWaves(problem.domain, 5))
    field = replace(u.field, expansion=OneWave(len(u.cell_ranks)), incident_fields=[])
    u = replace(u, exterior=replace(u.exterior, field=field, sources=[]))
    assert u(POINTS) == pytest.approx(np.exp(9j * POINTS[0]))
    assert u.gradient(POINTS)[0] == pytest.approx(9j * np.exp(9j * POINTS[0]))
    assert u.error(lambda x: np.exp(9j * x[0])) < 1e-14
    # A wave that only passes through has no far field.
    assert np.abs(u.far_field([0.0, 1.0, 3.0])).max() < 1e-10
    u.write(shared_tmp / "wave.vtu")
