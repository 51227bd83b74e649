"""The degree and the first mesh of a region of polynomials, and how it is refined.

The whole domain is refined, so that it stays one conforming mesh. The waves do not see that.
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

# Each degree is compiled once, so there are few. The estimate needs two degrees below.
DEGREES = (4, 6, 8, 10, 12, 14)
# A wave on a triangle whose longest side spans x radians leaves the error (αx)^(p+1) / (p + 1)!.
_ALPHA = 0.25
# The seconds of a cell are about the first number plus the second times the degree to the fourth.
_CELL_COST, _DEGREE_COST = 2e-4, 6e-8
# A side that turns through one radian counts as this many radians of a wave for each degree.
_RADIANS_PER_TURN = 0.7
# However loose tol is, a side spans at most this many radians for each degree.
_MOST_RADIANS = 1.3
# Beside a corner, the error falls by only this factor a degree, until the cells are halved.
_GAIN_AT_CORNERS = 5.0
# A cell whose Jacobian varies by more than this factor is split, but at most that many times.
_MOST_DISTORTION, _MOST_STRAIGHTENINGS = 2.5, 4
# The data are first looked at in at least this many points. A source is often narrow, and then
# matters however narrow it is, so it gets more.
_DATA_POINTS, _SOURCE_POINTS = 20_000, 500_000
# Memory bounds the values of all cases together, and the Gauss order on one cell.
_MOST_VALUES, _HIGHEST_ORDER = 5_000_000, 250
# A cell that is quartered passes this share of its Gauss order on, so the points grow denser.
_ORDER_KEPT = 0.6
# Data that still need refining after this many halvings, or in that many cells, have a jump.
_MOST_HALVINGS, _MOST_FOR_DATA = 40, 1500
# Bytes for each square of the number of nodes of a cell.
_BYTES = 100
# A guided wave is resolved to this error whatever tol is. A coarser space would detune a sharp
# resonance so far that neither of the two degrees of the estimate would show it.
_FOR_GUIDED_WAVES = 1e-6
# Sides of this share of their coordinates have too few digits left to be halved.
_FINEST = 1e-11


def first_mesh(model: Model, media: Media, tol: float) -> tuple[Model, int, Array | None]:
    """The problem on a mesh that should meet ``tol``, the degree, and any jumps. Collective.

    None stands for the jumps if the region has no singular vertex at all.
    """
    comm, jumps = model.comm, np.zeros(0, dtype=complex)
    varying = model.sides_where([c.has_varying_data for c in model.conditions])
    if count(comm, varying[media.polynomial_cells(model)]):
        features = find_features(model, boundary_of(model), tol)
        model, jumps = resolve_data(model, features), features.jumps
    marked = media.polynomial_cells(model)
    least = vertex_exponents(model, media, marked, jumps)[marked]
    singular, smooth = count(comm, least < 1.5) > 0, not count(comm, np.isfinite(least))
    patch = replace(model.geometry.sides.patch, cell_data=numbers_of(model) | {"marked": marked})
    sides = Sides(comm, split_quadrilaterals(comm, patch))
    radians, guided = _radians(sides, media), find_guided_waves(model, media.cases, tol)
    for_waves = min(tol, _FOR_GUIDED_WAVES) if guided else tol
    degree = _cheapest_degree(sides, radians, for_waves, singular or bool(guided))
    most = _most_radians(degree, for_waves)
    for _ in range(_MOST_HALVINGS):
        long = np.maximum(radians, _RADIANS_PER_TURN * degree * sides.turning) > most
        long |= guided.unresolved(sides, most)[:, None]
        if not count(comm, long := long & sides.patch.cell_data["marked"][:, None]):
            break
        sides = _halved(sides, long)
        radians = _radians(sides, media)
    for _ in range(_MOST_STRAIGHTENINGS):
        if not count(comm, distorted := _distorted(sides)):
            break
        sides = _halved(sides, distorted[:, None])
    sides = _round_point_sources(_resolving_data(sides, media, degree, tol), media, degree, tol)
    model = _on(model, sides)
    if smooth:
        return model, degree, None

    marked = media.polynomial_cells(model)
    exponents = vertex_exponents(model, media, marked, jumps)
    # On a cell of one radian, the singular part that polynomials leave falls as p^(−2ν−2).
    left = np.log10(_error_at_corner(model, exponents, degree) / tol + 1e-300)
    layers = layers_for(left * marked[:, None], exponents)
    return refined(model, layers, np.zeros(len(layers), dtype=int)), degree, jumps


def _error_at_corner(model: Model, exponents: Array, degree: int) -> Array:
    """The relative error that the cells at a singular vertex leave, ungraded."""
    sides = model.geometry.sides
    scale = np.minimum(1 / np.abs(model.wavenumbers), extent(sides))
    sizes = sides.lengths.max(axis=1) / degree**2 / scale
    with np.errstate(over="ignore"):
        return 0.02 * np.minimum(sizes, 0.99)[:, None] ** _rates(exponents)


def _rates(exponents: Array) -> Array:
    """The power of the size of the cells at ``r^ν`` by which the L2 error falls."""
    return exponents + np.minimum(exponents, 1)


def layers_for(digits: Array, exponents: Array) -> Array:
    """The layers of grading that gain some digits at each corner ``(cells, 3)``."""
    return np.ceil(np.maximum(digits, 0) / (_rates(exponents) * -np.log10(GRADING))).astype(int)


def refined(model: Model, layers: Array, halvings: Array) -> Model:
    """With some layers at each corner, and each cell quartered some times. Collective."""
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
    return model.on(descendant(model.domain, replace(sides.patch, cell_data={})))


def _most_radians(degree: int, tol: float) -> float:
    """What a side may span."""
    radians = (tol * math.factorial(degree + 1)) ** (1 / (degree + 1)) / _ALPHA
    return min(radians, _MOST_RADIANS * degree)


def _radians(sides: Sides, media: Media) -> Array:
    """What each side of a marked cell spans, of the shorter waves of its two cells."""
    cells = np.flatnonzero(sides.patch.cell_data["marked"])
    reference = collapsed_gauss(3)[0]
    k = np.abs(sides.patch.cell_data["wavenumber"])
    points = blended(sides.patch, cells, reference)[0]
    k[cells] = np.abs(media.materials(sides, cells, points)[0]).max(axis=1)
    k = np.broadcast_to(k[:, None], sides.corners.shape)
    # The data of a wall and the shape of a body make the field vary even at low frequencies.
    return np.maximum(np.maximum(k, sides.across(k)), 4 / extent(sides)) * sides.lengths


def _cheapest_degree(sides: Sides, radians: Array, tol: float, singular: bool) -> int:
    """The one whose cells cost least. A corner needs some degrees for each digit."""
    radians = radians[sides.patch.cell_data["marked"]]
    costs, least = {}, -np.log(tol) / np.log(_GAIN_AT_CORNERS) - 1 if singular else 0
    for degree in (p for p in DEGREES if p >= min(least, DEGREES[-1])):
        parts = 2 ** np.ceil(np.log2(np.maximum(radians / _most_radians(degree, tol), 1)))
        cells = sides.comm.allreduce(float((parts.mean(axis=1) ** 2).sum()))
        costs[degree] = cells * (_CELL_COST + _DEGREE_COST * degree**4), cells
    degree = min(costs, key=lambda p: costs[p])
    needed = _BYTES * costs[degree][1] * dimension(degree) ** 2 / sides.comm.size
    require_memory(sides.comm, needed, "This wavenumber in the region of polynomials")
    return degree


def _halved(sides: Sides, marked: Array) -> Sides:
    """With the marked sides cut in two, and so the longest of each cell that has a cut."""
    chords = np.abs(np.roll(sides.corners, -1, axis=1) - sides.corners)
    # Of sides that are equal but for rounding, the same must win on any partition.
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
    cells = np.flatnonzero(sides.patch.cell_data["marked"] & (sides.curve >= 0).any(axis=1))
    reference = np.append(collapsed_gauss(3)[0], REFERENCE_CORNERS[3])
    jacobians = cross(*blended(sides.patch, cells, reference)[1:])
    result = np.zeros(len(sides.corners), dtype=bool)
    result[cells] = _MOST_DISTORTION * jacobians.min(axis=1) < jacobians.max(axis=1)
    return result


def _resolving_data(sides: Sides, media: Media, degree: int, tol: float) -> Sides:
    """With the cells quartered on which polynomials would miss the coefficients or the sources.

    A misfit of ``κ² u + f`` that ripples over the length ``h / p`` moves u by its size times the
    square of that length; one of ``1 / ρ``, by its share times ``κ h / p``.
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
        # A source of unit mass makes a field of about this size over the mesh.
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
    """The root mean square of what an orthonormal basis ``(b, q)`` misses of values ``(n, q)``."""
    rest = values.T - product(basis.T, product(basis, weights[:, None] * values.T))
    return np.sqrt(2 * weights @ (rest.real**2 + rest.imag**2))


def _round_point_sources(sides: Sides, media: Media, degree: int, tol: float) -> Sides:
    """With cells that are small beside their distance from each point source, down to ``tol``.

    On the cell of a source the L2 error is a share ``1 / p²`` of its size.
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
