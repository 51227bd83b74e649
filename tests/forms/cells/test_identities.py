"""Identities of the method, on seeded random meshes and complex angles."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import integrate

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells.moments import psi
from dolfinx_pwdg.tools.compat import cell_nodes

from exact import SIGN
from meshing import rectangle

K = 5.0
SEEDS = range(4)


def random_case(seed, comm=MPI.COMM_WORLD):
    rng = np.random.default_rng(seed)
    domain = rectangle(2, ["triangle", "quadrilateral"][seed % 2], seed=seed, comm=comm)
    return rng, domain, rng.uniform(0, 2 * np.pi, 5) + 1j * rng.uniform(-0.4, 0.4, 5)


def wave_sum(angles, amplitudes, k=K, center=(0, 0)):
    """A field and its normal derivative."""
    q = 1j * k * np.stack([np.cos(angles), np.sin(angles)], axis=1)

    def waves(x):
        return np.exp(q @ (x[:2] - np.reshape(center, (2, 1))))

    return lambda x: amplitudes @ waves(x), lambda x, n: amplitudes @ (q @ n[:2] * waves(x))


def dense(matrix):
    return matrix.getValues(*[range(matrix.size[0])] * 2)


def facet_integrals(domain, angles, c, g):
    """∫|[u]|² and ∫|[∂n u]|² inside, and ∫|u − g|² outside, by plain loops over the edges."""
    grid, edges = domain.mesh, {}
    for cell, nodes in enumerate(cell_nodes(grid)):
        ring = nodes[[0, 1, 3, 2]] if len(nodes) == 4 else nodes
        field = wave_sum(angles, c.reshape(-1, 5)[cell], K, grid.geometry.x[ring, :2].mean(axis=0))
        for edge in zip(ring, np.roll(ring, 1), strict=True):
            edges.setdefault(tuple(sorted(edge)), []).append(field)
    t, w = np.polynomial.legendre.leggauss(30)
    totals = np.zeros(3)
    for edge, fields in edges.items():
        a, b = grid.geometry.x[list(edge), :2, None]
        x, length = a + (b - a) * (t + 1) / 2, np.linalg.norm(b - a)
        n = np.array([b[1] - a[1], a[0] - b[0]]) / length
        if len(fields) == 2:
            (u, du), (v, dv) = fields
            terms = [u(x) - v(x), du(x, n) - dv(x, n), 0 * t]
        else:
            terms = [0 * t, 0 * t, fields[0][0](x) - g(x)]
        totals += np.abs(terms) ** 2 @ w * length / 2
    return totals


@pytest.mark.parametrize("zeta", [0, 1e-300, 1e-17j, 1e-9 - 1e-9j, 1e-4, 0.3 + 7j, -20 + 50j])
def test_the_moment_is_its_integral(zeta):
    integral, _ = integrate.quad(lambda t: np.exp(zeta * t), 0, 1, complex_func=True, limit=200)
    assert psi(np.array([zeta], dtype=complex))[0] == pytest.approx(integral, rel=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_forms_equal_sums_of_facet_quadratures(seed):
    """Im a(v, v) = G(v, v), and c*Mc − 2 Re c*d + γ is the squared graph error."""
    rng, domain, angles = random_case(seed, MPI.COMM_SELF)
    angles[1] = angles[0] + 1e-9  # so that ζ → 0 in some moments
    flux = pw.Flux(*rng.uniform(0.2, 0.9, 3))
    g, _ = wave_sum(np.array([0.4]), np.ones(1))
    problem = pw.Helmholtz(domain, K, pw.Dirichlet(g), flux=flux)
    system = problem.assemble(pw.PlaneWaves(domain, angles, basis="raw"))
    A, M, d = dense(system.A), dense(system.M), system.d.array
    c = rng.normal(size=(len(A), 2)) @ [1, 1j]
    weights = [flux.alpha * K, flux.beta / K, flux.alpha * K]
    graph_norm = facet_integrals(domain, angles, c, lambda x: 0) @ weights
    graph_error = facet_integrals(domain, angles, c, g) @ weights
    assert np.vdot(c, A @ c).imag == pytest.approx(graph_norm, rel=1e-12)
    assert np.vdot(c, M @ c - 2 * d).real + system.gamma == pytest.approx(graph_error, rel=1e-12)
    system.destroy()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_residual_is_the_graph_error_and_the_monk_wang_functional(seed):
    _, domain, angles = random_case(seed, MPI.COMM_SELF)
    g, _ = wave_sum(np.array([0.4, 2.0]), np.array([1, 1j]))
    problem = pw.Helmholtz(domain, K, pw.Dirichlet(g))
    space = pw.PlaneWaves(domain, angles, basis="raw")
    system = problem.assemble(space)
    for method, matrix, load in (
        ("galerkin", system.A, system.f),
        ("least_squares", system.M, system.d),
    ):
        c = np.linalg.solve(dense(matrix), load.array)
        monk_wang = facet_integrals(domain, angles, c, g) @ [K**2, 1, K**2]
        for basis in ("raw", "stable"):
            u = problem.solve(pw.PlaneWaves(domain, angles, basis=basis), method=method)
            assert 2 * K * u.residual == pytest.approx(monk_wang, rel=1e-9)
    system.destroy()


@pytest.mark.parallel
@pytest.mark.parametrize("seed", SEEDS)
def test_indicators_sum_to_the_residual_which_least_squares_minimises(seed):
    _, domain, angles = random_case(seed)
    domain, boundary, source = [
        (domain, pw.Neumann(lambda x, n: x[0] * n[1]), None),
        (pw.annulus(0.5, 1, 5), {"inner": pw.Dirichlet(1.0), "outer": pw.DtN()}, None),
        (domain, pw.Impedance(1.0, 0.3 + 1j), None),
        (domain, pw.Dirichlet(), pw.PointSource((0.3, 0.4))),
    ][seed % 4]
    problem = pw.Helmholtz(domain, K, boundary, source=source)
    space = pw.PlaneWaves(domain, angles)
    galerkin, least = (problem.solve(space, method=m) for m in ("galerkin", "least_squares"))
    assert 0 < least.residual < galerkin.residual
    own = galerkin.indicators.x.array[: domain.mesh.topology.index_map(2).size_local]
    assert (own >= 0).all()
    assert domain.comm.allreduce(own.sum()) == pytest.approx(galerkin.residual, rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["galerkin", "least_squares"])
@pytest.mark.parametrize("convention", SIGN)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_field_in_the_space_is_reproduced(seed, convention, method):
    rng, domain, angles = random_case(seed)
    domain = pw.annulus(0.4, 1, 3) if seed == 3 else domain
    k = K - 0.5j * SIGN[convention] * (seed % 2)
    exact, slope = wave_sum(angles[:3], rng.normal(size=3) + 1j, k)
    admittance = 0.7 + 0.4j
    ik = 1j * SIGN[convention] * k * admittance
    for condition in (
        pw.Dirichlet(exact),
        pw.Neumann(slope),
        pw.Impedance(lambda x, n: slope(x, n) + ik * exact(x), admittance),
    ):
        problem = pw.Helmholtz(domain, k, condition, convention=convention, density=1.7)
        for basis in ("stable", "raw"):
            u = problem.solve(pw.PlaneWaves(domain, angles, basis=basis), method=method)
            assert u.error(exact) < 1e-10 and u.relative_residual < 1e-10
