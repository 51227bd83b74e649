"""The rays of computed fields, against exact directions and amplitudes."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw

import problems as paper
from meshing import rectangle
from routes import on_subdomains

POINTS = np.array([0.1 + 0.2j, -0.3 - 0.1j, 0.35 - 0.3j])


def rays_at(u, z, **options):
    return u.rays(np.array([z.real, z.imag]), **options)


def assert_rays(rays, vectors, angle, share):
    """Exactly the rays that are the columns of ``vectors``, amplitude × exp(i × angle)."""
    assert rays.towards.shape == vectors.shape
    found = rays.amplitudes * np.exp(1j * rays.towards)
    nearest = np.abs(np.angle(found[:, None] / vectors[..., None])).argmin(axis=2)
    ratios = np.take_along_axis(found, nearest, axis=1) / vectors
    assert np.abs(np.angle(ratios)).max() < angle and np.abs(np.abs(ratios) - 1).max() < share
    assert (np.diff(rays.amplitudes) <= 0).all()


@pytest.mark.parametrize(
    "strengths",
    [
        pytest.param({-1.5 + 0.3j: 1}, marks=pytest.mark.parallel),
        {-1.8 + 0.4j: 1, 0.7 + 2.1j: 0.5, 1.5 - 1.6j: 0.2j},
        {-1.5 + 0.3j: 1, 0.7 + 2.1j: 1e-4},
    ],
    ids=["one", "three", "weak"],
)
def test_cylindrical_fronts(strengths):
    k = 130.0
    fronts = [(a, paper.hankel_sources(k, (s.real, s.imag))) for s, a in strengths.items()]
    problem = paper.dirichlet_problem(
        paper.square(2), k, lambda x: sum(a * f(x) for a, f in fronts)
    )
    offsets = POINTS[:, None] - np.array(list(strengths))
    amplitudes = np.abs(list(strengths.values())) * np.sqrt(2 / (np.pi * k * np.abs(offsets)))
    rays = rays_at(on_subdomains(problem, 1e-7), POINTS)
    assert_rays(rays, amplitudes * offsets / np.abs(offsets), 3e-3, 1e-2)


@pytest.mark.parametrize("convention", ["+iwt", "-iwt"])
def test_reflection_from_a_disk(convention):
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    problem = pw.Helmholtz(
        pw.annulus(1, 3, 8), 120.0, boundary, source=pw.PlaneWave(0.0), convention=convention
    )
    u, incidences = problem.solve(tol=1e-4), np.array([0.0, 0.4, -0.7])
    reflected, foci = -np.exp(-2j * incidences), np.cos(incidences) / 2
    points = -np.exp(-1j * incidences) + reflected
    reflected *= np.sqrt(foci / (foci + 1))
    assert_rays(rays_at(u, points), np.stack([np.ones(3), reflected], axis=1), 1e-2, 1e-2)
    assert_rays(rays_at(u, points, scattered=True), reflected[:, None], 1e-2, 1e-2)


@pytest.mark.parallel
def test_refraction_in_a_space_of_plane_waves():
    domain, incidence = paper.square(2), np.radians(69)
    refracted = np.arccos(2 * np.cos(incidence))
    angles = {paper.BELOW: np.array([incidence, -incidence]), paper.ABOVE: np.array([refracted])}
    u = paper.transmission(domain, 80.0, 69)[0].solve(pw.PlaneWaves(domain, angles))
    r = (2 * np.sin(incidence) - np.sin(refracted)) / (2 * np.sin(incidence) + np.sin(refracted))
    # Under "+iwt" a wave travels against its angle.
    below = -np.array([[1, r]]) * np.exp(1j * angles[paper.BELOW])
    assert_rays(rays_at(u, np.array([0.1 - 0.5j])), below, 1e-4, 1e-4)
    above = -(1 + r) * np.exp([[1j * refracted]])
    assert_rays(rays_at(u, np.array([0.1 + 0.5j])), above, 1e-4, 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_one_wave_is_one_ray_at_any_distance_from_a_wall(seed):
    rng = np.random.default_rng(seed)
    k, angle = 10 ** rng.uniform(0, 3) - 2j * (seed % 2), rng.uniform(0, 2 * np.pi, 1)
    domain, exact = paper.square(1), paper.plane_waves(-k, angle, np.ones(1))
    u = paper.dirichlet_problem(domain, k, exact).solve(pw.PlaneWaves(domain, angle + np.pi))
    points = 1 - np.geomspace(1e-4, 1, 40) + 0.3j
    vectors = np.abs(exact(np.array([points.real, points.imag]))) * np.exp(1j * angle)
    assert_rays(rays_at(u, points), vectors[:, None], 1e-3, 2e-2)


@pytest.mark.parallel
def test_ranks_may_ask_for_other_points_or_none():
    domain, wave = rectangle(1), paper.plane_waves(-50, np.ones(1), np.ones(1))
    u = paper.dirichlet_problem(domain, 50, wave).solve(pw.PlaneWaves(domain, [1 + np.pi]))
    points = np.array([0.5 + 0.4j, 7, np.nan])[: 3 * (MPI.COMM_WORLD.rank == 0)]
    rays = rays_at(u, points)
    assert np.allclose(rays.towards[:, 0], [1, np.nan, np.nan][: len(points)], equal_nan=True)
    assert np.allclose(rays.amplitudes[:, 0], [1, 0, 0][: len(points)], atol=1e-3)
