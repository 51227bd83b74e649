"""Peer: a dense Nyström code for one smooth soft body, with Kress's logarithmic quadrature.

The scattered field is (D − iκS)ψ, so that ψ + 2(K − iκS)ψ = −2 exp(iκx). See Colton and Kress,
*Inverse Acoustic and Electromagnetic Scattering Theory*, on the numerical solution in the plane.
"""

from protocol import scattering_main  # isort: split

import numpy as np
from scenes import scene_of
from scipy.linalg import lu_factor, lu_solve
from scipy.signal import resample
from scipy.special import j0, j1, y0, y1

# Rows assembled at a time, so that the temporaries stay in the cache.
BLOCK = 32
# The density is interpolated to at least this many points, for samples near the body.
EVALUATION_POINTS = 2048


def log_weights(n):
    """Kress's weights for ln(4 sin²((t − τ)/2)) less the trapezoid rule's, by distance in nodes."""
    weights = -2 * np.pi * np.fft.irfft(np.r_[0, 1 / np.arange(1, n // 2 + 1)], n)
    weights[1:] -= 2 * np.pi / n * np.log(4 * np.sin(np.pi * np.arange(1, n) / n) ** 2)
    return weights


def system(k, z, dz, ddz):
    """The matrix (n, n), from the curve and its derivatives at n equispaced parameters.

    With Y replaced by Y + (w/πh) J in each Hankel function, for the step h and the `log_weights`
    w, the trapezoid rule becomes Kress's. Each Bessel function serves two entries.
    """
    n, speed = len(z), np.abs(dz)
    h, nodes = 2 * np.pi / n, np.arange(n)
    w, matrix = log_weights(n) / (np.pi * h), np.empty((n, n), complex)
    for first in range(0, n, BLOCK):
        rows, rest = slice(first, first + BLOCK), slice(first, n)
        d = z[rows, None] - z[rest]
        r = np.abs(d)
        np.fill_diagonal(r, 1)
        kr, correction = k * r, w[np.abs(nodes[rows, None] - nodes[rest])]
        J0, J1 = j0(kr), j1(kr)
        single = h * k / 2 * (J0 + 1j * (y0(kr) + correction * J0))
        double = h * k / 2 / r * (1j * J1 - (y1(kr) + correction * J1))
        matrix[rows, rest] = single * speed[rest] + double * (d.conj() * dz[rest]).imag
        matrix[rest, rows] = (
            single * speed[rows, None] - double * (d.conj() * dz[rows, None]).imag
        ).T
    logarithm = 2 / np.pi * (np.euler_gamma + np.log(k * speed / 2)) + w[0]
    single, double = k / 2 * speed * (1 + 1j * logarithm), -(ddz / dz).imag / (2 * np.pi)
    np.fill_diagonal(matrix, 1 + h * (single + double))
    return matrix


def solve(scene, points):
    """On an even number of points, by LAPACK's LU."""
    k, [body] = scene.wavenumber, scene.bodies
    t = 2 * np.pi * np.arange(points) / points
    z, dz, ddz = (body.curve(t, derivative) for derivative in range(3))
    # The transpose has the order in memory that LAPACK factorises in place.
    factors = lu_factor(system(k, z, dz, ddz).T, overwrite_a=True, check_finite=False)
    density = lu_solve(factors, -2 * np.exp(1j * k * z.real), trans=1, check_finite=False)

    def field(x):
        n = max(EVALUATION_POINTS, 2 * points)
        t = 2 * np.pi * np.arange(n) / n
        d, dz = x[:, None] - body.curve(t), body.curve(t, 1)
        r = np.abs(d)
        kernel = (j0(k * r) + 1j * y0(k * r)) * np.abs(dz)
        kernel += (1j * j1(k * r) - y1(k * r)) * (d.conj() * dz).imag / r
        return np.exp(1j * k * x.real) + np.pi * k / (2 * n) * kernel @ resample(density, n)

    return points, field


if __name__ == "__main__":
    scattering_main(solve, scene_of, [64])
