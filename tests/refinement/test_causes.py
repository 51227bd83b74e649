"""Very low frequencies and narrow gaps are solved, or else named."""

import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.causes import stall_advice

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


def room_with_a_tip(gap):
    """A wedge hangs from the roof of a hard room, down to this height above the floor."""
    domain = polygons({"air": [0, 2, 2 + 1j, 1.2 + 1j, 1 + gap * 1j, 0.8 + 1j, 1j]})
    return pw.Helmholtz(domain, 5, pw.Neumann(), source=pw.PointSource((0.4, 0.5)))


def test_sound_passes_a_very_narrow_gap(route):
    """Both kinds of space agree on this value. A space that closes the gap gives -0.1379."""
    u = room_with_a_tip(1e-6).solve(tol=1e-3, **route)
    assert u([0.3, 0.2]) == pytest.approx(-0.138507, abs=2e-4)


def test_a_stall_beside_a_gap_names_it():
    model = model_of(room_with_a_tip(1e-6))
    assert "gap at (1, 1e-06), which is only 1.0e-06 wide" in stall_advice(model, 1.1 + 0j)
    assert "A corner there" in stall_advice(model, 1.2 + 1j)
