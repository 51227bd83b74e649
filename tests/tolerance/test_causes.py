"""Very low frequencies and narrow gaps are solved, or else named."""

import pytest

import dolfinx_pwdg as pw

from meshing import rectangle
from open_problems import on_x, polygons
from routes import ON_CELLS

pytestmark = pytest.mark.parallel


def test_a_duct_at_rest_reflects_by_the_ratio_of_its_widths(route):
    corners = [-0.2, 0.2, 0.2 + 1j, 1j, 0.4j, -0.2 + 0.4j]
    step = polygons({"air": corners}, [on_x("in", -0.2), on_x("out", 0.2)], 0.4)
    boundary = {"in": pw.DtN(), "out": pw.DtN(), ...: pw.Neumann()}
    u = pw.Helmholtz(step, 1e-6, boundary, source=pw.Mode("in")).solve(tol=1e-5, **route)
    assert u.modes("out").amplitudes == pytest.approx([2 * 0.4 / 1.4], abs=1e-5)


@pytest.mark.parametrize(
    ("graded", "options"), [(False, {}), (False, ON_CELLS), (True, {})], ids=str
)
def test_a_closed_room_at_rest_names_the_frequency(graded, options):
    def room(k):
        wavenumber = (lambda x: k + 0 * x[0]) if graded else k
        return pw.Helmholtz(rectangle(2), wavenumber, pw.Neumann(1))

    assert room(1e-3).solve(tol=1e-4, **options)([0.3, 0.4]) == pytest.approx(-4e6, rel=1e-4)
    with pytest.raises(pw.ConvergenceError, match="frequency is too low"):
        room(1e-6).solve(tol=1e-6, **options)
