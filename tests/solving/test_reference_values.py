"""Published values for spaces with fixed directions."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

import problems as paper

pytestmark = pytest.mark.parallel
DISK_ROW = {19: 2.071e-3, 25: 4.507e-4, 27: 2.394e-4, 29: 1.063e-4, 31: 5.420e-5, 33: 2.555e-5}
DISK_ROW |= {35: 1.197e-5, 39: 3.790e-6, 45: 5.042e-7, 55: 1.804e-8, 65: 4.544e-10}


@pytest.fixture(scope="module")
def ring():
    return pw.annulus(0.5, 1.0, 8)


@pytest.mark.parametrize("basis", ["stable", "raw"])
@pytest.mark.parametrize(("k", "error"), [(4, 1.1875e-1), (8, 3.7541e-1), (12, 5.5874e-1)])
def test_three_waves_in_a_uniform_space(k, error, basis):
    domain, exact = (
        paper.square(6),
        paper.plane_waves(k, paper.THREE_ANGLES, paper.THREE_AMPLITUDES),
    )
    u = paper.dirichlet_problem(domain, k, exact).solve(pw.PlaneWaves(domain, 3, basis=basis))
    assert u.dim == 216
    assert u.error(exact) == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize(("source", "error"), [((0, 0), 7.653e-1), ((0.18, -0.12), 7.626e-1)])
def test_hankel_source_in_a_uniform_space(ring, source, error):
    exact = paper.hankel_sources(8, source)
    u = paper.on_annulus(ring, 8, exact, modes=16).solve(pw.PlaneWaves(ring, 3))
    assert u.error(exact) == pytest.approx(error, rel=3e-4)


@pytest.mark.parametrize(
    ("M", "error", "condition"),
    [(10, 8.298e-1, 5.65), (15, 5.386e-1, 8.73), (19, 2.091e-2, 32.40), (20, 7.862e-3, 35.54)],
)
def test_sums_of_waves(M, error, condition):
    domain, angles = paper.square(2), paper.SUM_ANGLES[:M]
    exact = paper.plane_waves(12, angles, paper.SUM_AMPLITUDES[:M])
    problem = paper.dirichlet_problem(domain, 12, exact)
    u = problem.solve(pw.PlaneWaves(domain, paper.equispaced(M, np.radians(11))))
    assert u.error(exact) == pytest.approx(error, rel=5e-4)
    numbers = pw.condition_numbers(problem, pw.PlaneWaves(domain, angles))
    assert numbers.graph_riesz == pytest.approx(condition, rel=1e-3)


def test_lshape_start():
    domain = paper.lshape()
    problem = paper.dirichlet_problem(domain, 12, paper.corner_field)
    u = problem.solve(pw.PlaneWaves(domain, paper.equispaced(5, np.pi)))
    assert u.residual == pytest.approx(22.913856, rel=1e-6)
    assert u.relative_residual == pytest.approx(0.847106, rel=1e-5)


@pytest.mark.parametrize("p", DISK_ROW)
def test_double_precision_gives_the_binary128_errors(ring, p):
    problem, exact = paper.soft_disk(ring)
    assert problem.solve(pw.PlaneWaves(ring, p)).error(exact) == pytest.approx(DISK_ROW[p], 3e-3)


def test_the_disk_goes_on_down_to_roundoff(ring):
    problem, exact = paper.soft_disk(ring)
    assert problem.solve(pw.PlaneWaves(ring, 100)).error(exact) < 1e-13


def test_the_raw_basis_stalls(ring):
    problem, exact = paper.soft_disk(ring, modes=40)
    errors = [problem.solve(pw.PlaneWaves(ring, p, basis="raw")).error(exact) for p in (19, 33)]
    assert errors[0] == pytest.approx(DISK_ROW[19], rel=1e-3)
    assert errors[1] > 3 * DISK_ROW[33]


@pytest.mark.parametrize("method", ["galerkin", "graph_riesz"])
@pytest.mark.parametrize("basis", ["raw", "stable"])
@pytest.mark.parametrize(
    ("p", "cutoff", "rank", "error"), [(29, 1e-12, 23, 7.895e-4), (35, 1e-14, 25, 4.27e-4)]
)
def test_trace_cutoffs(ring, p, cutoff, rank, error, basis, method):
    problem, exact = paper.soft_disk(ring, modes=40)
    u = problem.solve(pw.PlaneWaves(ring, p, basis=basis, rank_tol=cutoff), method=method)
    assert u.dim == 8 * rank and (u.ranks.x.array == rank).all()
    assert u.error(exact) == pytest.approx(error, rel=5e-3)


@pytest.mark.parametrize(
    ("p", "euclidean", "graph_riesz"),
    [(3, 28.67, 2.702), (7, 59.02, 4.013), (11, 321.3, 15.30), (19, 3.367e7, 44.61)],
)
def test_conditioning(p, euclidean, graph_riesz):
    domain = paper.square(4)
    problem, _ = paper.transmission(domain, 12, 69)
    numbers = pw.condition_numbers(problem, pw.PlaneWaves(domain, p, basis="raw"))
    assert numbers == pytest.approx((euclidean, graph_riesz), rel=1e-3)


def test_graph_riesz_number_is_undefined_once_the_raw_basis_loses_rank():
    domain = paper.square(2)
    problem, _ = paper.transmission(domain, 3, 69)
    assert np.isnan(pw.condition_numbers(problem, pw.PlaneWaves(domain, 29, basis="raw"))[1])
    assert pw.condition_numbers(problem, pw.PlaneWaves(domain, 29)).graph_riesz < 1e4
