"""A forecast of the memory that a solve on cells takes, made before anything large is allocated.

Arrays are counted as the code allocates them. The size of the sparse factors comes from a symbolic
elimination of the graph that has one node for each block of unknowns, which is far smaller than
the matrix.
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

# "condensed" factorises the Schur complement on the facets, and "bordered" adds the modal unknowns
# of radiation boundaries to it. "plain" factorises the system in the cell coefficients, "schwarz"
# only each rank's diagonal block of that system, and "assembled" nothing.
type Solver = Literal["condensed", "bordered", "plain", "schwarz", "assembled"]

_COMPLEX_BYTES = np.dtype(complex).itemsize
# Condensation pays from this many waves a cell. With fewer, a facet has nearly as many unknowns as
# a cell. benchmarks/constants.py sweeps this threshold and the next.
_FEWEST_WAVES = 24
# Above this many DtN modes for each load, iterating costs less than factorising their block.
_MODES_PER_LOAD = 50

# The next five constants are fitted to the peaks that benchmarks/memory.py measures.
# This many sample vectors are alive at once for each load.
_SAMPLE_VECTORS = 5
# The flux coefficients and the geometry of one side of a cell take this many bytes.
_BYTES_PER_SIDE = 600
# During assembly an entry of the matrix is held in its dense block and in PETSc.
_BYTES_ASSEMBLING = 36
# During the factorisation an entry of the matrix is held in PETSc and in MUMPS's copies.
_BYTES_FACTORISING = 50
# An entry of the factors takes this many bytes, with its share of the open frontal matrices.
_BYTES_PER_FACTOR_ENTRY = 19

# No factorisation on a plane mesh has been seen to exceed this many times the entries of its
# matrix. The bound spares a small problem the symbolic elimination.
_MOST_FILL = 30


class _Graph(NamedTuple):
    """This rank's part of a graph whose nodes are blocks of unknowns.

    Attributes:
        sizes: The number of unknowns in each of this rank's blocks.
        pairs: The global numbers ``(2, e)`` of coupled blocks, with −1 for the modal unknowns.
    """

    sizes: Array
    pairs: Array


class Footprint:
    """The bytes that a discretisation and its solvers take on this rank. Methods are collective.

    Args:
        model: The problem on its mesh.
        functions: The local basis of each cell.
        orders: The number of Gauss points on each side of each cell, ``(cells, S)``.
        radiation: The radiation boundaries, truncated to their modes.
        loads: The number of right-hand sides.
        stable: Whether the basis is orthonormalised, which condensation needs.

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
        self.traces = float(_COMPLEX_BYTES * entries + _BYTES_PER_SIDE * orders.size)

        # A facet has one independent trace for each half wavelength, and some for the transition
        # zone. It has a little over its share of the cell's waves if that is more.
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
        """Return whether the Galerkin system can be condensed, and would be solved faster for it.

        It pays if ``Σ p² / Σ p``, the size of the block of an average unknown, reaches
        `_FEWEST_WAVES`.

        Args:
            counts: The number p of functions on each of this rank's cells.
        """
        own = np.array([(counts**2).sum(), counts.sum(), self._inside.sum()])
        squares, dim, facets = summed(self._comm, own)
        return bool(self._condensable and facets and squares >= _FEWEST_WAVES * dim)

    def require_start(self) -> None:
        """Refuse a problem that no solver could fit in memory, before its traces are computed."""
        if not fits_in_memory(self._comm, self.traces + self._bytes("assembled")[0]):
            self.require(self.default, held=0.0)

    def require(self, solver: Solver, held: float | None = None) -> None:
        """Raise `TooLargeError` if the traces and this solver do not fit in memory.

        Args:
            solver: The kind of solver.
            held: The bytes of that total that are allocated already, by default the traces.
        """
        held = self.traces if held is None else held
        arrays, entries = self._bytes(solver)
        most = self.traces + arrays + _BYTES_PER_FACTOR_ENTRY * _MOST_FILL * entries
        if not fits_in_memory(self._comm, most, held):
            total = self.traces + self.forecast(solver)
            require_memory(self._comm, total, "This wavenumber, mesh and space", held)

    def forecast(self, solver: Solver) -> float:
        """Return the peak bytes of a solver on this rank, not counting the traces."""
        arrays, _ = self._bytes(solver)
        if solver == "assembled":
            return arrays
        if solver == "schwarz":
            sizes, pairs = self._cell_graph()
            pairs = pairs - offset(self._comm, len(sizes))
            own = ((pairs >= 0) & (pairs < len(sizes))).all(axis=0)
            return arrays + _BYTES_PER_FACTOR_ENTRY * _factor_entries(sizes, pairs[:, own])
        graph = self._cell_graph() if solver == "plain" else self._facet_graph(solver)
        parts = self._comm.gather(graph) or []
        entries = on_root(self._comm, lambda: self._joined_entries(parts))
        share = 0.5 if self._symmetric(solver) else 1.0
        return arrays + _BYTES_PER_FACTOR_ENTRY * share * entries / self._comm.size

    def _joined_entries(self, parts: list[_Graph]) -> float:
        """Return the entries of the factors of the graph that joins all ranks' parts."""
        sizes, pairs = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        # The index -1 stands for the modal unknowns, which come last.
        sizes = np.append(sizes, self._border * (pairs < 0).any())
        return _factor_entries(sizes, pairs % len(sizes))

    def _symmetric(self, solver: Solver) -> bool:
        """Return whether the solver factorises as LDLᵀ, and so stores one triangle only."""
        return self._real and (solver == "condensed" or (solver == "bordered" and not self._border))

    def _bytes(self, solver: Solver) -> tuple[float, float]:
        """Return a solver's bytes without its factors, and the number of entries of its matrix."""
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
            return float(_COMPLEX_BYTES * kept + _BYTES_FACTORISING * entries), float(entries)
        beside = self._sides.across(np.broadcast_to(p[:, None], self._inside.shape))
        entries = float(p @ (p + (beside * self._inside).sum(axis=1) + 2 * border))
        return (
            _BYTES_ASSEMBLING if solver == "assembled" else _BYTES_FACTORISING
        ) * entries, entries

    def _cell_graph(self) -> _Graph:
        """Return the graph of the plain system, in which cells couple across their facets."""
        numbers = offset(self._comm, len(self._counts)) + np.arange(len(self._counts))
        own = np.broadcast_to(numbers[:, None], self._inside.shape)
        other = np.where(self._modal_sides, -1, self._sides.across(own))
        return _Graph(self._counts, np.stack([own.ravel(), other.ravel()]))

    def _facet_graph(self, solver: Solver) -> _Graph:
        """Return the graph of the condensed system, in which the facets of a cell all couple."""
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
    """Count the entries of L and U if the blocks are eliminated in minimum-degree order.

    SuperLU factorises a matrix with one row for each block, and each entry of its factors stands
    for a dense block. If that fails, the bound `_MOST_FILL` is used.

    Args:
        sizes: The number of unknowns in each block, ``(n,)``.
        pairs: The numbers ``(2, e)`` of the blocks that couple.
    """
    if not (n := len(sizes)):
        return 0.0
    links = sparse.csc_array((np.ones(pairs.shape[1]), tuple(pairs.astype(np.int32))), (n, n))
    links = links + links.T
    # Diagonal dominance keeps the pivots on the diagonal. It is slight, so that no fill underflows.
    matrix = sparse.diags_array(links.sum(axis=0) + 1e-6) - links
    with suppress(MemoryError, RuntimeError):
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        lower, ordered = factors.L, sizes[np.argsort(factors.perm_c)]
        lower.data[:] = 1
        return float(2 * ordered @ (lower @ ordered) - sizes @ sizes)
    return float(_MOST_FILL * sizes @ (links @ sizes))
