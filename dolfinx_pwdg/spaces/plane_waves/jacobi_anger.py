"""This module recombines equispaced plane waves into a basis that is free of cancellation.

By the Jacobi–Anger expansion, the discrete Fourier transform of ``p`` equispaced waves is

    b_l = Σ_{n ≡ l mod p} i^|n| J_|n|(κr) exp(inθ).

The b_l span the same space as the waves, and each is computed to full relative accuracy however
small it is.

The basis is the even and the odd part in θ of ``b_l / (i^l σ_l)``, where σ_l is the size of J_l
on the cell. For real κ and even ``p`` it is real.
"""

import numpy as np
from scipy import special

from dolfinx_pwdg.tools.arrays import Array

# Beyond this value of |κ| times the cell's radius, the recurrence would overflow.
LARGEST_ARGUMENT = 600.0
# A term is left out if the logarithm of its ratio to the leading term is below this: exp(−38) is
# 3e-17, which is less than the unit roundoff.
_LOG_ROUNDOFF = -38.0


def degrees(count: int) -> Array:
    """Return the order l of each basis function, ``(count,)``: the even parts, then the odd."""
    return np.concatenate([np.arange(count // 2 + 1), np.arange(1, (count + 1) // 2)])


def cylindrical_traces(
    count: int, wavenumbers: Array, radii: Array, points: Array, normals: Array | None
) -> Array:
    """Evaluate the basis on n cells, with its derivatives along ``normals`` if they are given.

    Args:
        count: The number of waves, p.
        wavenumbers: The wavenumber of each cell, ``(n,)``.
        radii: The radii of discs about the origin that contain the cells, ``(n,)``.
        points: The points ``(n, q)``, in a frame in which the first wave has the angle 0.
        normals: The unit normals ``(n, q)`` in that frame, or None.

    Returns:
        An array ``(p, 1 or 2, n, q)`` of the values and, with ``normals``, the derivatives.
    """
    if not wavenumbers.imag.any():
        wavenumbers = wavenumbers.real
    family = _upper_family(count, wavenumbers, radii, points, normals)
    if count % 2 == 0 and np.isrealobj(wavenumbers):
        even, odd = family.real, family.imag
    else:
        mirrored = None if normals is None else normals.conj()
        lower = _upper_family(count, wavenumbers, radii, points.conj(), mirrored)
        even, odd = (family + lower) / 2, (family - lower) / 2j
    return np.concatenate([even, odd[1 : (count + 1) // 2]])


def _upper_family(
    count: int, wavenumbers: Array, radii: Array, points: Array, normals: Array | None
) -> Array:
    """Return ``b_l / (i^l σ_l)`` for ``l = 0, …, p // 2``, and their normal derivatives.

    The shapes are those of `cylindrical_traces`, with ``p // 2 + 1`` rows. For a normal ν,

        ∂n b_l = (iκ/2) (ν b_{l−1} + conj(ν) b_{l+1}).
    """
    last = count // 2 + 1
    ratios = _size_ratios(np.abs(wavenumbers) * radii, last)
    # The sizes σ carry the phase of κ^n, so that the powers below are purely geometric.
    steps = ratios * (wavenumbers / np.abs(wavenumbers))
    radial = _radial_factors(wavenumbers[:, None] * np.abs(points), len(ratios) - 1)
    powers = _scaled_powers(np.abs(wavenumbers)[:, None] * points / 2, ratios)
    b = _alias(count, last, radial, powers, steps)
    if normals is None:
        return b[:last, None]

    # Differentiating a wave multiplies it by its direction, which shifts the transform by one.
    half_k = wavenumbers / 2
    traces = np.empty((last, 2, *points.shape), dtype=complex)
    traces[:, 0] = b[:last]
    np.multiply(b[1:], normals.conj(), out=traces[:, 1])
    traces[:, 1] *= (-half_k * steps[1 : last + 1])[..., None]
    traces[0, 1] *= 2  # b_{-1} mirrors b_1, and only the even part of b_0 is used.
    lowered = b[: last - 1] * normals
    lowered *= (half_k / steps[1:last])[..., None]
    traces[1:, 1] += lowered
    return traces


def _size_ratios(arguments: Array, last: int) -> Array:
    """Estimate ``|J_n / J_{n-1}|``, up to the order at which ``J_n / J_last`` is roundoff.

    For ``a = |κ| R`` the ratio is ``a / max(a, n + √(n² − a²))``, by Debye's expansion, and
    ``|σ_n|`` is the product of the first n ratios. The ``arguments`` a have the shape ``(cells,)``,
    and the result ``(orders, cells)``.
    """
    largest = arguments.max()
    orders = np.arange(int(max(last, largest) + 13 * np.cbrt(largest)) + 24)[:, None]
    beyond = np.sqrt(np.maximum(orders**2 - arguments**2, 0))
    ratios = arguments / np.maximum(orders + beyond, arguments)
    decay = np.cumsum(np.log(ratios[last + 1 :].max(axis=1)))
    return ratios[: last + 3 + np.count_nonzero(decay > _LOG_ROUNDOFF)]


def _radial_factors(z: Array, top: int) -> Array:
    """Return ``F_n = J_n(z) n! / (z/2)^n`` for ``n ≤ top``, given that ``J_top`` is negligible.

    Unlike J_n these never underflow and are regular at z = 0. Their recurrence is stable
    downwards from any start (Miller's algorithm): ``F_{n−1} = F_n − (z/2)² F_{n+1} / (n (n + 1))``.
    The result has shape ``(top + 1, *z.shape)``.
    """
    square = (z / 2) ** 2
    F = np.empty((top + 2, *z.shape), dtype=z.dtype)
    F[top:] = 1
    for n in range(top, 0, -1):
        np.multiply(square, -1 / (n * (n + 1)), out=F[n - 1])
        F[n - 1] *= F[n + 1]
        F[n - 1] += F[n]
    # J_0 and J_1 never vanish together, so between them they fix the common factor.
    J0, J1 = (special.j0(z), special.j1(z)) if np.isrealobj(z) else special.jv([[[0]], [[1]]], z)
    first = F[1] * z / 2
    norm = np.hypot(np.abs(F[0]), np.abs(first))
    F *= (J0 * (F[0] / norm).conj() + J1 * (first / norm).conj()) / norm
    return F[:-1]


def _scaled_powers(w: Array, ratios: Array) -> Array:
    """Return ``w^n / (n! |σ_n|)``, ``(orders, cells, q)``, for ``w = |κ| r exp(iθ) / 2``.

    For real κ, multiplying by the `_radial_factors` F_n gives ``J_n(κr) exp(inθ) / |σ_n|``.
    """
    orders = np.arange(1, len(ratios))
    powers = np.empty((len(ratios), *w.shape), dtype=complex)
    powers[0] = 1
    np.multiply(w, 1 / (orders[:, None] * ratios[1:])[..., None], out=powers[1:])
    for n in orders:
        powers[n] *= powers[n - 1]
    return powers


def _alias(count: int, last: int, radial: Array, powers: Array, steps: Array) -> Array:
    """Add to each mode ``l ≤ last`` the modes ``n = l ± p, l ± 2p, …`` that share its transform.

    Mode n enters with the weight ``i^(|n| − l) σ_|n| / σ_l``. The result is
    ``(last + 1, cells, q)``.
    """
    top = len(steps) - 1
    log_sizes = np.cumsum(np.log(steps + 0j), axis=0)
    b = radial[: last + 1] * powers[: last + 1]
    for shift in range(count, top + last + 1, count):
        for sign in (1, -1):
            low = np.arange(last + 1)
            low = low[(shift + sign * low <= top) & (shift + sign * low >= 0)]
            if len(low):
                high = shift + sign * low
                weights = np.array([1, 1j, -1, -1j])[(high - low) % 4, None]
                weights = weights * np.exp(log_sizes[high] - log_sizes[low])
                terms = powers[high] if sign > 0 else powers[high].conj()
                terms *= radial[high]
                terms *= weights[..., None]
                b[low[0] : low[-1] + 1] += terms
    return b


def bessel_traces(top: int, wavenumber: complex, points: Array, normals: Array) -> Array:
    """Evaluate the Fourier–Bessel functions ``iⁿ J_n(κr) exp(inθ)`` for ``|n| ≤ top``.

    Args:
        top: The highest order.
        wavenumber: The wavenumber κ.
        points: The points ``r exp(iθ)``, ``(m,)``.
        normals: The unit normals, ``(m,)``.

    Returns:
        The values and the normal derivatives, ``(2, m, 2 top + 1)``, by rising n.
    """
    n = np.arange(-top - 1, top + 2)
    z = (wavenumber if wavenumber.imag else wavenumber.real) * np.abs(points)[:, None]
    radial = special.jv(np.arange(top + 2), z)[:, np.abs(n)]
    modes = np.array([1, 1j, -1, -1j])[np.abs(n) % 4] * radial
    modes *= np.exp(1j * n * np.angle(points)[:, None])
    du_dn = normals[:, None] * modes[:, :-2] + normals[:, None].conj() * modes[:, 2:]
    return np.stack([modes[:, 1:-1], 0.5j * wavenumber * du_dn])
