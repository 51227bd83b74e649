"""A new kind of source is one subclass of `Source`, which no other code needs to know."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

import dolfinx_pwdg as pw
from dolfinx_pwdg.physics.sources import Source


@dataclass(frozen=True)
class BesselWave(Source):
    """The regular cylindrical wave ``J₀(κr)``."""

    def traces(self, wavenumber, i, points, normals=None):
        r = np.abs(points)
        traces = [special.jv(0, wavenumber * r)]
        if normals is not None:
            cosines = (points.conj() * normals).real / r
            traces.append(-wavenumber * cosines * special.jv(1, wavenumber * r))
        return np.array(traces, dtype=complex)


def test_a_soft_disk_scatters_a_source_that_is_defined_outside_the_package(route):
    k, boundary = 2.0, {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(pw.annulus(1, 2, 8), k, boundary, source=BesselWave())
    u = problem.solve(tol=1e-6, **route)

    r = np.array([1.2, 1.9, 5.0])
    exact = -special.j0(k) / special.hankel2(0, k) * special.hankel2(0, k * r)
    assert u.scattered([0.6 * r, 0.8 * r]) == pytest.approx(exact, abs=1e-5)
