"""Gaps, coatings, wires and cusps get valid cells, and not many more than they need."""

import gmsh
import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.cellmap import (
    cell_quadrature,
    jacobian_ratios,
    map_reference,
    map_square,
)
from dolfinx_pwdg.geometry.refine import refine

import thin_shapes as shapes
from domain_checks import area, exactly, model, solution_error
from hunt.trial import draw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The shape, its small length, and the most cells.
CASES = [
    (shapes.gap, 1e-6, 200),
    (shapes.gap_at_a_wall, 1e-6, 200),
    (shapes.coating, 2e-3, 1500),
    (shapes.eccentric_coating, 1e-6, 800),
    (shapes.thin_ellipse, 1e-3, 300),
    (shapes.filled_ellipse, 1e-3, 300),
    (shapes.wire, 1e-6, 400),
    (shapes.wire_behind_a_chord, 1e-3, 200),
    (shapes.coated_spline, 1e-2, 1000),
    (shapes.touching, 0.1, 300),
    (shapes.crescent, 0.9, 300),
]


def check(domain, exact_area, most):
    assert len(domain.sides.corners) <= most
    assert jacobian_ratios(domain.sides.patch).min() > 0
    assert area(domain) == exactly(exact_area, 1e-8)


@pytest.fixture
def read(tmp_path):
    def read(script):
        (tmp_path / "a.geo").write_text(script)
        return pw.read_mesh(tmp_path / "a.geo", MPI.COMM_SELF)

    return read


@pytest.mark.parametrize("kernel", ["Built-in", "OpenCASCADE"])
@pytest.mark.parametrize(("shape", "small", "most"), CASES)
def test_thin_features(read, kernel, shape, small, most):
    script, exact_area = shape(shapes.Drawing(kernel), small)
    check(read(script), exact_area, most)


@pytest.mark.parametrize(
    "ending",
    [
        "Mesh.RecombineAll = 1;",
        "Mesh.ElementOrder = 2;",
        "Mesh 2;",
        'Field[1] = MathEval; Field[1].F = "0.4"; Background Field = 1;',
        "Transfinite Curve{:} = 2;",
    ],
)
def test_a_gap_in_scripts_as_users_end_them(read, ending):
    script, exact_area = shapes.gap(shapes.Drawing("Built-in"), 1e-4)
    check(read(script + ending), exact_area, 400)


@pytest.mark.parametrize("ending", ["Mesh 2;", "Mesh.ElementOrder = 2; Mesh 2;"])
def test_a_hole_that_the_scripts_own_mesh_misses_is_kept(read, ending):
    script, exact_area = shapes.wire_behind_a_chord(shapes.Drawing("OpenCASCADE", 1), 5e-3)
    check(read(script + ending), exact_area, 200)


def test_a_boundary_layer_that_the_curve_bulges_through(read):
    drawing = shapes.Drawing("Built-in")
    rod = drawing.arcs(0, 0.4)
    script = drawing.script([drawing.circle(0, 1), drawing.loop(rod)])
    layer = f"""
        Field[1] = BoundaryLayer; Field[1].CurvesList = {{{str(rod)[1:-1]}}};
        Field[1].Size = 1e-4; Field[1].Ratio = 2; Field[1].Thickness = 0.05;
        BoundaryLayer Field = 1;"""
    check(read(script + layer), 0.84 * np.pi, 200)


def test_a_live_model_keeps_its_options_and_fields():
    with model(0.5) as m:
        disks = [(2, m.occ.addDisk(x, 0.01, 0, 0.5, 0.5)) for x in (-0.500001, 0.500001)]
        m.occ.rotate(disks[:1], -0.500001, 0.01, 0, 0, 0, 1, 0.3)
        m.occ.cut([(2, m.occ.addDisk(0, 0, 0, 1.5, 1.5))], disks)
        m.occ.synchronize()
        names = ["MeshOnlyEmpty", "MeshSizeMax", "MeshSizeExtendFromBoundary", "Algorithm"]
        before = [gmsh.option.getNumber(f"Mesh.{name}") for name in names]
        domain = pw.Domain.from_gmsh(m, MPI.COMM_SELF)
        assert [gmsh.option.getNumber(f"Mesh.{name}") for name in names] == before
        assert not len(m.mesh.field.list())
        m.mesh.clear()
        m.mesh.generate(2)
    check(domain, 1.75 * np.pi, 300)


def test_the_cells_of_a_crescent_carry_a_wave(read):
    domain = read(shapes.crescent(shapes.Drawing("Built-in"), 0.6)[0])
    patch, cells = domain.sides.patch, np.arange(len(domain.sides.corners))
    assert (cell_quadrature(patch, cells, 12)[1] > 0).all()
    xi, eta = np.array([0.3, 0.3 + 1e-6]), np.array([0.4, 0.4 + 1e-6])
    centre = map_square(patch, cells, np.array([0.5]), np.array([1 / 3]))[0].ravel()
    assert map_reference(patch, cells, np.array([1 + 1j]) / 3).ravel() == pytest.approx(centre)
    points, jacobians = map_square(patch, cells, xi, eta)
    steps = points[:, 1, 0] - points[:, 0, 0], points[:, 0, 1] - points[:, 0, 0]
    assert (steps[0].conj() * steps[1]).imag / 1e-12 == pytest.approx(jacobians[:, 0, 0], rel=1e-4)
    assert solution_error(domain) < 1e-6


@pytest.mark.parametrize("overlap", [1e-2, 1e-5])
def test_curves_that_cross_are_refused(read, overlap):
    with pytest.raises(ValueError, match="do not cross"):
        read(shapes.gap(shapes.Drawing("Built-in"), -overlap)[0])


def test_the_tip_of_a_thin_ellipse_can_be_refined(read):
    """Its first cells there are all but folded, and their children would turn over."""
    domain = read(
        """SetFactory("OpenCASCADE");
        Ellipse(1) = {0, 0, 0, 1, 0.01}; Circle(2) = {0, 0, 0, 1.5};
        Curve Loop(1) = {1}; Curve Loop(2) = {2}; Plane Surface(1) = {2, 1}; MeshSize{:} = 0.5;"""
    )
    for _ in range(5):
        domain = refine(domain, (domain.sides.curve >= 0).any(axis=1))
    check(domain, 2.24 * np.pi, 5000)


@pytest.mark.parametrize("seed", [3, 14, 18, 81, 292])
def test_coarse_ellipses_and_splines_of_the_built_in_kernel(seed):
    """Their curvature is noise, and the arcs of an ellipse do not quite meet."""
    case, frame, _ = draw(seed)
    patch = case.geometry.domain(frame).sides.patch
    assert len(patch.corners) < 300
    assert jacobian_ratios(patch).min() > 0


def test_a_tiny_circle_far_from_the_origin_is_meshed():
    """The count of its facets must not chase the rounding of its points."""
    case, frame, _ = draw(782)
    assert case.parameters["radius"] < 1e-7 * abs(frame.offset)
    assert jacobian_ratios(case.geometry.domain(frame).sides.patch).min() > 0


def test_splines_too_coarse_for_gmsh_to_raise_their_order(read):
    script, exact_area = shapes.coated_spline(shapes.Drawing("Built-in", 2.01), 5.3e-3)
    # Gauss's rule converges slowly on a facet that holds a knot.
    assert area(read(script + "Mesh.ElementOrder = 2;")) == exactly(exact_area, 1e-6)
