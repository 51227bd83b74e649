"""Solutions whose exact fields are known."""

import numpy as np
import pytest
from scipy.special import hankel2

import dolfinx_pwdg as pw

from problems import dirichlet_problem, plane_waves, soft_disk, square

WAVES = plane_waves(6.0, np.array([0.3, 2.0]), np.array([1, 0.5j]))


def solved(domain, count=21):
    return dirichlet_problem(domain, 6.0, WAVES).solve(pw.PlaneWaves(domain, count))


@pytest.fixture(scope="module")
def scattering():
    """A plane wave on a sound-soft disk, and the exact scattered field."""
    domain = pw.annulus(0.5, 1, 16, 2)
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(domain, 8.0, boundary, source=pw.PlaneWave(np.pi))
    return problem.solve(pw.PlaneWaves(domain, 31)), soft_disk(domain)[1]


@pytest.fixture(scope="module")
def radiator():
    """A point source on a vertex, and its exact field."""

    def exact(x):
        return -0.25j * hankel2(0, 6 * np.hypot(x[0], x[1]))

    domain = square(2)
    problem = pw.Helmholtz(domain, 6.0, pw.Dirichlet(exact), source=pw.PointSource((0, 0)))
    return problem.solve(pw.PlaneWaves(domain, 9)), exact
