"""The fit by skeletons finds the field of the dense one, and many bodies take it."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.linalg import clusters, fit
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains import solver
from dolfinx_pwdg.refinement.subdomains.plan import SubdomainPlan

from exact import point_source
from meshing import from_script, with_materials
from routes import on_subdomains
from thin_shapes import Drawing

TOL = 1e-5


def scatterers():
    """A dense triangle, a lossy disk and a hard square, in the open."""
    g = Drawing("Built-in")
    triangle = g.polygon(np.array([-1.1 - 0.3j, -0.5 - 0.4j, -0.7 + 0.3j]))
    disk, square = g.circle(0.8 + 0.5j, 0.3), g.polygon(0.5 - 0.8j + 0.25 * 1j ** np.arange(4))
    rim = g.arcs(0, 1.6)
    text = g.script([triangle], [disk], [g.loop(rim), triangle, disk, square])
    domain = with_materials(text + f"Physical Curve(9) = {{{str(rim)[1:-1]}}};")
    k, density = {1: 9, 2: 7 - 1j, 3: 5}, {1: 3, 2: 0.5, 3: 1}
    return pw.Helmholtz(domain, k, {9: pw.DtN(), ...: pw.Neumann()}, density=density)


def room():
    """An L with absorbing walls round a penetrable block, in the other time convention."""
    g = Drawing("Built-in")
    block = g.polygon(-0.5 - 0.5j + 0.2 * 1j ** np.arange(4))
    walls = g.polygon(np.array([-1 - 1j, 1 - 1j, 1 + 0.3j, 0.3 + 0.3j, 0.3 + 1j, -1 + 1j]))
    domain = with_materials(g.script([block], [walls, block]))
    return pw.Helmholtz(domain, {1: 12, 2: 8}, pw.Impedance(), convention="-iwt")


@pytest.mark.parametrize("pose", [scatterers, pytest.param(room, marks=pytest.mark.parallel)])
def test_both_fits_find_the_same_fields_in_one_space(pose, monkeypatch):
    # Small leaves make a deep tree of a small problem.
    monkeypatch.setattr(clusters, "_LEAF", 60)
    monkeypatch.setattr(fit, "_LEAST_COMPRESSION", 0)
    model, cases = model_of(pose()), [[pw.PointSource(x)] for x in ((0.0, 0.1), (-0.2, 0.7))]
    run = Run(cases, TOL, "galerkin", None, np.inf)
    plan, attempts = SubdomainPlan.first(model, run), []
    for fewest, unwanted in ((np.inf, ["HierarchicalFit"]), (0, ["DenseFit", "CoupledSystem"])):
        with monkeypatch.context() as patch:
            patch.setattr(fit, "_FEWEST_TO_COMPRESS", fewest)
            for name in unwanted:
                patch.delattr(solver, name)
            attempts.append(plan.solve(run))

    x = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    for dense, skeletal in zip(*(attempt.solutions for attempt in attempts), strict=True):
        assert skeletal.dim == dense.dim > 4 * clusters._LEAF
        expected = dense(x)
        # One least squares over two subdomains leaves a smaller residual than one over each.
        assert (0.4 if pose is room else 0.8) < skeletal.residual / dense.residual < 1.2
        # Their Tikhonov terms differ, so they agree only somewhat better than each is right.
        assert np.nanmax(np.abs(skeletal(x) - expected)) < TOL / 2 * np.nanmax(np.abs(expected))


def test_many_cylinders_take_skeletons_and_meet_the_tolerance(monkeypatch):
    """The exact field comes from a source in every seventh cylinder."""
    centers = [complex(x, y) for x in np.linspace(-1, 1, 9) for y in np.linspace(-1, 1, 9)]
    g, k, radius = Drawing("Built-in"), 20, 0.08
    text = g.script([g.loop(rim := g.arcs(0, 1.8)), *(g.circle(c, radius) for c in centers)])
    groups = f"Physical Surface(1) = {{{g.count}}}; Physical Curve(1) = {{{str(rim)[1:-1]}}};"

    def exact(x):
        return sum(point_source(k, (c.real + radius / 5, c.imag))(x) for c in centers[::7])

    problem = pw.Helmholtz(from_script(text + groups), k, {1: pw.DtN(), ...: pw.Dirichlet(exact)})
    monkeypatch.setattr(solver, "DenseFit", lambda *_: pytest.fail("The dense fit was chosen."))
    u = on_subdomains(problem, 1e-6)
    x = np.random.default_rng(0).uniform(-1.2, 1.2, (2, 300))
    x = x[:, np.abs((x[0] + 1j * x[1])[:, None] - centers).min(axis=1) > radius]
    assert np.linalg.norm(u(x) - exact(x)) < 1e-6 * np.linalg.norm(exact(x))
