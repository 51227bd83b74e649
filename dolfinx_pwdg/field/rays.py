"""This module finds the rays of a field from its windowed angular spectrum on small discs.

In the field ``Σ_j a_j exp(∓iκ d_j·x)``, the Jacobi–Anger expansion gives ``(∓i)ⁿ J_n(κr) exp(inφ)``
the coefficient ``c_n = Σ_j a_j exp(−inθ_j)``, where θ_j is the angle of d_j. With a Kaiser window
w, the spectrum ``S(θ) = Σ_n w_n c_n exp(inθ)`` therefore has a lobe round each θ_j. A curved front
widens its lobe but keeps its centre and its energy, whereas a matrix pencil would split it into
several waves.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.geometry.search import find, in_places
from dolfinx_pwdg.output.overlays import edges
from dolfinx_pwdg.output.surface import LARGEST_TURN
from dolfinx_pwdg.physics.materials import interfaces
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.tools.arrays import Array, chunks, groups, ranges
from dolfinx_pwdg.tools.parallel import Route

# A disc has at most this radius κr, which is ten wavelengths. It then tells apart rays of like
# strength that are 7° apart.
RADIANS = 64
# The spectrum is sampled at this many angles, which gives the narrowest lobe some tens of them.
_ANGLES = 1024


class Rays(NamedTuple):
    """These are the rays through some points, along the last axis and with the strongest first.

    Attributes:
        towards: The angle in [0, 2π) towards which each ray travels. Points with fewer rays than
            others are padded with NaN.
        amplitudes: The modulus of each ray, padded with 0.
    """

    towards: Array
    amplitudes: Array


def singular_points(exterior: Exterior) -> list[complex]:
    """Return the positions of the point sources, where the field is infinite."""
    return point_positions(exterior.sources).tolist()


def find_rays(exterior: Exterior, points: Array, scattered: bool, radians: int = RADIANS) -> Rays:
    """Return the rays through some points, as arrays ``(n, rays)``. Collective.

    Args:
        exterior: The field and its sources.
        points: This rank's complex points, ``(n,)``.
        scattered: Whether to analyse the scattered field in place of the total one.
        radians: The largest radius of a disc, as the phase ``|κ| r``.
    """
    field, sides = exterior.field, exterior.field.geometry.sides
    k = in_places(sides.comm, find(sides, points), points, lambda at, _: field.wavenumbers[at])
    clearances = _clearances(exterior, points)
    rows = np.flatnonzero(np.isfinite(k) & (clearances > 0))
    k = k[rows]
    # A disc spans at most one decay length, and keeps clear of walls and sources.
    widest = radians / np.maximum(np.abs(k), radians * np.abs(k.imag))
    radii = np.minimum(0.8 * clearances[rows], widest)
    # The rim has two points for each radian of κr, and spare ones against aliasing.
    count = 2 * radians + 48
    normals = np.exp(2j * np.pi * np.arange(count) / count)
    rims = points[rows, None] + radii[:, None] * normals
    traces = _traces(exterior, rims.ravel(), np.tile(normals, len(rows)), scattered)
    modes = np.fft.fft(traces.reshape(2, len(rows), count)) / count

    found = [(np.zeros(0, int), np.zeros(0), np.zeros(0))]
    tops = np.ceil(np.abs(k) * radii - 1e-9).clip(1).astype(int)
    for same in groups(tops):
        n = np.arange(-tops[same[0]], tops[same[0]] + 1)
        for some in (same[part] for part in chunks(len(same), _ANGLES)):
            # The value and the derivative together fix c_n even where J_n or J_n' vanishes.
            kr, (u, du_dr) = (k * radii)[some, None], modes[:, some][..., n]
            J, dJ = special.jv(n, kr), special.jvp(n, kr)
            c = (J.conj() * u + dJ.conj() * du_dr / k[some, None]) / (abs(J) ** 2 + abs(dJ) ** 2)
            owners, *lobes = _lobes(n, c * field.i**n)
            found.append((rows[some[owners]], lobes[0], lobes[1]))

    owners, towards, amplitudes = map(np.concatenate, zip(*found, strict=True))
    order, counts = np.lexsort((-amplitudes, owners)), np.bincount(owners, minlength=len(points))
    shape = len(points), counts.max(initial=1)
    rays, slots = Rays(np.full(shape, np.nan), np.zeros(shape)), (owners[order], ranges(counts))
    rays.towards[slots], rays.amplitudes[slots] = towards[order], amplitudes[order]
    return rays


def _lobes(n: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the row, the angle and the amplitude of each lobe in the spectra of m points.

    A lobe runs from one minimum of |S| to the next. Its angle is the top of a parabola through
    ``log |S|``, and by Parseval's identity its amplitude is ``(∫ |S|² dθ / (2π Σ w_n²))^½``.

    Args:
        n: The orders ``−N, …, N``.
        c: The coefficients ``c_n``, in shape ``(m, 2N + 1)``.
    """
    # These bounds on Kaiser's β give side lobes of 7% and of 5e-6 of the main lobe.
    beta = np.clip(n[-1] / 2, 3.0, 14.0)
    window = np.kaiser(len(n) + 2, beta)[1:-1]
    padded = np.zeros((len(c), _ANGLES), dtype=complex)
    padded[:, n] = window * c
    power = np.abs(np.fft.ifft(padded, norm="forward")) ** 2 + 1e-300
    before, after = np.roll(power, 1, axis=1), np.roll(power, -1, axis=1)
    minima = (power <= before) & (power < after)
    # The samples after the last minimum belong to the first lobe.
    lobes = np.cumsum(minima, axis=1) % minima.sum(axis=1, keepdims=True).clip(1)
    lobes += _ANGLES * np.arange(len(c))[:, None]
    energies = np.bincount(lobes.ravel(), power.ravel()) / (_ANGLES * (window**2).sum())

    peaks = rows, columns = np.nonzero((power > before) & (power >= after))
    low, high = np.log(before[peaks] / power[peaks]), np.log(after[peaks] / power[peaks])
    angles = (columns + (low - high) / (2 * (low + high))) * 2 * np.pi / _ANGLES % (2 * np.pi)
    amplitudes = np.sqrt(energies[lobes[peaks]])
    # The first side lobe of Kaiser's window is 0.22 β / sinh β of its main lobe. A ray must stand
    # clear of the side lobes of all the rays of its point together.
    leak = 0.22 * beta / np.sinh(beta) * np.sqrt(np.bincount(rows, amplitudes**2))[rows]
    kept = amplitudes > 2.0 * leak
    return rows[kept], angles[kept], amplitudes[kept]


def _clearances(exterior: Exterior, points: Array) -> Array:
    """Return each point's distance to the nearest boundary, interface or source. Collective."""
    field, sides = exterior.field, exterior.field.geometry.sides
    boundary = (sides.neighbour_rank < 0) | interfaces(sides, field.wavenumbers, field.densities)
    distances = np.abs(points[:, None] - np.array(singular_points(exterior)))
    distances = distances.min(axis=1, initial=np.inf)
    for curved in (False, True):
        starts, ends = sides.comm.bcast(edges(sides, boundary & ((sides.curve >= 0) == curved))).T
        chords = ends - starts
        bulges = curved * np.abs(chords) * LARGEST_TURN / 4
        for part in chunks(len(points), len(chords)):
            offsets = points[part, None] - starts
            gaps = np.abs(offsets - np.clip((offsets / chords).real, 0, 1) * chords) - bulges
            distances[part] = np.minimum(distances[part], gaps.min(axis=1, initial=np.inf))
    return distances


def _traces(exterior: Exterior, points: Array, normals: Array, scattered: bool) -> Array:
    """Return the field and its derivative, ``(2, m)``, with NaN off the mesh. Collective."""
    sides = exterior.field.geometry.sides
    places = find(sides, points)
    found = places.ranks >= 0
    route = Route(sides.comm, places.ranks[found])
    arrived = (route.forward(rows[found]) for rows in (places.cells, points, normals))
    traces = np.full((2, len(points)), complex(np.nan))
    traces[:, found] = route.backward(exterior.field.at(*arrived).T).T
    return traces - exterior.incident(points, normals) if scattered else traces
