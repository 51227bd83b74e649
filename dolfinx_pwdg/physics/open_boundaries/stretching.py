"""The reflection matrix of a perfectly matched layer, by complex coordinate stretching.

The layer is ``x̃(σ, τ) = x(σ) + τ d(σ)``, where x runs along the boundary, the real vector d points
outwards, and τ follows a path into the complex plane along which outgoing waves decay. With the
metric ``g_ab = ∂_a x̃ · ∂_b x̃`` and the square root J of its determinant, the Helmholtz form is

    ∫∫ (g_ττ u_σ v_σ − g_στ (u_σ v_τ + u_τ v_σ) + g_σσ u_τ v_τ) / ρJ − κ² J u v / ρ.

It is discretised by spectral elements with Gauss–Lobatto quadrature. The elements form rings, with
one element behind each panel. The rings are eliminated from the outermost inwards, and the last
Schur complement is the Dirichlet-to-Neumann map of the layer.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from dolfinx_pwdg.physics.open_boundaries.panels import LegendrePanels
from dolfinx_pwdg.tools.arrays import Array


class Layer(NamedTuple):
    """The discretised layer behind n panels.

    Attributes:
        panels: The panels of the boundary, whose degree is that of the elements in σ.
        directions: The vector d at the ends of the panels, ``(n + 1,)``. It is linear between them.
        depths: The values of τ at the edges of the rings, from 0 outwards.
        degree: The degree of the elements in τ.
        wavenumbers, densities: The κ and ρ behind each panel, ``(n,)``.
        walls: The a and b of the condition ``a u + b ∂n u / ρ = 0`` on the layer's first and last
            edge. The list is empty if the boundary is a loop.
    """

    panels: LegendrePanels
    directions: Array
    depths: Array
    degree: int
    wavenumbers: Array
    densities: Array
    walls: list[tuple[complex, complex]]


@cache
def _lobatto(degree: int) -> tuple[Array, Array, Array]:
    """Return the Gauss–Lobatto points and weights on [−1, 1], and their differentiation matrix."""
    points = np.concatenate([[-1], special.roots_jacobi(degree - 1, 1, 1)[0], [1]])
    top = legendre.Legendre.basis(degree)(points)
    derivative = np.outer(top, 1 / top) / (points[:, None] - points + np.eye(degree + 1))
    np.fill_diagonal(derivative, 0)
    return (
        points,
        2 / (degree * (degree + 1) * top**2),
        derivative - np.diag(derivative.sum(axis=1)),
    )


def reflection_of(layer: Layer, i: complex) -> Array:
    """Return the matrix from the modes of ``g_out`` to those of ``g_in``, ``(count, count)``.

    The impedance traces are ``g_in, g_out = (q ± iξu) / √ξ`` with ``q = ∂n u / ρ``. The layer's
    Dirichlet-to-Neumann matrix K gives ``∫ q v = −K u``. So ``(K + iξM) u = −∫ √ξ g_out v`` with
    the mass matrix M, and ``g_in = g_out + 2i √ξ u``.
    """
    panels, (n, width) = layer.panels, layer.panels.heights.shape
    size = n * (width - 1) + bool(layer.walls)
    nodes = ((width - 1) * np.arange(n)[:, None] + np.arange(width)) % size
    stiffness = np.zeros((size, size), dtype=complex)
    for ring in reversed(range(len(layer.depths) - 1)):
        stiffness = _through_ring(layer, ring, nodes, stiffness)

    sigma = _lobatto(panels.degree)[0]
    # Gauss points integrate the modes exactly, which keeps the map passive.
    at, gauss_weights = special.roots_legendre(width + 2)
    speeds, xi = np.abs(panels.curve(at)[1]), np.abs(layer.wavenumbers / layer.densities)
    lagrange = legendre.legvander(at, width - 1) @ np.linalg.inv(
        legendre.legvander(sigma, width - 1)
    )
    modes = panels.on_own_panel(np.broadcast_to(at, speeds.shape), speeds)
    moments = np.einsum(
        "qa,nq,nqm->nam", lagrange, speeds * gauss_weights * xi[:, None] ** 0.5, modes
    )
    loads = np.zeros((size, n, width))
    loads[nodes, np.arange(n)[:, None]] = moments
    loads = loads.reshape(size, -1)
    return np.eye(n * width) - 2 * i * loads.T @ np.linalg.solve(
        stiffness + i * loads @ loads.T, loads
    )


def _through_ring(layer: Layer, ring: int, nodes: Array, beyond: Array) -> Array:
    """Eliminate one ring, and return the Dirichlet-to-Neumann matrix on its inner edge.

    Args:
        layer: The layer.
        ring: The index of the ring, counted from the boundary.
        nodes: The numbers of each panel's nodes along an edge, ``(n, panel degree + 1)``.
        beyond: The matrix on the outer edge of the ring, ``(size, size)`` like the result.
    """
    (n, width), size, inside = nodes.shape, len(beyond), layer.degree - 1
    # Once each element's interior is eliminated, the unknowns that remain lie on the inner edge,
    # on the outer edge, and on the spokes between the elements.
    spokes = n + bool(layer.walls)
    numbers: Array = np.full((n, width, layer.degree + 1), -1)
    numbers[:, :, 0], numbers[:, :, -1] = nodes, size + nodes
    for end, shift in ((0, 0), (-1, 1)):
        numbers[:, end, 1:-1] = (
            2 * size + inside * ((np.arange(n)[:, None] + shift) % spokes) + np.arange(inside)
        )
    numbers = numbers.reshape(n, -1)
    edge, own = np.flatnonzero(numbers[0] >= 0), np.flatnonzero(numbers[0] < 0)

    system = np.zeros((2 * size + inside * spokes,) * 2, dtype=complex)
    system[size : 2 * size, size : 2 * size] = beyond
    for panel, matrix in enumerate(_element_matrices(layer, ring)):
        rows = matrix[own]
        response = linalg.solve(rows[:, own], rows[:, edge], check_finite=False, assume_a="gen")
        at = numbers[panel, edge]
        system[np.ix_(at, at)] += matrix[np.ix_(edge, edge)] - rows[:, edge].T @ response

    weights = _lobatto(layer.degree)[1] * (layer.depths[ring + 1] - layer.depths[ring]) / 2
    for end, (a, b) in zip((0, -1), layer.walls, strict=False):
        at = numbers.reshape(n, width, -1)[end, end]
        # On a soft wall, a huge diagonal entry pins the value to zero.
        system[at, at] += weights * a / b if b else 1e60
    response = np.linalg.solve(system[size:, size:], system[size:, :size])
    return system[:size, :size] - system[:size, size:] @ response


def _element_matrices(layer: Layer, ring: int) -> Iterator[Array]:
    """Yield the matrix of each element of a ring, for its nodes (σ, τ) with τ running fastest."""
    (sigma, w_sigma, along), (t, w_tau, across) = map(_lobatto, (layer.panels.degree, layer.degree))
    half = (layer.depths[ring + 1] - layer.depths[ring]) / 2
    tau, weights = layer.depths[ring] + half * (1 + t), np.outer(w_sigma, w_tau)
    a, b = np.arange(len(sigma)), np.arange(len(t))
    for panel, tangents in enumerate(layer.panels.curve(sigma)[1]):
        first, last = layer.directions[panel : panel + 2]
        d, turn = (first + (last - first) * (1 + sigma) / 2)[:, None], (last - first) / 2
        # Both components of x̃ are complex, so they cannot be packed into one complex number.
        x_s, y_s = (
            tangents.real[:, None] + tau * turn.real,
            tangents.imag[:, None] + tau * turn.imag,
        )
        x_t, y_t = half * d.real, half * d.imag
        jacobian = x_t * y_s - x_s * y_t
        scale = weights / (layer.densities[panel] * jacobian)
        mixed = -scale * (x_s * x_t + y_s * y_t)
        matrix = np.einsum("cb,ca,bd->abcd", mixed, along, across)
        matrix = matrix + matrix.transpose(2, 3, 0, 1)
        matrix[:, b, :, b] += along.T * (scale * (x_t**2 + y_t**2)).T[:, None] @ along
        matrix[a, :, a, :] += across.T * (scale * (x_s**2 + y_s**2))[:, None] @ across
        matrix = matrix.reshape(weights.size, -1)
        matrix[np.diag_indices(weights.size)] -= (
            scale * (layer.wavenumbers[panel] * jacobian) ** 2
        ).ravel()
        yield matrix
