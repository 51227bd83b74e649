"""The meshes and exact solutions of the paper's experiments."""

import numpy as np
from mpi4py import MPI
from scipy.special import hankel2, jv

import basix.ufl
import ufl
from dolfinx import mesh

import dolfinx_pwdg as pw

BELOW, ABOVE = 1, 2

THREE_ANGLES = np.radians([17, 123, 251])
THREE_AMPLITUDES = np.array([1, 0.7 * np.exp(0.4j), 0.45 * np.exp(-0.8j)])
THREE_START = np.radians([43.929, 130.738, 269.353])
TRANSMISSION_STARTS = {
    69: np.radians([251.786, 103.766, 65.676]),
    29: np.radians([263.749, 45.757, 351.014]) + 1j * np.array([-0.6095, 0.2579, 1.2004]),
}
SUM_ANGLES = np.radians(
    [17, 123, 251, 68, 191, 315, 39, 158, 286, 340, 92, 224, 5, 145, 273, 327, 54, 178, 235, 301]
)
SUM_PHASES = [0, 0.37, -0.51, 0.81, -1.04, 1.33, -1.52, 0.22, 1.71, -0.93]
SUM_PHASES += [0.58, -1.22, 1.48, -0.31, 0.96, -1.73, 0.11, 1.18, -0.77, 1.91]
SUM_AMPLITUDES = np.exp(1j * np.array(SUM_PHASES))


def square(n, comm=MPI.COMM_WORLD):
    """(−1, 1)² in n × n squares cut along rising diagonals, tagged BELOW and ABOVE y = 0."""
    grid = mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [n, n], diagonal=mesh.DiagonalType.right)
    cells = np.arange(grid.topology.index_map(2).size_local, dtype=np.int32)
    halves = np.where(mesh.compute_midpoints(grid, 2, cells)[:, 1] < 0, BELOW, ABOVE)
    return pw.Domain(grid, mesh.meshtags(grid, 2, cells, halves.astype(np.int32)))


def triangles(points, cells, comm=MPI.COMM_WORLD):
    """The DOLFINx mesh of these triangles."""
    used, cells = np.unique(cells, return_inverse=True)
    cells, points = cells.reshape(-1, 3), np.array(points, dtype=float)[used]
    if comm.rank > 0:
        cells, points = cells[:0], points[:0]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return mesh.create_mesh(comm, cells, e=element, x=points)


def lshape(comm=MPI.COMM_WORLD):
    """(−1, 1)² less the quadrant x > 0, y < 0, in 24 triangles with alternating diagonals."""
    points = [(i / 2 - 1, j / 2 - 1) for j in range(5) for i in range(5)]
    cells = []
    for i, j in np.ndindex(4, 4):
        a, b, c, d = 5 * j + i + np.array([0, 1, 6, 5])
        if i < 2 or j >= 2:
            cells += [(a, b, c), (a, c, d)] if (i + j) % 2 == 0 else [(a, b, d), (b, c, d)]
    return pw.Domain(triangles(points, cells, comm))


def dirichlet_problem(domain, wavenumber, exact):
    return pw.Helmholtz(domain, wavenumber, pw.Dirichlet(exact))


def plane_waves(wavenumber, angles, amplitudes):
    """The sum of ``a exp(iκ (cos z, sin z)·x)``."""
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return lambda x: amplitudes @ np.exp(1j * wavenumber * directions @ x[:2])


def hankel_sources(wavenumber, *sources):
    """The sum of ``H₀⁽²⁾(κ|x − source|)``."""
    return lambda x: sum(hankel2(0, wavenumber * np.hypot(x[0] - a, x[1] - b)) for a, b in sources)


def transmission(domain, omega, degrees):
    """The problem and the field of a wave that meets y = 0 from below, where κ is twice ω."""
    kx, ky = 2 * omega * np.cos(np.radians(degrees)), 2 * omega * np.sin(np.radians(degrees))
    kt = np.sqrt(omega**2 - kx**2 + 0j)
    reflected = (ky - kt) / (ky + kt)

    def exact(x):
        below = np.exp(1j * ky * x[1]) + reflected * np.exp(-1j * ky * x[1])
        above = (1 + reflected) * np.exp(1j * kt * np.maximum(x[1], 0))
        return np.exp(1j * kx * x[0]) * np.where(x[1] < 0, below, above)

    return dirichlet_problem(domain, {BELOW: 2 * omega, ABOVE: omega}, exact), exact


def on_annulus(domain, wavenumber, data, modes=None):
    """Dirichlet data inside, and the DtN condition outside."""
    return pw.Helmholtz(domain, wavenumber, {"inner": pw.Dirichlet(data), "outer": pw.DtN(modes)})


def soft_disk(domain, modes=None, wavenumber=8.0):
    """The problem and the field that a sound-soft disk of radius 0.5 scatters from exp(iκx)."""
    m = np.arange(int(wavenumber) + 30)[:, None]
    weights = -np.where(m, 2, 1) * 1j**m * jv(m, wavenumber / 2) / hankel2(m, wavenumber / 2)

    def exact(x):
        radii, index = np.unique(np.hypot(x[0], x[1]).round(15), return_inverse=True)
        radial = weights * hankel2(m, wavenumber * radii)
        return (radial[:, index] * np.cos(m * np.arctan2(x[1], x[0]))).sum(axis=0)

    return on_annulus(domain, wavenumber, lambda x: -np.exp(1j * wavenumber * x[0]), modes), exact


def corner_field(x):
    """On the L-shape at κ = 12: the corner's singularity and two crossing waves."""
    theta = (np.arctan2(x[1], x[0]) + np.pi / 4) % (2 * np.pi) - np.pi / 4
    singular = 2 * jv(2 / 3, 12 * np.hypot(x[0], x[1])) * np.sin(2 * theta / 3)
    return singular + 4 * hankel_sources(12, (-1.45, 0.55))(x) + hankel_sources(12, (0.55, 1.45))(x)


def equispaced(count, first=0.0):
    return first + 2 * np.pi * np.arange(count) / count


def random_sum(rng, count):
    """Angles at least 4° apart, and amplitudes of modulus 0.3 to 1."""
    gap = np.radians(4)
    angles = np.sort(rng.uniform(0, 2 * np.pi - count * gap, count)) + gap * np.arange(count)
    amplitudes = rng.uniform(0.3, 1, count) * np.exp(2j * np.pi * rng.random(count))
    return angles + rng.uniform(0, 2 * np.pi), amplitudes


def recover_transmission(n, degrees, method="galerkin"):
    """Continue from ω = 1 to 12; return the solution, the last problem and its exact field."""
    domain, start = square(n), TRANSMISSION_STARTS[degrees]
    steps = [transmission(domain, omega, degrees) for omega in (1, 2, 4, 6, 8, 10, 12)]
    space = pw.PlaneWaves(domain, {BELOW: start[:2], ABOVE: start[2:]})
    problems = [problem for problem, _ in steps]
    return pw.optimize_directions(problems, space, method=method, evanescent=True), *steps[-1]


def aim_fans(source):
    """Turn a fan of three waves on each sector, from κ = 1 to 8; return as above."""
    domain = pw.annulus(0.5, 1, 8)
    problems = [on_annulus(domain, k, hankel_sources(k, source), 16) for k in (1, 2, 4, 8)]
    fan = pw.Fan(lambda x: np.arctan2(-x[1], -x[0]) + 0.3, np.radians(18), 3, free_width=False)
    u = pw.optimize_directions(problems, pw.PlaneWaves(domain, fan))
    return u, problems[-1], hankel_sources(8, source)


def part_b(count):
    """Move ``count`` waves a cell, which start within 20° of the direction to the source."""
    domain, exact = square(2), hankel_sources(8, (-1.6, 0.3))
    offsets = np.radians(np.linspace(-20, 20, count) * (count > 1))
    space = pw.PlaneWaves(domain, lambda x: np.arctan2(0.3 - x[1], -1.6 - x[0])[:, None] + offsets)
    problem = dirichlet_problem(domain, 8, exact)
    return pw.optimize_directions(problem, space, method="least_squares"), exact
