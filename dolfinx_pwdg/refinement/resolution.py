"""This module chooses each cell's number of equispaced waves, and splits unresolvable cells."""

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.cells.orders import source_clearances
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, PlaneWaves
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.memory import TooLargeError, require_memory
from dolfinx_pwdg.tools.parallel import count
from dolfinx_pwdg.tools.userdata import whole_number

# A cell with a larger κh is split, since the work on a cell grows as the cube of κh.
LARGEST_KH = 75.0
# A cell is split if a side turns through more radians than this. It may then be far from convex,
# and plane waves converge slowly on such a cell.
_MOST_TURNING = 1.3
# A cell on a curved scatterer is split if its turning angle times (κh × digits)^⅓ exceeds this,
# since plane waves approximate creeping waves only along a short arc.
_MOST_CREEPING = 5.0
# A solve is taken to need this many bytes for each unit of κ² × area, so that a hopeless problem is
# refused before its mesh is refined.
_BYTES_PER_SQUARE_RADIAN = 700
# A cell is split if |Im κ| h exceeds this. A wave then decays across it by exp(2 × 8) ≈ 1e7, which
# uses up about half the digits of double precision.
_LARGEST_DECAY = 8
# A source nearer than this many side lengths makes data that the cell's waves resolve slowly.
_LEAST_CLEARANCE = 0.5


def cell_kh(model: Model) -> Array:
    """Return κh for each owned cell, where h is the radius of a disc that encloses the cell."""
    return np.abs(model.wavenumbers) * model.geometry.sides.enclosing_discs[1]


def scatterer_turning(model: Model) -> Array:
    """Return the angle through which each side turns, ``(cells, S)``. Collective.

    Only walls and interfaces count; the angle is 0 on all other sides.
    """
    sides = model.geometry.sides
    return sides.turning * (((sides.neighbour_rank < 0) & ~model.radiating) | model.interfaces())


def waves_per_digit(kh: Array) -> Array:
    """Return the number of waves that one more digit costs, on a resolved cell of this κh.

    The error of p waves for a smooth field is about ``J_{p/2}(κh)``, which decays in p on the scale
    ``(κh)^⅓``. See benchmarks/constants.py.
    """
    return 2.4 + 0.5 * np.cbrt(kh)


def wave_counts(kh: Array, digits: Array | float) -> Array:
    """Return the number of equispaced waves that gives ``digits`` on cells of the sizes κh.

    It is ``2 κh + waves_per_digit(κh) × digits + 3``, rounded up to a multiple of 2, or of 4 from
    24 on. An even count makes the basis real, and having few distinct counts keeps the batches
    large.
    """
    counts = 2 * kh + waves_per_digit(kh) * digits + 3
    step = np.where(counts < 24, 2, 4)
    return (step * np.ceil(counts / step)).astype(int)


def equispaced_space(model: Model, digits: Array | float) -> PlaneWaves:
    """Return the space with the `wave_counts` for ``digits`` on each cell. Collective."""
    return PlaneWaves(model.domain, CellAngles.equispaced(wave_counts(cell_kh(model), digits)))


def equidistribution_level(comm: MPI.Comm, shares: Array, total: float) -> float:
    """Return the level t with ``Σ min(share, t) = total``, summed over all ranks. Collective.

    It is approximated by a fixed-point iteration. If the shares already sum to less than ``total``,
    the result is above all of them.
    """
    level = total
    for _ in range(20):
        level *= total / comm.allreduce(float(np.minimum(shares, level).sum()))
    return level


def checked_size_limit(max_dim: int | None) -> float:
    """Validate a user's ``max_dim``, and return it, or infinity if it is None."""
    return np.inf if max_dim is None else whole_number(max_dim, "max_dim", 1)


def require_size(space: PlaneWaves, limit: float) -> None:
    """Raise a `TooLargeError` if the space has more than ``limit`` waves. Collective."""
    if (size := space.total_waves()) > limit:
        raise TooLargeError(f"It would take {size} coefficients, but max_dim is {limit}.")


def resolvable_mesh(model: Model, cases: list[list[Source]], digits: float) -> Model:
    """Refine the cells that are too wide, lossy or curved, or too near a source. Collective.

    Args:
        model: The problem.
        cases: The sets of sources that will be solved for.
        digits: The accuracy to aim at, which limits the turning of cells on curved scatterers.

    Returns:
        The problem on the refined mesh.
    """
    comm, sides = model.comm, model.geometry.sides
    rays = sides.corners - sides.corners[:, :1]
    areas = np.abs((rays.conj() * np.roll(rays, -1, axis=1)).imag.sum(axis=1)) / 2
    phases = float(np.abs(model.wavenumbers) ** 2 @ areas)
    require_memory(comm, _BYTES_PER_SQUARE_RADIAN * phases, "This wavenumber on this mesh")

    incident_fields = [source for sources in cases for source in model.place_sources(sources)]
    for _ in range(80):
        sides, kh = model.geometry.sides, cell_kh(model)
        near_source = (source_clearances(model, incident_fields) < _LEAST_CLEARANCE).any(axis=1)
        decay = kh * np.abs(model.wavenumbers.imag / model.wavenumbers)
        bent = (sides.turning > _MOST_TURNING).any(axis=1)
        bent |= scatterer_turning(model).max(axis=1) * np.cbrt(kh * digits) > _MOST_CREEPING
        marked = (kh > LARGEST_KH) | (decay > _LARGEST_DECAY) | near_source | bent
        if not count(comm, marked):
            break
        model = model.on(
            refine(model.geometry, marked, quarter=bool(count(comm, near_source | bent)))
        )

    return model
