"""Domains from a live gmsh model keep its exact curves."""

import gmsh
import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import ellipe

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.locate import locate

from domain_checks import area, exactly, length, model, solution_error

WORLD = MPI.COMM_WORLD


def swept_area(m, entity):
    """The area within a closed curve, from a fine polygon and Richardson's extrapolation."""
    (start,), (end,) = m.getParametrizationBounds(1, entity)
    x = m.getValue(1, entity, np.linspace(start, end, 4001))
    z = x[0::3] + 1j * x[1::3]
    fine, coarse = (abs((w[:-1].conj() * w[1:]).imag.sum()) / 2 for w in (z, z[::2]))
    return (4 * fine - coarse) / 3


@pytest.mark.parametrize("recombined", [False, True])
@pytest.mark.parametrize("kernel", ["geo", "occ"])
def test_arcs_and_ellipses(kernel, recombined):
    """An elliptic interface in a circle."""
    with model(0.6, RecombineAll=recombined) as m:
        cad, loops = getattr(m, kernel), []
        center = cad.addPoint(0, 0, 0)
        for a, b in [(1, 0.6), (2, 2)]:
            p = [cad.addPoint(x, y, 0) for x, y in [(a, 0), (0, b), (-a, 0), (0, -b)]]
            pairs = zip(p, p[1:] + p[:1], strict=True)
            arcs = [
                cad.addCircleArc(s, center, e) if a == b else cad.addEllipseArc(s, center, p[0], e)
                for s, e in pairs
            ]
            loops.append(cad.addCurveLoop(arcs))
        cad.addPlaneSurface(loops[:1]), cad.addPlaneSurface(loops[::-1])
        cad.synchronize()
        m.addPhysicalGroup(2, [1], name="core"), m.addPhysicalGroup(2, [2], name="air")
        m.addPhysicalGroup(1, [1, 2, 3, 4], name="interface")
        domain = pw.Domain.from_gmsh(m)
    assert [area(domain, "core"), area(domain, "air")] == exactly([0.6 * np.pi, 3.4 * np.pi])
    assert [length(domain, "interface"), length(domain)] == exactly([4 * ellipe(0.64), 4 * np.pi])
    assert solution_error(domain) < 1e-6


@pytest.mark.parametrize("kind", ["addSpline", "addBSpline"])
@pytest.mark.parametrize("kernel", ["geo", "occ"])
def test_splines(kernel, kind):
    """A closed spline is an interface in a square."""
    with model(0.5) as m:
        cad = getattr(m, kernel)
        angles = 2 * np.pi * np.arange(7) / 7
        outline = (1 + 0.2 * np.cos(3 * angles)) * np.exp(1j * angles)
        p = [cad.addPoint(z.real, z.imag, 0) for z in outline]
        inner = cad.addCurveLoop([getattr(cad, kind)(p + p[:1])])
        q = [cad.addPoint(2 * x, 2 * y, 0) for x, y in [(1, 1), (-1, 1), (-1, -1), (1, -1)]]
        outer = cad.addCurveLoop([cad.addLine(q[j - 1], q[j]) for j in range(4)])
        cad.addPlaneSurface([inner]), cad.addPlaneSurface([outer, inner])
        cad.synchronize()
        m.addPhysicalGroup(2, [1], 1), m.addPhysicalGroup(2, [2], 2)
        domain, inside = pw.Domain.from_gmsh(m), swept_area(m, 1)
        assert gmsh.option.getNumber("Mesh.MeshSizeFromCurvature") == 0
        (start,), (end,) = m.getParametrizationBounds(1, 1)
        x = m.getValue(1, 1, np.linspace(start, end, 100)[1:-1])
    # Gauss's rule converges slowly on a facet that holds a knot.
    assert [area(domain, 1), area(domain, 2)] == exactly([inside, 16 - inside], 1e-5)
    on_spline = x[0::3] + 1j * x[1::3]
    for scale, tag in [(1 - 1e-7, 1), (1 + 1e-7, 2)]:
        assert domain.cells_in(tag)[locate(domain.sides, scale * on_spline)[0]].all()
    assert solution_error(domain) < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_a_meshed_model_is_left_as_it_is(order):
    with model(0.5, ElementOrder=order) as m:
        m.occ.addDisk(0, 0, 0, 1, 0.5)
        m.occ.synchronize()
        m.mesh.generate(2)
        m.mesh.refine()
        m.mesh.setOrder(order)
        before = m.mesh.getNodes()[1].copy()
        domain = pw.Domain.from_gmsh(m if WORLD.rank == 0 else None)
        assert np.array_equal(m.mesh.getNodes()[1], before)
        assert domain.mesh.topology.index_map(2).size_global == len(m.mesh.getElements(2)[1][0])
    assert area(domain) == exactly(np.pi / 2)


@pytest.mark.parametrize("curved", [False, True])
def test_a_slit_from_the_crack_plugin(curved):
    with model(0.4) as m:
        m.occ.addDisk(0, 0, 0, 2, 2)
        a, b, c = (m.occ.addPoint(x, y, 0) for x, y in [(1, 0), (0, 1), (0, 0)])
        screen = m.occ.addCircleArc(a, c, b) if curved else m.occ.addLine(a, b)
        m.occ.synchronize()
        m.mesh.embed(1, [screen], 2, 1)
        m.addPhysicalGroup(2, [1], 1), m.addPhysicalGroup(1, [screen], 2, "screen")
        m.mesh.generate(2)
        gmsh.plugin.setNumber("Crack", "Dimension", 1)
        gmsh.plugin.setNumber("Crack", "PhysicalGroup", 2)
        gmsh.plugin.run("Crack")
        domain = pw.Domain.from_gmsh(m)
    assert area(domain) == exactly(4 * np.pi)
    assert length(domain) == exactly(4 * np.pi + (np.pi if curved else 2 * np.sqrt(2)))
    assert (domain.sides.neighbour_rank[domain.sides_in("screen")] < 0).all()


@pytest.mark.parallel
def test_wrong_models_are_refused():
    with pytest.raises(ValueError, match="takes gmsh.model"):
        pw.Domain.from_gmsh("disk.geo")
    with pytest.raises(ValueError, match="gmsh is not running"):
        pw.Domain.from_gmsh(gmsh.model)
    with model(0.5) as m:
        m.occ.addDisk(0, 0, 0, 1, 1), m.occ.addDisk(0, 0, 0, 0.5, 0.5)
        with pytest.raises(ValueError, match="synchronize"):
            pw.Domain.from_gmsh(m)
        m.occ.synchronize()
        with pytest.raises(ValueError, match="Fragment"):
            pw.Domain.from_gmsh(m)
