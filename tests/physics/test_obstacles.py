"""A point source inside an obstacle."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from open_problems import at, on_radius, point_field, polygons

pytestmark = pytest.mark.parallel

HIDDEN = pw.PointSource((0.1, 0))


def test_a_source_in_a_hole_is_named():
    ring, boundary = pw.annulus(0.5, 1, 8), {"inner": pw.Neumann(), "outer": pw.DtN()}
    with pytest.raises(ValueError, match=r"PointSource at \(0.1, 0\) lies inside an obstacle"):
        pw.Helmholtz(ring, 3, boundary, source=HIDDEN)
    with pytest.raises(ValueError, match=r"PointSource at \(0.45, 0.2\)"):
        pw.Helmholtz(ring, 3, boundary).sweep([pw.PointSource((3, 0)), pw.PointSource((0.45, 0.2))])
    with pytest.warns(UserWarning, match="inside an obstacle"):
        pw.Helmholtz(ring, 3, boundary, source=[pw.PlaneWave(0), HIDDEN])


def test_a_source_in_a_bump_of_the_ground_is_named():
    corners = [-0.3, 0.1 + 0.4j, 0.5, 1, (1j, "arc"), (-1, "arc")]
    domain = polygons({"air": corners}, [on_radius("sky", 1)])
    boundary = {"sky": pw.DtN(), ...: pw.Neumann()}
    with pytest.raises(ValueError, match="inside an obstacle"):
        pw.Helmholtz(domain, 3, boundary, source=pw.PointSource((0.1, 0.2)))
    pw.Helmholtz(domain, 3, boundary, source=pw.PointSource((1.5, 0.01)))


def test_a_source_enters_through_an_absorbing_rim():
    u = pw.Helmholtz(pw.annulus(0.5, 1, 8), 3, pw.Absorbing(), source=HIDDEN).solve(tol=1e-4)
    z = np.array([0.7, -0.8j])
    assert at(u, z) == pytest.approx(point_field(3, 0.1, z), rel=1e-4)
