"""A forecast of the memory that a solve takes, from the mesh and the orders alone.

Arrays are counted as the code allocates them. The size of the factors comes from eliminating the
graph that has one node for each block of unknowns, which is small beside the matrix.
"""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary, modal_sides
from dolfinx_pwdg.spaces.plane_waves.local import LocalBasis
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.memory import fits_in_memory, require_memory
from dolfinx_pwdg.tools.parallel import offset, on_root, summed

# "schwarz" factorises each rank's own cells, and "assembled" nothing.
type Solver = Literal["condensed", "bordered", "plain", "schwarz", "assembled"]

_COMPLEX = 16
# With fewer waves than this a facet has nearly as many traces as a cell.
_FEWEST_WAVES = 24
# Above this many DtN modes for each load, iterating costs less than factorising their block.
_MODES_PER_LOAD = 50
# benchmarks/constants.py sweeps those two.
# The constants below are fitted to the peaks that benchmarks/memory.py measures.
# Sample vectors that are alive at once for each load; bytes of tables and geometry for a side.
_SAMPLE_VECTORS, _BYTES_PER_SIDE = 5, 600
# Bytes for an entry of the matrix: as a block and in PETSc, then in PETSc and in MUMPS's copies.
_ASSEMBLING, _FACTORISING = 36, 50
# Bytes for an entry of the factors, with the fronts that are open beside them.
_FACTOR = 19
# No factorisation of a plane mesh has been seen to hold more entries for one of the matrix.
_MOST_FILL = 30


class _Graph(NamedTuple):
    """This rank's blocks of unknowns: their ``sizes``, and global ``pairs`` (2, e) that couple."""

    sizes: Array
    pairs: Array


class Footprint:
    """The bytes that a discretisation and its solvers take on this rank. Methods are collective.

    Attributes:
        traces: The bytes of the discretisation itself.
        iterates: Whether a condensed solver should first leave out the DtN block.
        default: The solver that the Galerkin method tries first.
    """

    def __init__(
        self,
        model: Model,
        functions: LocalBasis,
        orders: Array,
        radiation: list[RadiationBoundary],
        loads: int,
        *,
        stable: bool,
    ) -> None:
        self._comm, self._sides = model.comm, model.geometry.sides
        sides = self._sides
        self._inside = sides.neighbour_rank >= 0
        self._modal_sides = modal_sides(sides, radiation)
        self._border = float(sum(boundary.count for boundary in radiation))
        self._counts = p = functions.counts.astype(float)
        self._points = orders.max(axis=1).astype(float)
        real = functions.real()
        self._real = not self._comm.allreduce(int((~real).sum()))

        samples = 2 * orders.shape[1] * self._points
        entries = (np.where(real, 0.5, 1) * p * (samples + p)).sum()
        entries += (2 + _SAMPLE_VECTORS * loads) * samples.sum()
        entries += sum(b.count * orders[b.mask].sum(dtype=float) for b in radiation)
        # The waves of one cell are copied several times on their way to a basis.
        entries += 5 * (p * samples).max(initial=0)
        self.traces = float(_COMPLEX * entries + _BYTES_PER_SIDE * orders.size)

        # The independent traces on a facet: one for each half wavelength and a transition zone, or
        # a little over its share of the cell's waves if that is more.
        phases = functions.top_wavenumbers()[:, None] * sides.lengths
        shares = p[:, None] * sides.lengths / sides.lengths.sum(axis=1, keepdims=True)
        facet_sizes = np.maximum(phases / np.pi + 2.5 * np.cbrt(phases) + 6, 1.2 * shares + 4)
        facet_sizes = np.minimum(facet_sizes, np.minimum(orders, p[:, None]))
        self._facet_sizes = np.maximum(facet_sizes, sides.across(facet_sizes)) * self._inside

        iterated = all(b.condition.absorbs_dropped_modes and b.transparent for b in radiation)
        self.iterates = iterated and sum(b.order for b in radiation) > _MODES_PER_LOAD * loads
        self._condensable = stable and abs(4 * model.flux.alpha * model.flux.beta - 1) < 1e-14
        self._condensable &= not model.periodic
        self.default: Solver = "plain"
        if self.pays_to_condense(p):
            self.default = "condensed" if self.iterates else "bordered"

    def pays_to_condense(self, counts: Array) -> bool:
        """Whether the Galerkin system can be condensed, and blocks of these sizes gain by it.

        They do if ``Σ p² / Σ p``, the waves on the cell of an average unknown, reaches
        `_FEWEST_WAVES`.
        """
        own = np.array([(counts**2).sum(), counts.sum(), self._inside.sum()])
        squares, dim, facets = summed(self._comm, own)
        return bool(self._condensable and facets and squares >= _FEWEST_WAVES * dim)

    def require_start(self) -> None:
        """Refuse, before the traces are made, what no choice of solver could make fit."""
        if not fits_in_memory(self._comm, self.traces + self._bytes("assembled")[0]):
            self.require(self.default, held=0.0)

    def require(self, solver: Solver, held: float | None = None) -> None:
        """Refuse a solver that does not fit; by default the traces are ``held`` already."""
        held = self.traces if held is None else held
        arrays, entries = self._bytes(solver)
        most = self.traces + arrays + _FACTOR * _MOST_FILL * entries
        if not fits_in_memory(self._comm, most, held):
            total = self.traces + self.forecast(solver)
            require_memory(self._comm, total, "This wavenumber, mesh and space", held)

    def forecast(self, solver: Solver) -> float:
        """The peak of a solver, beyond the traces."""
        arrays, _ = self._bytes(solver)
        if solver == "assembled":
            return arrays
        if solver == "schwarz":
            sizes, pairs = self._cell_graph()
            pairs = pairs - offset(self._comm, len(sizes))
            own = ((pairs >= 0) & (pairs < len(sizes))).all(axis=0)
            return arrays + _FACTOR * _factor_entries(sizes, pairs[:, own])
        graph = self._cell_graph() if solver == "plain" else self._facet_graph(solver)
        parts = self._comm.gather(graph) or []
        entries = on_root(self._comm, lambda: self._joined_entries(parts))
        share = 0.5 if self._symmetric(solver) else 1.0
        return arrays + _FACTOR * share * entries / self._comm.size

    def _joined_entries(self, parts: list[_Graph]) -> float:
        sizes, pairs = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        # The index -1 stands for the modal unknowns, which come last.
        sizes = np.append(sizes, self._border * (pairs < 0).any())
        return _factor_entries(sizes, pairs % len(sizes))

    def _symmetric(self, solver: Solver) -> bool:
        return self._real and (solver == "condensed" or (solver == "bordered" and not self._border))

    def _bytes(self, solver: Solver) -> tuple[float, float]:
        """The bytes of all but the factors, and the entries of the matrix."""
        p = self._counts
        border = self._modal_sides.any(axis=1) * self._border * (solver != "condensed")
        if solver in ("condensed", "bordered"):
            facet_sizes = self._facet_sizes.sum(axis=1)
            entries = (facet_sizes * (facet_sizes + 2 * border)).sum() - (
                self._facet_sizes**2
            ).sum() / 2
            entries += border.max(initial=0) ** 2
            kept = (p * (p + 2 * (facet_sizes + border))).sum()
            kept += self._inside.shape[1] * (self._points**2).sum() * (0.5 if self._real else 1)
            return float(_COMPLEX * kept + _FACTORISING * entries), float(entries)
        beside = self._sides.across(np.broadcast_to(p[:, None], self._inside.shape))
        entries = float(p @ (p + (beside * self._inside).sum(axis=1) + 2 * border))
        return (_ASSEMBLING if solver == "assembled" else _FACTORISING) * entries, entries

    def _cell_graph(self) -> _Graph:
        numbers = offset(self._comm, len(self._counts)) + np.arange(len(self._counts))
        own = np.broadcast_to(numbers[:, None], self._inside.shape)
        other = np.where(self._modal_sides, -1, self._sides.across(own))
        return _Graph(self._counts, np.stack([own.ravel(), other.ravel()]))

    def _facet_graph(self, solver: Solver) -> _Graph:
        owned = self._inside & self._sides.ascending
        numbers = np.full(owned.shape, -1)
        numbers[owned] = offset(self._comm, owned.sum()) + np.arange(owned.sum())
        numbers = np.maximum(numbers, self._sides.across(numbers))
        present = self._inside | (self._modal_sides & (solver == "bordered"))
        cell, first, second = np.nonzero(np.triu(present[:, :, None] & present[:, None, :], 1))
        return _Graph(
            self._facet_sizes[owned], np.stack([numbers[cell, first], numbers[cell, second]])
        )


def _factor_entries(sizes: Array, pairs: Array) -> float:
    """The entries of L and U, if blocks of these sizes are eliminated by minimum degree."""
    if not (n := len(sizes)):
        return 0.0
    links = sparse.csc_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), (n, n))
    links = links + links.T
    # Diagonal dominance keeps the pivots on the diagonal; barely, so that no entry underflows.
    matrix = sparse.diags_array(links.sum(axis=0) + 1e-6) - links
    with suppress(MemoryError, RuntimeError):
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        lower, ordered = factors.L, sizes[np.argsort(factors.perm_c)]
        lower.data[:] = 1
        return float(2 * ordered @ (lower @ ordered) - sizes @ sizes)
    return float(_MOST_FILL * sizes @ (links @ sizes))
