"""This module holds the MARK and ACT steps, which all rules of the adaptive loop share."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.refine import refine
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, widened
from dolfinx_pwdg.tools.parallel import count, largest, summed

ACTIONS = ("move", "enrich", "refine")
KEEP, MOVE, ENRICH, REFINE = range(4)


def mark(comm: MPI.Comm, indicators: Array, theta: float) -> Array:
    """Mark the cells of largest indicator that hold the fraction θ of J (Dörfler, 1996).

    Bisection finds the largest level t with ``Σ_{η_K² ≥ t} η_K² ≥ θ Σ η_K²``, so no global sort is
    needed. Collective.

    Args:
        comm: The communicator of the mesh.
        indicators: The η_K² of the paper's (42) on the owned cells, ``(cells,)``.
        theta: The bulk parameter θ.

    Returns:
        A mask ``(cells,)`` of the marked cells.
    """
    wanted = theta * comm.allreduce(float(indicators.sum()))
    low, high = 0.0, 2 * largest(comm, indicators)
    for _ in range(60):
        level = (low + high) / 2
        enough = comm.allreduce(float(indicators[indicators >= level].sum())) >= wanted
        low, high = (level, high) if enough else (low, level)
    # Cells that differ by roundoff alone are marked alike, whatever the partition.
    return indicators >= low * (1 - 1e-8)


@dataclass
class Decisions:
    """The action that TEST has chosen for each owned cell, and the cell's next directions.

    Attributes:
        actions: One of KEEP, MOVE, ENRICH and REFINE for each cell, ``(cells,)``.
        angles: The directions, padded to the fullest cell, ``(cells, p)``.
        counts: The number of directions on each cell, ``(cells,)``.
        solves: The number of global solves that the tests took.
    """

    actions: Array
    angles: Array
    counts: Array
    solves: int = 0

    @classmethod
    def keep(cls, space: PlaneWaves) -> "Decisions":
        """Return the decisions that leave every cell of a space as it is."""
        cells = space.cell_angles
        return cls(np.full(len(cells.counts), KEEP), cells.angles.copy(), cells.counts.copy())

    def give(self, cells: Array, action: int, angles: Array) -> None:
        """Record an action for n cells, and give them the directions ``angles``, ``(n, p)``."""
        width = max(self.angles.shape[1], angles.shape[1])
        if width > self.angles.shape[1]:
            self.angles = widened(self.angles, width)
        self.angles[cells], self.counts[cells] = widened(angles, width), angles.shape[1]
        self.actions[cells] = action

    def describe(self, comm: MPI.Comm) -> str:
        """Return a line that says how many cells take each action. Collective."""
        totals = summed(comm, np.bincount(self.actions, minlength=4))
        return ", ".join(f"{name} {n}" for name, n in zip(ACTIONS, totals[1:], strict=True))

    def act(self, space: PlaneWaves, geometry: Domain, *, quarter: bool = False) -> PlaneWaves:
        """Carry out the decisions, and return the new space. Collective.

        The children of a refined cell inherit its directions. ``quarter`` is passed on to `refine`.
        """
        comm, marked = geometry.comm, self.actions == REFINE
        angles = widened(self.angles, largest(comm, self.counts))
        if not count(comm, marked):
            return space.with_directions(CellAngles(angles, self.counts))
        fine = refine(geometry, marked, quarter=quarter, angles=angles, counts=self.counts)
        cell_data = fine.sides.patch.cell_data
        return space.with_directions(CellAngles(cell_data["angles"], cell_data["counts"]), fine)
