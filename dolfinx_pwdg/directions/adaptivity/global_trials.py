"""This module holds the paper's TEST step, in which every trial is a global solve.

All the constants are the settings of the paper's experiment on the L-shaped domain.
"""

from collections.abc import Collection, Iterator

import numpy as np

from dolfinx_pwdg.directions.adaptivity.actions import ENRICH, MOVE, REFINE, Decisions, mark
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.solving.given_space import solve_in
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, separation

# This is the bulk parameter θ of Dörfler marking.
_THETA = 0.4
# An action is accepted only if its gain (90) is at least this.
_LEAST_GAINS = {MOVE: 0.20, ENRICH: 0.40}
# MOVE tries turning all the waves of a cell by this angle, in either sense.
_TURN = np.radians(15)
# ENRICH tries adding each of these angles.
_DICTIONARY = np.radians(60 * np.arange(6))
# ENRICH skips an angle that is nearer than this to one that the cell already has.
_SEPARATION = np.radians(7)
# ENRICH is not tried on a cell that has this many waves.
_MOST_WAVES = 20
# After this cycle the directions are frozen, provided that the mesh may be refined instead.
_LAST_CYCLE_OF_LEARNING = 14


class GlobalTrials:
    """The paper's rules for the adaptive loop. With REFINE alone they give its baseline."""

    def __init__(self, actions: Collection[str]) -> None:
        self._actions, self._cycle = actions, 0

    def next_space(self, model: Model, u: Solution) -> tuple[PlaneWaves, Decisions]:
        """Run MARK, TEST and ACT on u, and return the next space and the decisions. Collective."""
        self._cycle += 1
        marked = mark(model.comm, u.cell_residuals, _THETA)
        decisions = Decisions.keep(u.space)
        if "refine" in self._actions:
            decisions.actions[marked] = REFINE
        frozen = self._cycle > _LAST_CYCLE_OF_LEARNING and "refine" in self._actions
        if not frozen and {"move", "enrich"} & set(self._actions):
            for owner, cells in enumerate(model.comm.allgather(np.flatnonzero(marked))):
                for cell in cells:
                    self._test(model, u, owner, cell, decisions)
        return decisions.act(u.space, model.geometry), decisions

    def _test(self, model: Model, u: Solution, owner: int, cell: int, decisions: Decisions) -> None:
        """Give one cell of rank ``owner`` its best trial, if that gains enough. Collective.

        The gain of a trial is ``(J − J_trial) / η_K²``, the paper's (90).
        """
        comm, cells = model.comm, u.space.cell_angles
        mine = np.array([cell] if comm.rank == owner else [], dtype=int)
        known = [(cells.angles[c, : cells.counts[c]], u.cell_residuals[c]) for c in mine]
        [(angles, indicator)] = comm.bcast(known, root=owner)
        best = 0.0
        for action, trial in self._trials(angles):
            change = Decisions.keep(u.space)
            change.give(mine, action, trial[None])
            [v] = solve_in(model, change.act(u.space, model.geometry))
            decisions.solves += 1
            gain = (u.residual - v.residual) / indicator
            if gain >= max(_LEAST_GAINS[action], best):
                best = gain
                decisions.give(mine, action, trial[None])

    def _trials(self, angles: Array) -> Iterator[tuple[int, Array]]:
        """Yield the action and the new angles of each trial for a cell with these angles."""
        if "move" in self._actions:
            yield from ((MOVE, angles + turn) for turn in (-_TURN, _TURN))
        if "enrich" in self._actions and len(angles) < _MOST_WAVES:
            for angle in _DICTIONARY[separation(_DICTIONARY, angles) >= _SEPARATION]:
                yield ENRICH, np.append(angles, angle)
