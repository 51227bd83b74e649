"""The Hankel series beyond a DtN circle needs little memory, however many modes it has."""

import tracemalloc
from dataclasses import replace

import numpy as np

import dolfinx_pwdg as pw


def test_many_modes_take_little_memory():
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(pw.annulus(1, 2, 16), 2.0, boundary, source=pw.PlaneWave(0.0))
    u = problem.solve(tol=1e-6)
    series = u.exterior.series._replace(modes=1500)
    many = replace(u, exterior=replace(u.exterior, series=series))
    x = [[3.0, 0.0], [1.0, -2.5]]
    tracemalloc.start()
    try:
        values = many(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A table of all modes at all points of the circle would take over 200 MB.
    assert peak < 40e6
    np.testing.assert_allclose(values, u(x), atol=1e-5)
