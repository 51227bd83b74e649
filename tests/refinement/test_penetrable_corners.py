"""At the corners of an interface a fit can hide a false source, which the estimate must see."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from meshing import from_script


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_bounds_the_error_on_a_penetrable_triangle(seed):
    """The reference is the other route, which shares no functions with it."""
    rng = np.random.default_rng(seed)
    corners = rng.uniform(0.35, 0.7, 3) * np.exp(
        2j * np.pi * (np.arange(3) + rng.random(3) / 4) / 3
    )
    points = "".join(f"Point({j + 1}) = {{{z.real}, {z.imag}, 0}};" for j, z in enumerate(corners))
    domain = from_script(
        f"""SetFactory("OpenCASCADE"); {points}
        Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; Line(3) = {{3, 1}}; Circle(4) = {{0, 0, 0, 1}};
        Curve Loop(1) = {{1:3}}; Curve Loop(2) = {{4}};
        Plane Surface(1) = {{1}}; Plane Surface(2) = {{2, 1}};
        Physical Surface(1) = {{1}}; Physical Surface(2) = {{2}}; MeshSize{{:}} = 0.5;"""
    )
    problem = pw.Helmholtz(domain, {1: 9.0, 2: 6.0}, pw.DtN(), source=pw.PlaneWave(0.4))
    u = problem.solve(tol=1e-4)
    assert u.error(problem.solve(tol=1e-7, petsc_options={})) < u.history[-1].error
