"""A barrier across the domain keeps the incident field out, or gets a warning."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from exact import point_source
from meshing import at_x, tagged

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parallel
def test_a_plug_keeps_the_free_field_from_the_far_end():
    k, plug, cells = 5, 9 - 8j, {1: lambda x: abs(x[0] - 2.5) < 0.5}
    domain = tagged([8, 1], size=(4, 0.2), cells=cells, facets={1: at_x(0, 4)})
    boundary, source = {1: pw.Absorbing(), ...: pw.Neumann()}, pw.PointSource((0.7, 0.1))
    u = pw.Helmholtz(domain, {1: plug, ...: k}, boundary, source=source).solve(tol=1e-7)
    before, at_face, behind = u([[1.5, 2, 3.9], [0.1] * 3])
    # Beyond the face there is one wave through the plug, and nothing returns from the end.
    expected = at_face * np.exp(-0.9j * k) / (np.cos(plug) + 1j * k / plug * np.sin(plug))
    assert abs(before) > 0.1
    assert behind == pytest.approx(expected, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_barrier_before_an_absorbing_boundary_warns():
    facets = {1: lambda x: at_x(2)(x) & (x[1] < 1.5), 2: lambda x: np.isclose(x[1], 0)}
    domain, source = tagged([4, 4], size=(4, 2), facets=facets), pw.PointSource((1.4, 0.3))
    space, boundary = pw.PlaneWaves(domain, 17), {2: pw.Neumann(), ...: pw.Absorbing()}
    pw.Helmholtz(domain, 6, boundary, source=source).solve(space)
    with pytest.warns(UserWarning, match="shields.*Impedance"):
        pw.Helmholtz(domain, 6, {1: pw.Neumann(), **boundary}, source=source).solve(space)
    u = pw.Helmholtz(domain, 6, pw.Absorbing(), source=source).solve(space)
    assert u.error(point_source(6, source.position)) < 1e-12
