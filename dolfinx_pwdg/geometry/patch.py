"""A `Patch` holds cells as plain arrays, which can be sliced, sent between ranks and saved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.tools.arrays import Array, cross
from dolfinx_pwdg.tools.userdata import where

CELL_ARRAYS = ("vertices", "corners", "cell_labels", "side_labels", "curve", "span")
# A side that leaves its chord by less than this share of its length is straight, so that noise in
# its nodes does not make it a curve.
_STRAIGHT = 1e-11
# The tangent at an end of a side is taken this far inside it, in the parameter, because the curve
# may have a corner exactly at the end.
END_INSET = 1e-7


@dataclass(frozen=True)
class Patch:
    """A set of n cells with S sides each, which may be curved.

    Side s runs anticlockwise from corner s to the next corner. Side s of cell c has the *flat
    index* ``c S + s``.

    Attributes:
        vertices: The global vertex number of each corner, ``(n, S)``.
        corners: The position of each corner, ``(n, S)``.
        cell_labels: The label by which `Groups` finds a cell's groups, or 0 for none, ``(n,)``.
        side_labels: The label of each side, ``(n, S)``.
        curve: The index of each side's curve in the table, or -1 if it is straight, ``(n, S)``.
        span: The curve's parameters at the two ends of each side, ``(n, S, 2)``.
        curve_table: The curves that the sides follow.
        cell_data: Arrays with one row per cell. A row moves with its cell between ranks, and is
            inherited by the cell's children in a refinement.
    """

    vertices: Array
    corners: Array
    cell_labels: Array
    side_labels: Array
    curve: Array
    span: Array
    curve_table: CurveTable
    cell_data: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def straight(cls, vertices: Array, corners: Array) -> "Patch":
        """Return straight, untagged cells with these vertex numbers and positions, ``(n, S)``."""
        labels, span = np.zeros(vertices.shape, np.int64), np.zeros((*vertices.shape, 2))
        vertices, corners = vertices.astype(np.int64), corners.astype(complex)
        return cls(
            vertices, corners, labels[:, 0].copy(), labels, labels - 1, span, CurveTable.join([])
        )

    @classmethod
    def join(cls, parts: Sequence["Patch"]) -> "Patch":
        """Concatenate patches. The curve table of the last one must hold the curves of all."""
        arrays = [np.concatenate([getattr(part, name) for part in parts]) for name in CELL_ARRAYS]
        cell_data = {
            name: np.concatenate([p.cell_data[name] for p in parts]) for name in parts[0].cell_data
        }
        joined = dict(zip(CELL_ARRAYS, arrays, strict=True))
        return replace(parts[-1], **joined, cell_data=cell_data)  # type: ignore[arg-type]

    def mapped(self, function: Callable[[Array], Array]) -> "Patch":
        """Return the patch with ``function`` applied to every array that has one row per cell."""
        arrays = {name: function(getattr(self, name)) for name in CELL_ARRAYS}
        cell_data = {name: function(values) for name, values in self.cell_data.items()}
        return replace(self, **arrays, cell_data=cell_data)  # type: ignore[arg-type]

    def take(self, cells: Array | slice) -> "Patch":
        """Return the patch of the selected cells."""
        return self.mapped(lambda rows: rows[cells])

    def through(
        self, nodes: Array, comm: MPI.Comm = MPI.COMM_SELF, *, rounding: float = 1e-14
    ) -> "Patch":
        """Return the patch with its sides curved to interpolate some nodes. Collective.

        Args:
            nodes: The k nodes of each side, ends included and equispaced in its parameter, ``(n, S,
                k)``.
            comm: The ranks that must end up with the same curve table.
            rounding: The relative rounding error of the nodes. A side whose nodes are collinear to
                within it is left as it is.
        """
        rays = nodes - nodes[..., :1]
        chords = np.abs(rays[..., -1])
        heights = np.abs(cross(rays[..., -1:], rays)).max(axis=-1) / chords
        curved = heights > _STRAIGHT * chords + rounding * np.abs(nodes).max(axis=-1)
        added = comm.allgather(CurveTable.polynomials(nodes[curved]))
        first = sum(map(len, [self.curve_table, *added[: comm.rank]]))
        curve, span = self.curve.copy(), self.span.copy()
        curve[curved], span[curved] = first + np.arange(curved.sum()), (0, 1)
        return replace(
            self, curve=curve, span=span, curve_table=CurveTable.join([self.curve_table, *added])
        )

    def ends(self, flat_sides: Array) -> tuple[Array, Array]:
        """Return the start points and the end points of the sides with these flat indices."""
        cells, sides = np.divmod(flat_sides, self.corners.shape[1])
        return self.corners[cells, sides], self.corners[cells, (sides + 1) % self.corners.shape[1]]

    def points(self, flat_sides: Array, t: Array) -> Array:
        """Return the points ``(m, q)`` of m sides at ``t`` in [0, 1], ``(m, q)`` or ``(q,)``."""
        start, end = (z[:, None] for z in self.ends(flat_sides))
        return (1 - t) * start + t * end + self.bulges(flat_sides, t)

    def tangents(self, flat_sides: Array, t: Array) -> Array:
        """Return the derivatives ``(m, q)`` of `points` with respect to ``t``."""
        start, end = (z[:, None] for z in self.ends(flat_sides))
        return end - start + self.bulges(flat_sides, t, derivative=True)

    def bulges(self, flat_sides: Array, t: Array, *, derivative: bool = False) -> Array:
        """Return the offset of each side from its chord, which is called its *bulge*.

        If the side follows the curve γ between the parameters a and b, its bulge is

            β(t) = γ((1 − t) a + t b) − (1 − t) γ(a) − t γ(b).

        The bulge vanishes at both ends, so no gap opens between cells even if a vertex lies
        slightly off the curve.

        Args:
            flat_sides: The flat indices of m sides.
            t: Parameters in [0, 1], ``(m, q)`` or ``(q,)``.
            derivative: Whether to return β'(t) instead.

        Returns:
            The values ``(m, q)``, which are zero on straight sides.
        """
        result = np.zeros((len(flat_sides), t.shape[-1]), dtype=complex)
        curved = self.curve.ravel()[flat_sides] >= 0
        if curved.any():
            curves = self.curve.ravel()[flat_sides[curved], None]
            span, t = self.span.reshape(-1, 2)[flat_sides[curved]], t[curved] if t.ndim > 1 else t
            s = (1 - t) * span[:, :1] + t * span[:, 1:]
            points = self.curve_table.points(curves, span if derivative else np.hstack([span, s]))
            start, end = points[:, :1], points[:, 1:2]
            if derivative:
                result[curved] = self.curve_table.tangents(curves, s) * np.diff(span) - (
                    end - start
                )
            else:
                result[curved] = points[:, 2:] - ((1 - t) * start + t * end)
        return result


def clockwise(corners: Array) -> Array:
    """Mark the polygons ``(n, S)`` that run clockwise; raise `ValueError` if one is degenerate."""
    if not np.isfinite(corners).all():
        raise ValueError("The mesh has coordinates that are not finite. Make the mesh again.")
    rays = corners - corners[:, :1]
    following = np.roll(rays, -1, axis=1)
    areas, lengths = cross(rays, following).sum(axis=1), np.abs(following - rays)
    noise = 4 * np.finfo(float).eps * np.abs(corners).max(axis=1) * lengths.max(axis=1)
    if (flat := (np.abs(areas) <= noise) | (lengths == 0).any(axis=1)).any():
        raise ValueError(
            f"The mesh has a degenerate cell at {where(corners[flat][0].mean())}: its corners "
            "coincide or lie on one line. Remove it, or make the mesh again."
        )
    return areas < 0
