"""This module maps the real parameters that an optimiser moves to the angles of the waves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, PlaneWaves, fan_nodes
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import offset, summed


@dataclass(frozen=True)
class Parameters:
    """A real vector x that changes the angles of each cell by ``pattern @ x[index[cell]]``.

    The vector lists the changes of the real angles, then those of the imaginary parts η if they
    move, and then those of the half-widths of fans if they move.

    Attributes:
        space: The space at ``x = 0``.
        pattern: The effect of each of a cell's m parameters on its p angles, ``(p, m)``.
        index: The positions of each cell's parameters in x, ``(cells, m)``, padded with -1.
        lower, upper: The bounds on x that keep ``|η|`` within its limit.
        phases: A mask of the entries of x that change real angles.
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
        """Return the parameters of a space, in the layout in which its directions were given.

        The imaginary parts η move, within ``±max_eta``, only if ``max_eta`` is positive.
        """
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
        """Return the number of parameters on all ranks. Collective."""
        return len(self.lower) if self.shared else self.space.domain.comm.allreduce(len(self.lower))

    def own_part(self) -> slice:
        """Return the slice that this rank holds of the parameters of all ranks. Collective."""
        first = 0 if self.shared else offset(self.space.domain.comm, len(self.lower))
        return slice(first, first + len(self.lower))

    def spread(self, x: Array) -> Array:
        """Return the changes dz of the angles, ``(cells, p, k)``, for the k columns of x."""
        padded = np.vstack([x, np.zeros(x.shape[1])])
        return self.pattern[: self.space.cell_angles.angles.shape[1]] @ padded[self.index]

    def collect(self, G: Array) -> Array:
        """Apply the transpose of `spread`: return the y with ``Re Σ G dz = y · x``. Collective.

        G has the shape ``(cells, p, 1)``, and y has the length of x.
        """
        shares = (G[..., 0] @ self.pattern[: G.shape[1]]).real
        result = np.bincount(self.index.ravel() + 1, shares.ravel(), len(self.lower) + 1)[1:]
        return summed(self.space.domain.comm, result.astype(float)) if self.shared else result

    def moved(self, x: Array) -> PlaneWaves:
        """Return the space whose directions have been changed by x."""
        space, given = self.space, self.space.given
        starts = _free_angles(space)
        n = len(starts)
        evanescent = np.isfinite(self.upper).any()
        angles = starts + x[:n] + (1j * x[n : 2 * n] if evanescent else 0)
        # Wrap the angles into [0, 2π), with an offset so that roundoff cannot turn 0 into 2π.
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
    """Return the complex angles that move independently, as a flat array."""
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
    """Describe how the independent angles of a space determine the waves of each cell.

    Returns:
        The `_free_angles`; the indices ``(cells, m)`` of each cell's angles among them, padded with
            -1; and a matrix ``(p, m)`` of zeros and ones that shows which waves each angle turns.
    """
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
