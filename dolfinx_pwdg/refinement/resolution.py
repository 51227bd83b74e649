"""How many equispaced waves a cell needs, and a first mesh on which that is not too many."""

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

# The most radians from a cell's centre to its corners: the work on a cell grows with their cube.
LARGEST_KH = 75.0
# In radians: a side that turns further leaves its cell far from convex, where waves converge
# slowly.
_MOST_TURNING = 1.3
# Waves that creep round a scatterer need cells that see less of its curve, the more so if wide.
_MOST_CREEPING = 5.0
# Memory for each unit of κ² × area, to refuse a hopeless problem before its mesh is refined.
_BYTES_PER_SQUARE_RADIAN = 700
# A lossy cell must not span more orders of magnitude than roundoff leaves: exp(2 × 8) is 1e7.
_LARGEST_DECAY = 8
# A source nearer than this many side lengths makes data that the cell's waves resolve slowly.
_LEAST_CLEARANCE = 0.5


def cell_kh(model: Model) -> Array:
    """κh: |κ| times the radius of each cell."""
    return np.abs(model.wavenumbers) * model.geometry.sides.enclosing_discs[1]


def scatterer_turning(model: Model) -> Array:
    """The angle through which each side turns, if it is a wall or an interface. Collective."""
    sides = model.geometry.sides
    return sides.turning * (((sides.neighbour_rank < 0) & ~model.radiating) | model.interfaces())


def waves_per_digit(kh: Array) -> Array:
    """What a further digit of a smooth field takes, once a cell of this κh is resolved.

    The error is about ``J_{p/2}(κh)``, which decays on the scale ``(κh)^⅓``. See
    benchmarks/constants.py.
    """
    return 2.4 + 0.5 * np.cbrt(kh)


def wave_counts(kh: Array, digits: Array | float) -> Array:
    """Two waves a radian to resolve each cell, and then some for each digit.

    The counts are even, which makes the basis real, and few are distinct, so batches are large.
    """
    counts = 2 * kh + waves_per_digit(kh) * digits + 3
    step = np.where(counts < 24, 2, 4)
    return (step * np.ceil(counts / step)).astype(int)


def equispaced_space(model: Model, digits: Array | float) -> PlaneWaves:
    """The space with that many equispaced waves on each cell. Collective."""
    return PlaneWaves(model.domain, CellAngles.equispaced(wave_counts(cell_kh(model), digits)))


def equidistribution_level(comm: MPI.Comm, shares: Array, total: float) -> float:
    """The level to which the larger shares must be cut for all to have this sum. Collective."""
    level = total
    for _ in range(20):
        level *= total / comm.allreduce(float(np.minimum(shares, level).sum()))
    return level


def checked_size_limit(max_dim: int | None) -> float:
    """A user's limit on the number of coefficients."""
    return np.inf if max_dim is None else whole_number(max_dim, "max_dim", 1)


def require_size(space: PlaneWaves, limit: float) -> None:
    """Refuse a space with too many waves. Collective."""
    if (size := space.total_waves()) > limit:
        raise TooLargeError(f"It would take {size} coefficients, but max_dim is {limit}.")


def resolvable_mesh(model: Model, cases: list[list[Source]], digits: float) -> Model:
    """The problem on its mesh, less any cells too wide, too bent or too near a source."""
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
