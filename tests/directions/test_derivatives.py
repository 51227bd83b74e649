"""The analytic derivatives of J, against central differences."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.directions.linearisation import Linearisation
from dolfinx_pwdg.directions.parameters import Parameters
from dolfinx_pwdg.problem.helmholtz import model_of

import problems as paper

ANGLES = np.array([0.4 + 0.1j, 2.2, 4.5 - 0.2j])


def bearing(x):
    return np.arctan2(x[1], x[0] + 0.1)


LAYOUTS = {
    "shared": ANGLES,
    "tags": {paper.BELOW: ANGLES, paper.ABOVE: ANGLES[:2] + 1},
    "cells": lambda x: [ANGLES[: 2 + (a > 0)] + a for a in bearing(x)],
    "fixed fans": pw.Fan(bearing, 0.5, 3, free_width=False),
    "free fans": pw.Fan(bearing, 0.5, 3),
}


def layered(wall):
    k, density = {paper.BELOW: 4 - 0.3j, paper.ABOVE: 3}, {paper.BELOW: 2, paper.ABOVE: 1}
    return pw.Helmholtz(paper.square(2), k, wall, density=density)


def on_ring(inner, outer, k=4):
    boundary = {"inner": inner, "outer": outer}
    return pw.Helmholtz(pw.annulus(0.5, 1, 5), k, boundary, source=pw.PlaneWave(0.2))


PROBLEMS = {
    "dirichlet": lambda: layered(pw.Dirichlet(lambda x: np.exp(x[0]) + 1j * x[1])),
    "neumann": lambda: layered(pw.Neumann(lambda x, n: x[0] + n[1])),
    "impedance": lambda: layered(pw.Impedance(lambda x, n: x[0] + n[1], 0.5 + 0.2j)),
    "dtn": lambda: on_ring(pw.Dirichlet(), pw.DtN()),
    "large dtn": lambda: on_ring(pw.Dirichlet(), pw.DtN(), 31),
    "absorbing": lambda: on_ring(pw.Neumann(), pw.Absorbing()),
}
CASES = [
    (p, layout)
    for p in PROBLEMS
    for layout in LAYOUTS
    if layout != "tags" or p in list(PROBLEMS)[:3]
]


@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
@pytest.mark.parametrize(
    ("name", "layout"),
    [pytest.param(*c, marks=[pytest.mark.parallel] * (c[0] in ("neumann", "dtn"))) for c in CASES],
)
def test_adjoint_forward_and_differences_agree(name, layout, method):
    problem = PROBLEMS[name]()
    comm = problem.domain.comm
    parameters = Parameters.of(pw.PlaneWaves(problem.domain, LAYOUTS[layout]), max_eta=1.8)
    step = np.random.default_rng(1).normal(size=parameters.total())[parameters.own_part()]

    state = Linearisation(model_of(problem), parameters.space, method)
    adjoint = 2 * parameters.collect(state.gradient()) @ step
    adjoint = adjoint if parameters.shared else comm.allreduce(adjoint)
    change = state.forward(parameters.spread(step[:, None]))
    forward = comm.allreduce(2 * np.vdot(state.residual, change).real)
    state.close()

    def difference(h):
        ends = [problem.solve(parameters.moved(t * step), method=method).residual for t in (h, -h)]
        return (ends[0] - ends[1]) / (2 * h)

    assert adjoint == pytest.approx(forward, rel=1e-10)
    assert adjoint == pytest.approx((4 * difference(5e-5) - difference(1e-4)) / 3, rel=1e-7)
