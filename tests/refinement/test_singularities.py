"""solve(tol) at corners between densities, on thin wires and on sharp resonances."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import optimize, special

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement.corners import singular_exponents

from exact import Disk
from meshing import example, from_script


def squares(dark):
    """(−1, 1)² in four squares; those whose centres `dark` marks have the tag 2, the others 1."""
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [2, 2])
    cells = np.arange(grid.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = mesh.compute_midpoints(grid, 2, cells).T
    return pw.Domain(grid, mesh.meshtags(grid, 2, cells, 1 + dark(x, y).astype(np.int32)))


def least_exponent(dark, contrast):
    problem = pw.Helmholtz(squares(dark), 3.0, pw.Dirichlet(1), density={1: 1, 2: contrast})
    return MPI.COMM_WORLD.allreduce(singular_exponents(model_of(problem)).min(initial=np.inf), min)


@pytest.mark.parallel
@pytest.mark.parametrize("contrast", [1e-4, 0.2, 3.0, 100.0, 1e6])
def test_the_exponents_of_one_square_and_of_a_checkerboard(contrast):
    """Both have closed forms; the second is Kellogg's."""
    one = 2 / np.pi * np.arccos(abs(contrast - 1) / (contrast + 1) / 2)
    assert least_exponent(lambda x, y: (x > 0) & (y > 0), contrast) == pytest.approx(one, 1e-5)
    two = 4 / np.pi * np.arctan(min(contrast, 1 / contrast) ** 0.5)
    assert least_exponent(lambda x, y: x * y < 0, contrast) == pytest.approx(two, 1e-5)


@pytest.mark.parallel
def test_only_a_lossless_contrast_in_the_critical_range_is_refused():
    """At a right angle that range is from −3 to −1/3."""

    def corner(x, y):
        return (x > 0) & (y > 0)

    with pytest.raises(ValueError, match=r"ill-posed at the corner \(0, 0\)"):
        least_exponent(corner, -2.0)
    assert least_exponent(corner, -4.0) == pytest.approx(2 / np.pi * np.arccos(5 / 6), 1e-5)
    assert 0 < least_exponent(corner, -2.0 - 1j) < 1


def test_a_checkerboard(route, k=3.0, contrast=40.0):
    nu = 4 / np.pi * np.arctan(contrast**-0.5)

    def exact(x):
        quadrant, t = np.divmod(np.arctan2(x[1], x[0]) % (2 * np.pi), np.pi / 2)
        t -= np.pi / 4
        shape = np.where(quadrant % 2, -np.sin(nu * t) * contrast**0.5, np.cos(nu * t))
        return special.jv(nu, k * np.hypot(x[0], x[1])) * np.where(quadrant < 2, shape, -shape)

    domain, x = squares(lambda x, y: x * y < 0), np.random.default_rng(0).uniform(-1, 1, (2, 500))
    u = pw.Helmholtz(domain, k, pw.Dirichlet(exact), density={1: 1, 2: contrast}).solve(
        tol=1e-3, **route
    )
    assert np.linalg.norm(u(x) - exact(x)) < 1e-3 * np.linalg.norm(exact(x))


def test_a_very_thin_wire(route, radius=3e-6):
    domain = from_script(
        f"""SetFactory("OpenCASCADE");
        Circle(1) = {{0, 0, 0, {radius}}}; Circle(2) = {{0, 0, 0, 1}};
        Curve Loop(1) = {{2}}; Curve Loop(2) = {{1}}; Plane Surface(1) = {{1, 2}};
        Physical Surface(1) = {{1}}; Physical Curve("wire") = {{1}}; MeshSize{{:}} = 0.5;"""
    )
    problem = pw.Helmholtz(
        domain, 4, {"wire": pw.Dirichlet(), ...: pw.DtN()}, source=pw.PlaneWave(0)
    )
    angles = np.arange(6.0)
    expected = Disk(4, "soft", radius=radius).far_field(angles)
    assert problem.solve(tol=1e-2, **route).far_field(angles) == pytest.approx(expected, rel=1e-2)


def test_a_loose_tolerance_does_not_hide_a_whispering_gallery_mode(
    route, m=24, index=2.0, radius=0.5
):
    def mismatch(k):
        x = k * radius
        outside = special.h2vp(m, x) / special.hankel2(m, x)
        return (outside * special.jv(m, index * x) - index * special.jvp(m, index * x)).real

    k = optimize.brentq(mismatch, 27.5, 29.5, xtol=1e-14)
    exact, x = Disk(k, (index * k, 1.0)), np.random.default_rng(0).uniform(-0.6, 0.6, (2, 300))
    assert np.abs(exact(x)).max() > 100
    wavenumbers = {"disk": index * k, "air": k}
    problem = pw.Helmholtz(
        example("penetrable_disk"), wavenumbers, pw.DtN(), source=pw.PlaneWave(0)
    )
    assert np.linalg.norm(problem.solve(tol=1e-2, **route)(x) - exact(x)) < 1e-2 * np.linalg.norm(
        exact(x)
    )
