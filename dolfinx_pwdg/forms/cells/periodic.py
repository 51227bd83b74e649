"""This module holds the part of the residual on a periodic side that comes from its partner."""

from collections.abc import Iterator

import numpy as np

from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton, apply_tables
from dolfinx_pwdg.forms.cells.split_rules import SharedRule
from dolfinx_pwdg.forms.cells.traces import Traces
from dolfinx_pwdg.forms.sparse import Blocks
from dolfinx_pwdg.tools.arrays import Array, adjoint
from dolfinx_pwdg.tools.parallel import summed


class PartnerTerm:
    """The term ``table × factor × (u', q')`` of the residual. Its methods are collective.

    Here u' and q' are the value and the flux at the partner point, one period away, and the factor
    is the Bloch factor.

    Args:
        skeleton: The quadrature of all sides.
        rule: The common points of the periodic pair.
        table: The 2 × 2 flux coefficients of a neighbour's ``(u, q)`` on an interior facet.
        densities: The density of each flat side.
        i: The imaginary unit, with the sign of the time convention.
    """

    def __init__(
        self, skeleton: MeshSkeleton, rule: SharedRule, table: Array, densities: Array, i: complex
    ) -> None:
        self._skeleton, self._rule, self._table = skeleton, rule, table
        flat = np.array(list(rule.of_sides), dtype=int)
        self._rows = skeleton.rows(flat)
        self._own = np.concatenate([flat[:0], *rule.of_sides.values()])
        self._to_flux = np.stack([np.ones_like(densities), 1 / densities])
        self._scales = self._to_flux[:, flat.repeat([len(own) for own in rule.of_sides.values()])]
        self._factors = np.repeat([rule.pair.factor(side, i) for side in (0, 1)], rule.size // 2)

    def _partners(self, points: Array) -> Array:
        return (points + self._rule.size // 2) % self._rule.size

    def _swapped(self, values: Array) -> Array:
        """Return the partners' values ``(2, m, k)`` times the Bloch factor; a Hermitian map."""
        everywhere = np.zeros((2, self._rule.size, values.shape[2]), dtype=complex)
        everywhere[:, self._own] = values
        everywhere = summed(self._skeleton.comm, everywhere)
        return self._factors[self._own, None] * everywhere[:, self._partners(self._own)]

    def add(self, samples: Array, result: Array) -> None:
        """Add the term's image of a sample vector ``(size, k)`` to ``result``."""
        theirs = self._swapped(self._scales[..., None] * samples[self._rows])
        result[self._rows] += np.tensordot(self._table, theirs, 1)

    def add_adjoint(self, samples: Array, result: Array) -> None:
        """Add the image of a sample vector under the term's adjoint to ``result``."""
        weighted = np.tensordot(adjoint(self._table), samples[self._rows], 1)
        result[self._rows] += self._scales[..., None].conj() * self._swapped(weighted)

    def blocks(self, traces: Traces, tests: Array) -> Iterator[Blocks]:
        """Yield the block ``Φ_K* T* table factor Φ_K'`` of each two cells that face each other.

        Args:
            traces: The traces Φ of the basis.
            tests: The 2 × 2 matrix T of each flat side.
        """
        own = {side: traces.on_side(side) for side in self._rule.of_sides}
        sent = [
            (points, self._to_flux[:, side, None, None] * own[side][0], own[side][1])
            for side, points in self._rule.of_sides.items()
        ]
        everywhere = [entry for part in self._skeleton.comm.allgather(sent) for entry in part]
        for side, points in self._rule.of_sides.items():
            tested, dofs = apply_tables(tests[side], own[side][0]), own[side][1]
            for their_points, theirs, their_dofs in everywhere:
                _, here, there = np.intersect1d(self._partners(points), their_points, True, True)
                if len(here):
                    trial = self._factors[points[0]] * apply_tables(self._table, theirs[:, there])
                    block = np.tensordot(tested[:, here].conj(), trial, ((0, 1), (0, 1)))
                    yield Blocks(dofs[None], their_dofs[None], block[None])
