"""The geometry sets the number of unknowns, and the mesh does not; thin features are cheap."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from exact import Disk, point_source
from hunt.cylinders import Cylinder, scattering
from meshing import from_script, rectangle, with_materials
from routes import on_subdomains
from thin_shapes import Drawing, coating

TOL = 1e-6


def exterior(g, holes, k, wall, **options):
    """The problem outside some loops of a drawing."""
    rim = g.arcs(0, 1.5)
    text = g.script([g.loop(rim), *holes])
    groups = f"Physical Surface(1) = {{{g.count}}}; Physical Curve(1) = {{{str(rim)[1:-1]}}};"
    return pw.Helmholtz(from_script(text + groups), k, {1: pw.DtN(), ...: wall}, **options)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_finer_square_takes_no_more_unknowns(cell):
    exact = point_source(12, (-0.4, 0.3))
    coarse, fine = (
        on_subdomains(pw.Helmholtz(rectangle(n, cell), 12, pw.Dirichlet(exact)), TOL)
        for n in (2, 40)
    )
    assert fine.dim < 1.2 * coarse.dim < 500 and fine.error(exact) < TOL


def test_a_finer_ring_takes_no_more_unknowns():
    boundary, wave = {"inner": pw.Neumann(), "outer": pw.DtN()}, pw.PlaneWave(0)
    coarse, fine = (
        on_subdomains(pw.Helmholtz(pw.annulus(0.5, 1, *n), 12, boundary, source=wave), TOL)
        for n in ((6, 1), (300, 5))
    )
    assert fine.dim < 1.2 * coarse.dim < 150 and fine.error(Disk(12, "hard")) < TOL


@pytest.mark.parametrize("thickness", [1e-2, 1e-3])
def test_a_thin_coating(thickness):
    domain = with_materials(coating(Drawing("Built-in"), 2 * thickness)[0])
    k, density = {1: 9, 2: 20, 3: 6}, {1: 2, 2: 0.1, 3: 1}
    wave = pw.PlaneWave(0.3)
    u = on_subdomains(
        pw.Helmholtz(domain, k, pw.DtN(), density=density, source=wave, convention="-iwt"), TOL
    )
    exact, _ = scattering(6, [Cylinder(0, [0.5, 0.5 + thickness], [(9, 2), (20, 0.1)])], 0.3, None)
    assert u.dim < 500 and u.error(lambda x: exact(x[0] + 1j * x[1])) < TOL


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_a_narrow_gap(gap):
    """The field comes from the two points at which the images of images gather."""
    g, focus = Drawing("Built-in"), np.sqrt((0.5 + gap / 2) ** 2 - 0.25)
    holes = [g.circle(side * (0.5 + gap / 2), 0.5, turn=0.3 * side + 0.1) for side in (1, -1)]

    def exact(x):
        return point_source(5, (focus, 0))(x) - point_source(5, (-focus, 0))(x)

    u = on_subdomains(exterior(g, holes, 5, pw.Dirichlet(exact)), TOL)
    assert u.dim < 800 and u.error(exact) < TOL


@pytest.mark.parametrize("aspect", [10, 50])
def test_a_thin_ellipse(aspect):
    """The field comes from a focus, where that of any incident wave is singular too."""
    g, exact = Drawing("Built-in"), point_source(5, (np.sqrt(1 - aspect**-2), 0))
    u = on_subdomains(exterior(g, [g.circle(0, 1, 0, aspect)], 5, pw.Dirichlet(exact)), TOL)
    assert u.dim < 300 + 25 * aspect and u.error(exact) < TOL


@pytest.mark.filterwarnings("ignore:.*polygon")
def test_a_polygon_of_many_facets(facets=400, tol=1e-3):
    """It differs from its circle by less than (π / facets)² κa / 2."""
    g = Drawing("Built-in")
    hole = g.polygon(0.5 * np.exp(2j * np.pi * np.arange(facets) / facets))
    u = on_subdomains(exterior(g, [hole], 5, pw.Dirichlet(), source=pw.PlaneWave(0)), tol)
    assert u.dim < facets and u.error(Disk(5, "soft")) < tol
