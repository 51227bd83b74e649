"""The a priori choice of the degree and the mesh for Lagrange elements, and mesh refinement.

The whole domain is refined, so that it stays one conforming mesh. The subdomains of waves do not
depend on that refinement. Sizes are often given in radians: a side of the length h spans κh.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from dolfinx_pwdg.geometry.blending import blended
from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS
from dolfinx_pwdg.geometry.domain import descendant
from dolfinx_pwdg.geometry.refine import GRADING, grade
from dolfinx_pwdg.geometry.sides import Sides, extent
from dolfinx_pwdg.geometry.subdivision import cut_sides, split_quadrilaterals
from dolfinx_pwdg.physics.media import Media, numbers_of
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.refinement.cells.first_mesh import resolve_data
from dolfinx_pwdg.refinement.data_features import find_features
from dolfinx_pwdg.refinement.guided_waves import find_guided_waves
from dolfinx_pwdg.refinement.lagrange.corners import vertex_exponents
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension, dubiner
from dolfinx_pwdg.spaces.lagrange.element import collapsed_gauss
from dolfinx_pwdg.tools.arrays import Array, cross, product
from dolfinx_pwdg.tools.errors import TooLargeError
from dolfinx_pwdg.tools.memory import require_memory
from dolfinx_pwdg.tools.parallel import count, largest, summed

# The degrees are few because each is compiled separately. The estimate also solves with p − 2.
_DEGREES = (4, 6, 8, 10, 12, 14)
# A wave on a triangle whose longest side spans x radians leaves the error (αx)^(p+1) / (p + 1)!.
_ALPHA = 0.25
# The time for a cell is modelled as proportional to this number plus p⁴.
_CELL_OVERHEAD = 1e4 / 3
# A curved side that turns through one radian counts as this many radians of a wave, times p.
_RADIANS_PER_TURN = 0.7
# However loose tol is, a side spans at most this many radians times p, which is about five nodes
# to a wavelength.
_MOST_RADIANS = 1.3
# Beside a singular corner, one more degree is expected to divide the error only by this factor.
_GAIN_AT_CORNERS = 5.0
# A curved cell is split if its Jacobian varies by more than this factor.
_MOST_DISTORTION = 2.5
# The coefficients are first sampled at about this many points of the region.
_DATA_POINTS = 20_000
# A volume source is sampled at more, since it is often narrow, and matters however narrow it is.
_SOURCE_POINTS = 500_000
# To bound the memory, the samples of all cases together are at most this many.
_MOST_VALUES = 5_000_000
# To bound the table of the basis, the Gauss order on one cell is at most this.
_HIGHEST_ORDER = 250
# The parts of a quartered cell keep this share of its Gauss order. It exceeds 1/2, so that the
# samples grow denser.
_ORDER_KEPT = 0.6
# Data that need refinement in this many cells at once are taken to jump along a line. They are
# left to the error estimate.
_MOST_FOR_DATA = 1500
# A guided wave is resolved to this error whatever tol is. A coarser space would detune a sharp
# resonance so far that neither of the two degrees of the estimate would show it.
_FOR_GUIDED_WAVES = 1e-6
# A side that is shorter than this share of its coordinates has too few digits left to be halved.
_FINEST = 1e-11
# This many halvings take a side of the size of its coordinates below that limit.
_MOST_HALVINGS = 40


def first_mesh(model: Model, media: Media, tol: float) -> tuple[Model, int, Array | None]:
    """Choose a degree and a mesh on which Lagrange elements should meet ``tol``. Collective.

    The mesh is refined in turn for the boundary data, the wavelength and the curvature, distorted
    cells, the coefficients and volume sources, the point sources, and the singular vertices.

    Returns:
        The problem on the new mesh of triangles, the degree, and the points x + iy at which the
        boundary data jump. The last is None if the region has no singular vertex at all.
    """
    comm, jumps = model.comm, np.zeros(0, dtype=complex)
    varying = model.sides_where([c.has_varying_data for c in model.conditions])
    if count(comm, varying[media.lagrange_cells(model)]):
        features = find_features(model, boundary_of(model), tol)
        model, jumps = resolve_data(model, features), features.jumps
    marked = media.lagrange_cells(model)
    least = vertex_exponents(model, media, marked, jumps)[marked]
    singular, smooth = count(comm, least < 1.5) > 0, not count(comm, np.isfinite(least))
    patch = replace(model.geometry.sides.patch, cell_data=numbers_of(model) | {"marked": marked})
    sides = Sides(comm, split_quadrilaterals(comm, patch))
    radians, guided = _radians(sides, media), find_guided_waves(model, media.cases, tol)
    wave_tol = min(tol, _FOR_GUIDED_WAVES) if guided else tol
    degree = _cheapest_degree(sides, radians, wave_tol, singular or bool(guided))
    most = _most_radians(degree, wave_tol)
    for _ in range(_MOST_HALVINGS):
        long = np.maximum(radians, _RADIANS_PER_TURN * degree * sides.turning) > most
        long |= guided.unresolved(sides, most)[:, None]
        if not count(comm, long := long & sides.patch.cell_data["marked"][:, None]):
            break
        sides = _halved(sides, long)
        radians = _radians(sides, media)
    for _ in range(4):
        if not count(comm, distorted := _distorted(sides)):
            break
        sides = _halved(sides, distorted[:, None])
    sides = _round_point_sources(_resolving_data(sides, media, degree, tol), media, degree, tol)
    model = _on(model, sides)
    if smooth:
        return model, degree, None

    marked = media.lagrange_cells(model)
    exponents = vertex_exponents(model, media, marked, jumps)
    # Each corner is graded to gain the digits by which its predicted error exceeds tol.
    left = np.log10(_error_at_corner(model, exponents, degree) / tol + 1e-300)
    layers = layers_for(left * marked[:, None], exponents)
    return refined(model, layers, np.zeros(len(layers), dtype=int)), degree, jumps


def _error_at_corner(model: Model, exponents: Array, degree: int) -> Array:
    """Predict the relative L2 error that each corner ``(cells, 3)`` leaves without grading.

    The model is ``0.02 (h / (p² ℓ))^s``. Here h is the cell's longest side, ℓ is the smaller of
    ``1 / κ`` and the size of the domain, and s is the rate of `_rates`.
    """
    sides = model.geometry.sides
    scale = np.minimum(1 / np.abs(model.wavenumbers), extent(sides))
    sizes = sides.lengths.max(axis=1) / degree**2 / scale
    with np.errstate(over="ignore"):
        return 0.02 * np.minimum(sizes, 0.99)[:, None] ** _rates(exponents)


def _rates(exponents: Array) -> Array:
    """Return the order ``ν + min(ν, 1)`` in h of the L2 error that a singularity ``r^ν`` causes."""
    return exponents + np.minimum(exponents, 1)


def layers_for(digits: Array, exponents: Array) -> Array:
    """Return the number of layers of geometric grading that gains some digits at each corner.

    Args:
        digits: The digits to gain, in a shape that broadcasts to ``(cells, 3)``.
        exponents: The ν of the singularity ``r^ν`` at each corner, ``(cells, 3)``.
    """
    return np.ceil(np.maximum(digits, 0) / (_rates(exponents) * -np.log10(GRADING))).astype(int)


def refined(model: Model, layers: Array, halvings: Array) -> Model:
    """Return the problem on a graded and refined mesh. Collective.

    Args:
        model: The problem.
        layers: The number of layers of geometric grading at each corner, ``(cells, 3)``.
        halvings: How many times the sides of each cell are to be halved, ``(cells,)``.
    """
    comm, domain = model.comm, model.geometry
    patch = replace(domain.sides.patch, cell_data={"halvings": halvings})
    if count(comm, layers):
        domain = grade(domain, layers, halvings=halvings)
        patch = domain.sides.patch
    if not count(comm, halvings):
        return model if domain is model.geometry else _on(model, domain.sides)
    sides = Sides(comm, patch)
    for done in range(largest(comm, halvings)):
        sides = _halved(sides, sides.patch.cell_data["halvings"][:, None] > done)
    return _on(model, sides)


def _on(model: Model, sides: Sides) -> Model:
    """Return the problem on a refinement of its mesh."""
    return model.on(descendant(model.domain, replace(sides.patch, cell_data={})))


def _most_radians(degree: int, tol: float) -> float:
    """Return the largest κh at which the error ``(α κh)^(p+1) / (p + 1)!`` meets ``tol``."""
    radians = (tol * math.factorial(degree + 1)) ** (1 / (degree + 1)) / _ALPHA
    return min(radians, _MOST_RADIANS * degree)


def _radians(sides: Sides, media: Media) -> Array:
    """Return κh for each side ``(cells, 3)``, with the larger κ of the two cells beside it."""
    cells = np.flatnonzero(sides.patch.cell_data["marked"])
    reference = collapsed_gauss(3)[0]
    k = np.abs(sides.patch.cell_data["wavenumber"])
    points = blended(sides.patch, cells, reference)[0]
    k[cells] = np.abs(media.materials(sides, cells, points)[0]).max(axis=1)
    k = np.broadcast_to(k[:, None], sides.corners.shape)
    # The data of a wall and the shape of a body make the field vary even at low frequencies.
    return np.maximum(np.maximum(k, sides.across(k)), 4 / extent(sides)) * sides.lengths


def _cheapest_degree(sides: Sides, radians: Array, tol: float, singular: bool) -> int:
    """Return the degree for which a mesh that meets ``tol`` is predicted to take the least time.

    Args:
        sides: The present mesh.
        radians: The κh of its sides, ``(cells, 3)``.
        tol: The relative error allowed.
        singular: Whether the field has features that the wavelength does not show, such as a
            singular corner. The degree must then also grow with the digits of ``tol``.
    """
    radians = radians[sides.patch.cell_data["marked"]]
    costs, least = {}, -np.log(tol) / np.log(_GAIN_AT_CORNERS) - 1 if singular else 0
    for degree in (p for p in _DEGREES if p >= min(least, _DEGREES[-1])):
        parts = 2 ** np.ceil(np.log2(np.maximum(radians / _most_radians(degree, tol), 1)))
        cells = sides.comm.allreduce(float((parts.mean(axis=1) ** 2).sum()))
        costs[degree] = cells * (_CELL_OVERHEAD + degree**4), cells
    degree = min(costs, key=lambda p: costs[p])
    # Assembly, condensation and factors take about 100 bytes for each entry of a cell matrix.
    needed = 100 * costs[degree][1] * dimension(degree) ** 2 / sides.comm.size
    require_memory(sides.comm, needed, "This wavenumber in the region of Lagrange elements")
    return degree


def _halved(sides: Sides, marked: Array) -> Sides:
    """Bisect the marked sides, and the longest side of each cell that has one bisected.

    Including the longest side keeps the angles of the triangles from degenerating.
    """
    chords = np.abs(np.roll(sides.corners, -1, axis=1) - sides.corners)
    # Sides that are equal but for rounding all count as longest, whatever the partition.
    longest = chords >= (1 - 1e-9) * chords.max(axis=1, keepdims=True)
    marked, cuts = marked & (chords > _FINEST * np.abs(sides.corners)), 0
    while cuts < (cuts := count(sides.comm, marked)):
        marked = marked | sides.across(marked)
        marked |= longest & (marked.any(axis=1) & ~(marked & longest).any(axis=1))[:, None]
    try:
        return Sides(sides.comm, cut_sides(sides, marked / 2))
    except ValueError as error:
        raise TooLargeError(f"Refinement folded a sliver beside a tight curve. {error}") from None


def _distorted(sides: Sides) -> Array:
    """Mark the curved cells of the region over which the Jacobian varies too much."""
    cells = np.flatnonzero(sides.patch.cell_data["marked"] & (sides.curve >= 0).any(axis=1))
    reference = np.append(collapsed_gauss(3)[0], REFERENCE_CORNERS[3])
    jacobians = cross(*blended(sides.patch, cells, reference)[1:])
    result = np.zeros(len(sides.corners), dtype=bool)
    result[cells] = _MOST_DISTORTION * jacobians.min(axis=1) < jacobians.max(axis=1)
    return result


def _resolving_data(sides: Sides, media: Media, degree: int, tol: float) -> Sides:
    """Quarter the cells on which polynomials of the degree miss the coefficients or the sources.

    What the L2 projection misses oscillates over about the length ``h / p``. So a misfit of
    ``κ² u + f`` changes u by its size times ``(h / p)²``, and a misfit of ``1 / ρ`` changes u by
    its relative size times ``κ h / p``.
    """
    comm, marked = sides.comm, sides.patch.cell_data["marked"]
    wanted = min(_SOURCE_POINTS, _MOST_VALUES / len(media.cases)) * bool(media.volume_sources)
    order = min((max(wanted, _DATA_POINTS) / count(comm, marked)) ** 0.5, _HIGHEST_ORDER)
    size, pending, fields = extent(sides), marked, np.zeros(1)
    for level in range(_MOST_HALVINGS):
        cells = np.flatnonzero(pending)
        reference, weights = collapsed_gauss(max(degree + 3, int(order * _ORDER_KEPT**level)))
        basis = dubiner(degree, reference)[0]
        points, along_xi, along_eta = blended(sides.patch, cells, reference)
        k, rho, sources = media.at(sides, cells, points)
        areas, steps = np.abs(cross(along_xi, along_eta)) @ weights, sides.lengths[cells].max(1)
        steps = steps / degree

        misfits = partial(_misfits, basis, weights)
        top = np.abs(k).max(axis=1, initial=1 / size)
        errors = misfits(k**2) * steps**2 + misfits(1 / rho) * np.abs(rho).max(1) * top * steps
        # The error is relative, so the size of the field is guessed from the source's ∫ |f|.
        masses = summed(comm, 2 * areas @ np.einsum("nqk,q->nk", np.abs(sources), weights))
        fields = np.maximum(fields, 0.2 * masses / np.sqrt(1 + largest(comm, top) * size))
        for case in np.flatnonzero(fields):
            errors = np.maximum(errors, misfits(sources[..., case]) * steps**2 / fields[case])
        rough = np.zeros(len(pending), dtype=bool)
        rough[cells] = 0.1 * errors * np.sqrt(areas) / size > tol
        if not 0 < count(comm, rough) < _MOST_FOR_DATA:
            break
        sides = Sides(comm, replace(sides.patch, cell_data={**sides.patch.cell_data, "new": rough}))
        sides = _halved(sides, rough[:, None])
        pending = sides.patch.cell_data["new"]
    return sides


def _misfits(basis: Array, weights: Array, values: Array) -> Array:
    """Return the root mean square ``(n,)`` of what an L2 projection misses on each cell.

    Args:
        basis: An orthonormal basis at the points of a rule on the reference triangle, ``(b, q)``.
        weights: The weights of the rule, ``(q,)``.
        values: A function at those points of each cell, ``(n, q)``.
    """
    rest = values.T - product(basis.T, product(basis, weights[:, None] * values.T))
    return np.sqrt(2 * weights @ (rest.real**2 + rest.imag**2))


def _round_point_sources(sides: Sides, media: Media, degree: int, tol: float) -> Sides:
    """Refine towards each point source until the cells there are small enough for ``tol``.

    The logarithmic singularity leaves an L2 error of the order of the size of its cell, so the
    refinement stops at cells of ``tol · p`` times the size of the domain.
    """
    finest = tol * degree * extent(sides)
    for position in point_positions([source for source, _ in media.point_sources]):
        for _ in range(_MOST_HALVINGS):
            lengths = sides.lengths.max(axis=1)
            near = np.abs(sides.centers - position) < lengths
            near &= sides.patch.cell_data["marked"] & (lengths > finest)
            if not count(sides.comm, near):
                break
            sides = _halved(sides, near[:, None])
    return sides
