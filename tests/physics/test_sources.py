"""Point sources, against exact solutions and reciprocity."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from exact import Disk, point_source, point_source_slope
from meshing import example, rectangle

pytestmark = pytest.mark.parallel


def scattering(domain, k, wall, source=None, **options):
    source = source or pw.PlaneWave(0.3)
    return pw.Helmholtz(domain, k, {"obstacle": wall, "outer": pw.DtN()}, source=source, **options)


@pytest.mark.parametrize("position", [(0.31, 0.43), (0.5, 0.2), (0.5, 0.5), (0.5 + 1e-7, 0.2)])
def test_a_point_source_in_a_cell_on_a_facet_or_on_a_vertex(position, route):
    """In a closed room, whose walls carry the field of an image."""
    k, image = 6.0, (1.6, 0.4)

    def slope(x, n):
        return point_source_slope(k, position)(x, n) + point_source_slope(k, image)(x, n)

    problem = pw.Helmholtz(rectangle(2), k, pw.Neumann(slope), source=pw.PointSource(position))
    exact = point_source(k, position), point_source(k, image)
    assert problem.solve(tol=1e-8, **route).error(lambda x: exact[0](x) + exact[1](x)) < 1e-8


def test_a_point_source_in_a_hard_lossy_room_is_its_sum_of_images(route):
    k, (a, b) = 8 - 3j, (0.3, 0.02)
    images = [
        point_source(k, (2 * i + s * a, 2 * j + t * b))
        for i, j in np.ndindex(11, 11)
        for i, j in [(i - 5, j - 5)]
        for s in (1, -1)
        for t in (1, -1)
    ]
    u = pw.Helmholtz(rectangle(2), k, pw.Neumann(), source=pw.PointSource((a, b))).solve(
        tol=1e-8, **route
    )
    x = np.random.default_rng(0).random((2, 30))
    exact = sum(image(x) for image in images)
    assert np.abs(u(x) - exact).max() < 1e-8 * np.abs(exact).max()


def test_sources_inside_and_outside_the_mesh_add_up_and_are_reciprocal():
    inside, outside, probe = (0.7, 0.3), (-2.0, 1.0), np.array([[0.0], [-0.8]])
    sources = [pw.PointSource(inside), pw.PointSource(outside), pw.PlaneWave(1.0, 2j)]
    problem = scattering(example("disk"), 6.0, pw.Neumann())
    near, far, plane, together = problem.sweep([*sources, sources], tol=1e-9)
    assert near(np.c_[outside[0], outside[1]].T) == pytest.approx(
        far(np.c_[inside[0], inside[1]].T), 1e-8
    )
    assert together(probe) == pytest.approx(near(probe) + far(probe) + plane(probe), rel=1e-8)
    assert plane(probe) == pytest.approx(2j * Disk(6.0, "hard", 1.0)(probe), rel=1e-8)
    # A plane wave is a point source far away.
    free = np.exp(6j * (np.cos(1 + np.pi) * 0.7 + np.sin(1 + np.pi) * 0.3))
    at_source = plane(np.array([[0.7], [0.3]])) / 2j
    expected = (at_source - free) * np.exp(-0.25j * np.pi) / np.sqrt(48 * np.pi)
    assert near.far_field([1 + np.pi]) == pytest.approx(expected, rel=1e-7)
