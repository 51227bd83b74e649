"""Outlines and contours of shapes whose lengths, angles and medial axes are known."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.parametrisation import Parametrisation
from dolfinx_pwdg.physics.model import boundary_of
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.spaces.choice import spaces_of_cells
from dolfinx_pwdg.subdomains.partition import Partition

import problems as paper
from meshing import at_x, rectangle, tagged

pytestmark = pytest.mark.parallel


def contour_of(domain, k=1.0, boundary=None):
    model = model_of(pw.Helmholtz(domain, k, boundary or pw.Neumann(1)))
    partition = Partition(model, spaces_of_cells(domain, None, model.densities == 0)[1])
    return Parametrisation.of(partition.boundary, partition.of_arcs).straightened()


def degrees_at(outline, point):
    return np.sort(np.degrees(outline.angles[np.abs(outline.starts - point) < 1e-12]))


def assert_closed(contour):
    assert contour.starts[contour.neighbours[1]] == pytest.approx(contour.ends, abs=1e-12)


@pytest.fixture(scope="module")
def ring():
    contour = contour_of(pw.annulus(0.4, 1, 5, 2))
    return contour.split(np.full(len(contour.arcs), 8))


def test_a_ring_has_two_loops_with_the_region_on_their_left(ring):
    assert_closed(ring)
    assert np.sort(ring.perimeters) == pytest.approx([0.8 * np.pi, 2 * np.pi], rel=1e-4)
    signed_radii = np.where(np.abs(ring.middles) > 0.7, 1, -0.4)
    assert ring.normals == pytest.approx(ring.middles / signed_radii, abs=1e-6)
    assert ring.curvatures == pytest.approx(1 / signed_radii, rel=1e-3)
    assert ring.boundary.angles == pytest.approx(np.pi, abs=1e-5)


def test_a_dtn_circle_is_no_part_of_the_contour():
    boundary = {"inner": pw.Neumann(1), "outer": pw.DtN()}
    contour = contour_of(pw.annulus(0.4, 1, 5), boundary=boundary)
    assert contour.perimeters == pytest.approx([0.8 * np.pi], rel=1e-2)


def test_the_medial_radii_of_a_ring(ring):
    places = ring.at(ring.spread(np.full(len(ring.arcs), 5.0)))
    (outside, inside), _ = ring.medial_radii(places)
    on_hole = np.abs(places.points) < 0.7
    assert inside == pytest.approx(0.3, rel=1e-2)
    assert outside[on_hole] == pytest.approx(0.4, rel=1e-2) and (outside[~on_hole] > 1e6).all()


def test_the_medial_radii_of_a_thin_strip_of_long_facets():
    contour = contour_of(rectangle(1, size=(1, 1e-3)))
    places = contour.at(contour.spread(np.full(4, 20.0)))
    on_long_sides = np.abs(places.normals.imag) > 0.5
    assert contour.medial_radii(places)[0][1, on_long_sides] == pytest.approx(5e-4)


def test_winding_numbers_and_free_paths_in_a_ring(ring):
    z = np.outer([0.1, 0.39, 0.41, 0.99, 1.01, 7], np.exp(2j * np.pi * np.arange(20) / 20)).ravel()
    inside = (np.abs(z) > 0.4) & (np.abs(z) < 1)
    assert (ring.winding_numbers(z, np.zeros(len(z), int)) == inside).all()
    paths = ring.free_paths(ring.starts, -ring.starts / np.abs(ring.starts), ring.regions)
    assert paths[np.abs(ring.starts) < 0.7] == pytest.approx(0.8, rel=1e-3)


def test_arc_lengths_run_round_their_own_loop(ring):
    marks = np.array([0.05])
    s = np.array([0.25, ring.perimeters[0] - 0.1, ring.perimeters[0] + 0.1])
    nearest, gaps = ring.nearest(marks, s)
    assert list(nearest) == [0, 0, -1] and gaps == pytest.approx([0.2, 0.15, np.inf])
    assert ring.wrapped(s, np.zeros(3, int)) == pytest.approx([*s[:2], 0.1])
    assert ring.lengths_at(ring.arcs, ring.spans[:, 0]) == pytest.approx(ring.offsets[:-1])


def test_the_angles_of_an_lshape():
    outline = contour_of(paper.lshape()).boundary
    assert degrees_at(outline, 0) == pytest.approx([270])
    assert (np.pi - outline.angles).sum() == pytest.approx(2 * np.pi)


def test_a_slit_is_a_loop_with_two_full_turns():
    domain = tagged([4, 4], facets={1: lambda x: at_x(0.5)(x) & (np.abs(x[1] - 0.5) < 0.25)})
    outline = boundary_of(model_of(pw.Helmholtz(domain, 1, {1: pw.Neumann(), ...: pw.Neumann(1)})))
    contour = Parametrisation.of(outline, np.zeros(len(outline), dtype=int))
    assert_closed(contour)
    assert np.sort(contour.perimeters) == pytest.approx([1, 4])
    assert (contour.boundary.opposite == -1).all()
    for y, angles in {0.25: [360], 0.5: [180, 180], 0.75: [360]}.items():
        assert degrees_at(contour.boundary, 0.5 + 1j * y) == pytest.approx(angles)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_three_materials_at_a_junction(cell):
    tests = {1: lambda x: x[0] < 0.5, 2: lambda x: x[0] > 0.5, 3: lambda x: x[1] > 0.5}
    contour = contour_of(tagged([4, 4], cells=tests, cell=cell), {1: 1, 2: 2, 3: 3})
    outline = contour.boundary
    assert_closed(contour)
    assert np.sort(contour.perimeters) == pytest.approx([2, 2, 3])
    assert degrees_at(outline, 0.5 + 0.5j) == pytest.approx([90, 90, 180])
    assert degrees_at(outline, 0.5) == pytest.approx([90, 90])
    shared = np.flatnonzero(outline.opposite >= 0)
    assert len(shared) == 12 and (outline.starts[outline.opposite] == outline.ends)[shared].all()

    centres = np.array([0.25 + 0.25j, 0.75 + 0.25j, 0.5 + 0.75j])
    windings = np.array([contour.winding_numbers(centres, np.full(3, n)) for n in range(3)])
    assert sorted(windings.tolist()) == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]
