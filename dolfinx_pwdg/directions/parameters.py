"""The real numbers that an optimiser moves, and the directions that they stand for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, PlaneWaves, fan_nodes
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import offset, summed


@dataclass(frozen=True)
class Parameters:
    """A vector x that changes the angles of a space by ``pattern @ x[index[cell]]``.

    Attributes:
        pattern: What each of a cell's ``m`` parameters does to its ``p`` angles, ``(p, m)``.
        index: Which entries of x those are, ``(cells, m)``; -1 where a cell has fewer.
        lower, upper: Bounds on x, which keep ``|η|`` in check.
        phases: Marks the entries that are real angles.
        shared: Whether every rank holds all of x, rather than the entries of its own cells.
    """

    space: PlaneWaves
    pattern: Array
    index: Array
    lower: Array
    upper: Array
    phases: Array
    shared: bool

    @classmethod
    def of(cls, space: PlaneWaves, max_eta: float) -> "Parameters":
        """What moves follows from how the directions were given; η moves if ``max_eta > 0``."""
        starts, index, spread = _free_angle_layout(space)
        eta = np.concatenate([np.zeros(len(starts)), starts.imag])
        room = np.repeat([np.inf, max_eta], len(starts))
        pattern, phases = spread, np.repeat([True, False], len(starts))
        if max_eta:
            pattern = np.hstack([spread, 1j * spread])
            index = np.hstack([index, np.where(index < 0, -1, index + len(starts))])
        else:
            eta, room, phases = eta[phases], room[phases], phases[phases]
        if _has_free_widths(space):
            nodes = np.tile(fan_nodes(space.given.count), spread.shape[1])[:, None]
            pattern = np.hstack([pattern, nodes * spread])
            index = np.hstack([index, index[:, : spread.shape[1]] + len(eta)])
            eta, phases = (np.pad(a, (0, len(starts))) for a in (eta, phases))
            room = np.pad(room, (0, len(starts)), constant_values=np.inf)
        shared = space.layout in ("shared", "tags")
        return cls(space, pattern + 0j, index, -room - eta, room - eta, phases, shared)

    def total(self) -> int:
        """The number of parameters on all ranks. Collective."""
        return len(self.lower) if self.shared else self.space.domain.comm.allreduce(len(self.lower))

    def own_part(self) -> slice:
        """This rank's entries in the parameters of all ranks. Collective."""
        first = 0 if self.shared else offset(self.space.domain.comm, len(self.lower))
        return slice(first, first + len(self.lower))

    def spread(self, x: Array) -> Array:
        """The change of each wave's angle, ``(cells, p, k)``, for columns x."""
        padded = np.vstack([x, np.zeros(x.shape[1])])
        return self.pattern[: self.space.cell_angles.angles.shape[1]] @ padded[self.index]

    def collect(self, G: Array) -> Array:
        """The transpose of `spread`: the y with ``Re Σ G dz = y · x``. Collective."""
        shares = (G[..., 0] @ self.pattern[: G.shape[1]]).real
        result = np.bincount(self.index.ravel() + 1, shares.ravel(), len(self.lower) + 1)[1:]
        return summed(self.space.domain.comm, result.astype(float)) if self.shared else result

    def moved(self, x: Array) -> PlaneWaves:
        """The space at x."""
        space, given = self.space, self.space.given
        starts = _free_angles(space)
        n = len(starts)
        evanescent = np.isfinite(self.upper).any()
        angles = starts + x[:n] + (1j * x[n : 2 * n] if evanescent else 0)
        # Angles come back in [0, 2π), but 0 is not to become 2π through roundoff.
        angles = angles - 2 * np.pi * np.floor((angles.real + 1e-9) / (2 * np.pi))
        directions: Any = angles
        if space.layout == "tags":
            ends = np.cumsum([len(own) for own in given.values()])
            directions = dict(zip(given, np.split(angles, ends[:-1]), strict=True))
        elif space.layout == "cells":
            directions = CellAngles.ragged(angles, space.cell_angles.counts)
        elif space.layout == "fans":
            shape = given.centers.shape
            widths = given.half_widths + (
                x[len(x) - n :].reshape(shape) if _has_free_widths(space) else 0
            )
            directions = replace(given, centers=angles.reshape(shape), half_widths=widths)
        return space.with_directions(directions)


def _has_free_widths(space: PlaneWaves) -> bool:
    return space.layout == "fans" and space.given.free_width and space.given.count > 1


def _free_angles(space: PlaneWaves) -> Array:
    """The complex angles that move independently, in one row."""
    match space.layout:
        case "shared":
            return space.given
        case "tags":
            return np.concatenate(list(space.given.values()))
        case "fans":
            return space.given.centers.ravel()
        case _:
            return space.cell_angles.angles[space.cell_angles.present]


def _free_angle_layout(space: PlaneWaves) -> tuple[Array, Array, Array]:
    """Those angles, which of them each cell has, and the waves that each one turns."""
    starts, cells, comm = _free_angles(space), space.cell_angles, space.domain.comm
    if space.layout == "fans":
        fans = comm.allreduce(space.given.centers.shape[1], max)
        index = np.arange(len(starts)).reshape(-1, fans)
        return starts, index, np.kron(np.eye(fans), np.ones((space.given.count, 1)))
    firsts = np.zeros(len(cells.counts), dtype=int)
    if space.layout == "cells":
        firsts = np.cumsum(cells.counts) - cells.counts
    elif space.layout == "tags":
        first = 0
        for tag, angles in space.given.items():
            firsts[space.domain.cells_in(tag)], first = first, first + len(angles)
    width = cells.angles.shape[1]
    return starts, np.where(cells.present, firsts[:, None] + np.arange(width), -1), np.eye(width)
