"""Files of every format version open, and hold what the manual says."""

import json

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import h1vp, hankel1, hankel2, jv, jvp

import dolfinx_pwdg as pw

from open_problems import OPEN_PROBLEMS
from saved_files import (
    ANGLES,
    DISK,
    DISK_POLES,
    OPEN_FILES,
    RING,
    RING_POLES,
    RING_WAVES,
    ring_problem,
)

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def ring_field(x):
    r, theta, m = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]), np.arange(-40, 41)[:, None]
    incident = 1j**m + 0.5 * hankel2(m, 7.2) * (-1j) ** m
    scattered = incident * jv(m, 4) / hankel2(m, 4) * hankel2(m, 8 * r) * np.exp(1j * m * theta)
    free = np.exp(8j * x[0]) + 0.5 * hankel2(0, 8 * np.hypot(x[0], x[1] - 0.9))
    return free - scattered.sum(axis=0)


def disk_field(x):
    """Under exp(−iωt): exp(4ix) on a disk of radius 0.5 with κ = 6 + 0.5i and density 2."""
    r, theta, m = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]), np.arange(-25, 26)[:, None]
    k = 6 + 0.5j
    slope = k / 2 * jvp(m, k / 2) / jv(m, k / 2)
    a = (slope * jv(m, 2) - 4 * jvp(m, 2)) / (4 * h1vp(m, 2) - slope * hankel1(m, 2))
    inside = (jv(m, 2) + a * hankel1(m, 2)) / jv(m, k / 2) * jv(m, k * r)
    outside = jv(m, 4 * r) + a * hankel1(m, 4 * r.clip(0.5))
    return (1j**m * np.where(r < 0.5, inside, outside) * np.exp(1j * m * theta)).sum(axis=0)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("disk", "ring", "reason"),
    [
        (DISK, RING, "solved"),
        (DISK_POLES, RING_POLES, "the tolerance is met"),
        (DISK_POLES, RING_WAVES, "solved"),
    ],
)
def test_files_of_every_version_still_open(disk, ring, reason):
    disk, ring = pw.load(disk), pw.load(ring)
    assert disk.error(disk_field) < 3e-6
    beyond = np.array([[1.5, -0.3], [0.2, 1.2]])
    np.testing.assert_allclose(disk(beyond), disk_field(beyond), atol=1e-6)
    z = np.linspace(0.51, 2, 40) * np.exp(1j * np.arange(40))
    x = np.array([z.real, z.imag])
    np.testing.assert_allclose(ring(x), ring_field(x), atol=1e-5)
    far = 1e8 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
    scattered = ring.scattered(far) * 1e4 * np.exp(8e8j)
    np.testing.assert_allclose(ring.far_field(ANGLES), scattered, atol=1e-5)
    assert [step.reason for step in ring.history] == [reason]
    again = ring_problem(pw.annulus(0.5, 1, 12)).solve(ring.space)
    np.testing.assert_allclose(again(x), ring_field(x), atol=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", OPEN_FILES)
def test_files_of_open_problems_still_open(kind):
    u, exact = pw.load(OPEN_FILES[kind]), OPEN_PROBLEMS[kind]()[1]
    assert u.error(exact) < 1e-5
    beyond = np.array([[2.3, -1.7], [0.2, 0.4 if kind == "duct" else 1.9]])
    expected = np.full(2, np.nan) if kind == "layers" else exact(beyond)
    np.testing.assert_allclose(u(beyond), expected, atol=1e-4)
    if kind == "duct":
        np.testing.assert_allclose(u.modes("right").powers, [0, 1], atol=1e-4)


def documented_field(file, cell, x):
    """The waves of one cell at a complex point, by the formulas of docs/format.md alone."""
    p, kappa, R = (file[f"waves/{name}"][cell] for name in ("counts", "wavenumbers", "radii"))
    z, shifts = file["waves/angles"][cell, :p], file["waves/shifts"][cell, :p]
    w = x - file["waves/centers"][cell]
    basis = np.exp(1j * kappa * (w.real * np.cos(z) + w.imag * np.sin(z)) - shifts)
    if file["waves/cylindrical"][cell]:
        a, theta = abs(kappa) * R, np.angle(w) - z[0].real

        def B(order, theta):
            n, j = order + p * np.arange(-4, 5), np.arange(1, order + 1)
            sigma = np.prod(kappa * R / np.maximum(a, j + np.sqrt(np.maximum(j**2 - a**2, 0))))
            terms = 1j ** abs(n) * jv(abs(n), kappa * abs(w)) * np.exp(1j * n * theta)
            return terms.sum() / (1j**order * sigma)

        basis = [(B(order, theta) + B(order, -theta)) / 2 for order in range(p // 2 + 1)]
        basis += [(B(order, theta) - B(order, -theta)) / 2j for order in range(1, (p + 1) // 2)]
    return file["field/coefficients"][cell, :p] @ basis


def test_the_documented_formulas_give_the_field(tmp_path):
    pw.load(DISK, SELF).save(tmp_path / "again.pwdg")
    for path in (DISK, tmp_path / "again.pwdg"):
        with np.load(path) as archive:
            file = dict(archive)
        assert set(file["waves/cylindrical"]) == {False, True}
        z = file["exact/corners"] @ [0.5, 0.3, 0.2]
        values = np.array([documented_field(file, cell, x) for cell, x in enumerate(z)])
        values += (file["waves/wavenumbers"] == 4) * np.exp(4j * z.real)
        np.testing.assert_allclose(values, disk_field([z.real, z.imag]), atol=1e-5)
        np.testing.assert_allclose(values, pw.load(path, SELF)([z.real, z.imag]), atol=1e-10)


def test_the_documented_formulas_give_the_field_of_subdomains():
    with np.load(DISK_POLES) as archive:
        file = dict(archive)
    header = json.loads(file["header.json"])
    assert (header["version"], header["expansion"]) == (2, "poles")
    z, elements = file["exact/corners"] @ [0.5, 0.3, 0.2], file["elements/of_cells"]
    z, elements = np.append(z, 3j), np.append(elements, header["unbounded"])
    own = np.repeat([0, 1], file["poles/counts"]) == elements[:, None]
    k, d = file["elements/wavenumbers"][elements, None], z[:, None] - file["poles/positions"]
    cosines = (d * file["poles/axes"].conj()).real / abs(d)
    terms = file["poles/monopoles"] * hankel1(0, k * abs(d))
    terms += file["poles/dipoles"] * hankel1(1, k * abs(d)) * cosines
    values = (own * terms).sum(axis=1) + (k[:, 0] == 4) * np.exp(4j * z.real)
    np.testing.assert_allclose(values, disk_field([z.real, z.imag]), atol=1e-6)
