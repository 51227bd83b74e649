"""The scattered field at a point source, where the total and the incident field are infinite."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from meshing import rectangle
from open_problems import at, complex_points, on_radius, point_field, polygons

pytestmark = pytest.mark.parallel


def room_with_an_image(source, wavenumber=4.0):
    """The scattered field is that of a source at (1.6, 0.4)."""

    def total(x):
        return sum(point_field(4.0, z, complex_points(x)) for z in (source, 1.6 + 0.4j))

    position = pw.PointSource((source.real, source.imag))
    return pw.Helmholtz(rectangle(2), wavenumber, pw.Dirichlet(total), source=position)


@pytest.mark.parametrize("source", [0.31 + 0.43j, 0.5 + 0.5j])
def test_the_echo_at_a_source_in_a_cell_or_on_a_vertex(source, route, shared_tmp):
    u = room_with_an_image(source).solve(tol=1e-7, **route)
    u.save(shared_tmp / "u.pwdg")
    z = np.array([0.2 + 0.9j, source])
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        assert at(v.scattered, z) == pytest.approx(point_field(4.0, 1.6 + 0.4j, z), abs=1e-6)
    assert np.isnan(at(u, source))


def test_the_echo_at_a_source_in_a_graded_material():
    u = room_with_an_image(source := 0.31 + 0.43j, lambda x: 4 + 0 * x[0]).solve(tol=1e-4)
    assert at(u.scattered, source) == pytest.approx(point_field(4.0, 1.6 + 0.4j, source), abs=1e-5)


def test_flat_ground_has_no_echo_and_a_wall_an_infinite_one():
    domain = polygons({"air": [0, 1, (1j, "arc"), (-1, "arc")]}, [on_radius("sky", 1)], turn=0.3)
    z = np.array([0.4, 0.2 + 0.5j, 2 + 1j]) * np.exp(0.3j)
    sources = [pw.PointSource((own.real, own.imag)) for own in z]
    u = pw.Helmholtz(domain, 3, {"sky": pw.DtN(), ...: pw.Neumann()}, source=sources).solve()
    assert at(u.scattered, z) == pytest.approx(0, abs=1e-5)
    room = pw.Helmholtz(rectangle(2), 2, pw.Neumann(), source=pw.PointSource((0.3, 0)))
    assert np.isnan(room.solve(tol=1e-3).scattered([0.3, 0]))
