"""This module holds the default TEST step, in which every trial is a small fit on one cell.

Far from convergence, the traces of a cell's neighbours are too inaccurate to learn directions from.
So each cell is fitted to an accurate reference solution instead. It takes the fewest directions
that fit the reference, and is refined if even a full set of equispaced waves leaves too large a
misfit.
"""

from collections.abc import Collection, Iterator

import numpy as np

from dolfinx_pwdg.directions.adaptivity.actions import ENRICH, MOVE, REFINE, Decisions, mark
from dolfinx_pwdg.directions.adaptivity.reference import Reference, References
from dolfinx_pwdg.directions.cell_fits import CellFits, dictionary_size
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.resolution import LARGEST_KH, cell_kh, equidistribution_level
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.spaces.plane_waves.space import CellAngles, PlaneWaves
from dolfinx_pwdg.tools.arrays import Array, chunks, groups
from dolfinx_pwdg.tools.parallel import count

# Dörfler's θ is at least this. Local trials are cheap and global solves are not, so a cycle marks
# more cells than the paper's θ = 0.4 does.
_LEAST_THETA = 0.6
# If ENRICH is not allowed, a cell is refined unless MOVE reduces its misfit to this fraction.
_LEAST_GAIN = 0.5
# Cells are marked for refinement with this θ, which leaves out those whose misfit is only pollution
# from a singularity elsewhere.
_REFINE_THETA = 0.9


def _batches(field: Field, cells: Array, most: int) -> Iterator[tuple[Array, CellFits]]:
    """Yield the cells and their fits, in batches small enough for dictionaries of trial waves."""
    # The reference is evaluated on many cells at once, since nearby points share the work of
    # summing its fundamental solutions.
    for many in chunks(len(cells), most):
        fits = CellFits.of(field, cells[many], most)
        for part in chunks(len(fits.target), 4 * most * dictionary_size(most)):
            yield cells[many][part], fits.take(part)


class LocalTrials:
    """The default rules of the adaptive loop, which aim to finish in few global solves.

    Args:
        actions: The names of the actions that are allowed.
        residual: The relative residual at which the loop ends.
    """

    def __init__(self, actions: Collection[str], residual: float) -> None:
        self._actions, self._residual = actions, residual
        self._references = References(residual)
        # The misfits of all cells may add up to this fraction of the target value of J.
        self._allowance = 1.0
        self._expected_to_finish = False

    def next_space(self, model: Model, u: Solution) -> tuple[PlaneWaves, Decisions]:
        """Run MARK, TEST and ACT on u, and return the next space and the decisions. Collective."""
        comm, decisions = model.comm, Decisions.keep(u.space)
        share = (self._residual / u.relative_residual) ** 2
        if self._expected_to_finish:
            # The last cycle missed the target, so tighten the fits by the factor that it missed by.
            self._allowance *= np.clip(0.8 * share, 0.02, 0.7)
        marked = mark(comm, u.cell_residuals, max(1 - share * self._allowance / 4, _LEAST_THETA))
        may_refine = "refine" in self._actions

        if may_refine and count(comm, too_wide := cell_kh(model) > LARGEST_KH):
            decisions.actions[too_wide] = REFINE
            return decisions.act(u.space, model.geometry, quarter=True), decisions
        earlier = self._references.solves
        reference, aim = self._references.on(model), share * u.residual
        decisions.solves = self._references.solves - earlier

        rough, floor = np.zeros_like(marked), comm.allreduce(float(reference.floors.sum()))
        if may_refine and floor > (allowed := self._allowance * aim) / 2:
            rough = reference.floors > equidistribution_level(comm, reference.floors, allowed / 3)
            rough &= mark(comm, reference.floors, _REFINE_THETA)
        level = self._allowance * max(aim, floor) / comm.allreduce(len(marked))
        # Until the mesh is fine enough, only the waves of cells that will stay are worth learning.
        self._test(reference, np.flatnonzero(marked & ~rough), level, decisions)
        decisions.actions[rough] = REFINE
        self._expected_to_finish = not count(comm, decisions.actions == REFINE)
        return decisions.act(u.space, model.geometry, quarter=True), decisions

    def _test(
        self, reference: Reference, marked: Array, level: float, decisions: Decisions
    ) -> None:
        """Choose an action for each marked cell whose squared misfit is above ``level``."""
        for kind in groups(reference.counts[marked], decisions.counts[marked]):
            most, given = (
                int(reference.counts[marked[kind[0]]]),
                int(decisions.counts[marked[kind[0]]]),
            )
            for cells, fits in _batches(reference.field, marked[kind], most):
                angles = decisions.angles[cells, :given]
                misfits = fits.misfits(angles)
                if (lacking := misfits > level).any():
                    trial = fits.take(lacking), cells[lacking], angles[lacking], misfits[lacking]
                    self._choose(*trial, level, most, decisions)

    def _choose(
        self,
        fits: CellFits,
        cells: Array,
        angles: Array,
        misfits: Array,
        level: float,
        most: int,
        decisions: Decisions,
    ) -> None:
        """Record MOVE for the cells on which it suffices, and ENRICH or else REFINE for the rest.

        Args:
            fits: The traces of the reference on the n cells.
            cells: The indices of the cells, ``(n,)``.
            angles: Their present angles, ``(n, p)``.
            misfits: The squared misfits of those angles, ``(n,)``.
            level: The squared misfit that a cell should reach.
            most: The size of a full equispaced set, which no cell need exceed.
            decisions: The record of the choices, which is updated in place.
        """
        may_move, may_enrich = "move" in self._actions, "enrich" in self._actions
        rest = np.ones(len(cells), dtype=bool)
        if may_move:
            moved, after = fits.move(angles)
            rest = after > (level if may_enrich else np.maximum(level, _LEAST_GAIN * misfits))
            decisions.give(cells, MOVE, moved)
        if not may_enrich:
            if "refine" in self._actions:
                decisions.actions[cells[rest]] = REFINE
            return
        if not rest.any():
            return

        # Waves that are free to move are chosen afresh.
        fits, cells, start = fits.take(rest), cells[rest], angles[rest, : 0 if may_move else None]
        angles, counts, met = fits.enrich(start, level, most)
        for same in groups(counts, met):
            chosen = angles[same, : counts[same[0]]]
            if may_move and not met[same[0]]:  # Only equispaced waves are stable at any size.
                chosen = CellAngles.equispaced(np.full(len(same), most)).angles
            elif may_move:
                chosen = fits.take(same).move(chosen)[0]
            decisions.give(cells[same], ENRICH, chosen)
