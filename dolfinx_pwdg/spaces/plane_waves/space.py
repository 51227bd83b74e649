"""This module defines the plane-wave space, which says what directions each cell carries."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.tag_tables import choose
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.limits import limit
from dolfinx_pwdg.tools.memory import TooLargeError, machine_bytes
from dolfinx_pwdg.tools.parallel import never_empty, shared_errors
from dolfinx_pwdg.tools.userdata import call, finite_real, where, whole_number

type Layout = Literal["shared", "tags", "cells", "fans"]

# The arrays of a space take about this many bytes for each wave, once every cell is padded to the
# largest count.
_BYTES_PER_WAVE = 150


@dataclass(frozen=True)
class Fan:
    """A fan of ``count`` directions on each cell, spread evenly over ``center ± half_width``.

    Attributes:
        centers: A function from cell centres ``(3, n)`` to angles ``(n,)``, or ``(n, k)`` for
            ``k`` fans a cell.
        half_width: An angle, or a function like ``centers``.
        count: The number of waves in a fan.
        free_width: Whether `optimize_directions` may change the widths as well as the centres.

    Raises:
        ValueError: If ``centers`` is no function, ``half_width`` is neither a function nor a finite
            real number, or ``count`` is no positive integer.

    Examples:
        >>> fan = pw.Fan(lambda x: np.arctan2(x[1], x[0]), half_width=0.2, count=3)
        >>> pw.PlaneWaves(pw.annulus(0.5, 1.0, 8), fan).directions.shape
        (8, 3)
    """

    centers: Callable[[Array], Any]
    half_width: float | Callable[[Array], Any]
    count: int
    free_width: bool = True

    def __post_init__(self) -> None:
        if not callable(self.centers):
            raise ValueError("A Fan's centers must be a function from cell centres to angles.")
        if not callable(self.half_width):
            finite_real(self.half_width, "A Fan's half_width")
        whole_number(self.count, "A Fan's count", 1)


def fan_nodes(count: int) -> Array:
    """Return the nodes ξ, ``(count,)``, of the paper's fan (78), ``z = center + half_width ξ``."""
    return np.linspace(-1, 1, count) if count > 1 else np.zeros(1)


@dataclass(frozen=True)
class CellAngles:
    """The directions of every owned cell: cell ``i`` has the angles ``angles[i, :counts[i]]``."""

    angles: Array
    counts: Array

    @classmethod
    def equispaced(cls, counts: Array) -> "CellAngles":
        """Give cell ``i`` a set of ``counts[i]`` equispaced directions, starting from angle 0."""
        steps = np.arange(counts.max(initial=0))
        return cls(2 * np.pi * steps / counts[:, None] + 0j, counts)

    @classmethod
    def ragged(cls, angles: Array, counts: Array) -> "CellAngles":
        """Distribute a flat array of angles over the cells, ``counts[i]`` of them to cell ``i``."""
        result = cls(np.zeros((len(counts), counts.max(initial=0)), dtype=complex), counts)
        result.angles[result.present] = angles
        return result

    @property
    def present(self) -> Array:
        """The mask ``(cells, p)`` of the entries of ``angles`` that are not padding."""
        return np.arange(self.angles.shape[1]) < self.counts[:, None]


class PlaneWaves:
    """A space of waves ``exp(iκ (cos z, sin z)·x)``, with complex angles ``z``, on each cell.

    This is the paper's (7). It holds no wavenumber, so it carries over between frequencies.

    Args:
        domain: The domain whose cells carry the waves.
        directions: A count (equispaced from angle 0); an array of angles shared by all cells;
            ``{cell tag: count or array}``; a `Fan`; or a function of the cell centres ``(3, n)``
            that returns angles ``(n, p)``, a list of ``n`` arrays of any lengths, or ``n``
            integer counts.
        basis: ``"stable"`` orthonormalises each cell's waves without loss of accuracy.
            ``"raw"`` uses the waves themselves, as the paper does.
        rank_tol: Keep on each cell the modes of the trace Gramian whose eigenvalues exceed this
            share of the largest. By default ``"stable"`` keeps all that double precision
            resolves, and ``"raw"`` keeps all.

    Attributes:
        domain: The domain that the space was made for.

    Raises:
        ValueError: If an argument is out of range, an angle is not finite, or a cell is left with
            no direction.

    Examples:
        >>> space = pw.PlaneWaves(pw.annulus(0.5, 1.0, 8), 4)
        >>> np.degrees(space.directions).round().tolist()
        [0.0, 90.0, 180.0, 270.0]
    """

    # Only an `AccurateSpace` stands for a tolerance, and keeps counts in place of directions.
    tol: float | None = None
    counts: Array

    def __init__(
        self,
        domain: Domain,
        directions: Any,
        *,
        basis: Literal["stable", "raw"] = "stable",
        rank_tol: float | None = None,
    ) -> None:
        if not isinstance(domain, Domain):
            raise ValueError("PlaneWaves needs a Domain; wrap a DOLFINx mesh as Domain(mesh).")
        if basis not in ("stable", "raw"):
            raise ValueError(f'basis must be "stable" or "raw", not {basis!r}.')
        if rank_tol is not None and not 0 <= finite_real(rank_tol, "rank_tol") < 1:
            raise ValueError(f"rank_tol must lie in [0, 1), but is {rank_tol}.")
        self.domain, self.basis, self.rank_tol = domain, basis, rank_tol
        [centers] = never_empty(domain.comm, domain.sides.centers)
        with shared_errors(domain.comm):
            self.layout, self.given, self.cell_angles = _read_directions(
                domain, directions, centers
            )

    @property
    def directions(self) -> Any:
        """The angles of the waves, which are real numbers unless some wave is evanescent.

        They form an array ``(p,)`` if all cells share them, and ``{tag: array}`` if they were given
        by tag. Otherwise they form an array ``(n, p)`` over this rank's own cells, which is masked
        where a cell has fewer than ``p``.
        """
        if self.layout == "shared":
            return _real_if_possible(self.given)
        if self.layout == "tags":
            return {tag: _real_if_possible(angles) for tag, angles in self.given.items()}
        angles = _real_if_possible(self.cell_angles.angles)
        absent = ~self.cell_angles.present
        return np.ma.masked_array(angles, absent) if absent.any() else angles

    def total_waves(self) -> int:
        """Return the number of waves on the cells of all ranks, before compression. Collective."""
        return self.domain.comm.allreduce(int(self.cell_angles.counts.sum()))

    def with_directions(self, directions: Any, domain: Domain | None = None) -> "PlaneWaves":
        """Return a space with these options but new directions, on ``domain`` if one is given."""
        return PlaneWaves(
            domain or self.domain, directions, basis=self.basis, rank_tol=self.rank_tol
        )

    def with_basis(self, basis: Literal["stable", "raw"]) -> "PlaneWaves":
        """Return a copy of this space that uses another basis."""
        space = copy.copy(self)
        space.basis = basis
        return space


class AccurateSpace(PlaneWaves):
    """The space of a solution by fundamental solutions on subdomains, which records its accuracy.

    The source points of a subdomain depend on the wavenumber and the sources, so a solve in this
    space places them afresh to meet ``tol``. Code that needs plane waves sees ``counts[i]``
    equispaced ones on cell ``i``.
    """

    def __init__(self, domain: Domain, counts: Array, tol: float) -> None:
        self.domain, self.basis, self.rank_tol = domain, "stable", None
        self.layout, self.given, self.counts, self.tol = "cells", None, counts, tol
        # Every rank knows the largest size, so all can refuse it without a collective call.
        self._entries = domain.comm.allreduce(len(counts) * int(counts.max(initial=0)), max)

    def total_waves(self) -> int:
        """Return the number of plane waves that the cells of all ranks would carry. Collective."""
        return self.domain.comm.allreduce(int(self.counts.sum()))

    @cached_property
    def cell_angles(self) -> CellAngles:  # type: ignore[override]
        """The equispaced directions, which are made on demand since a fine mesh has very many."""
        needed = _BYTES_PER_WAVE * self._entries
        if needed > min(machine_bytes(), 1e9 * limit("memory_gb")):
            raise TooLargeError(
                f"Plane waves on every cell of this mesh need about {needed / 1e9:,.2f} GB of "
                "memory. The solution used fundamental solutions instead: pass its space to solve "
                "or sweep, or make a PlaneWaves space on a coarser and more even mesh."
            )
        return CellAngles.equispaced(self.counts)


def require_space(space: Any) -> PlaneWaves:
    """Return the argument if it is a `PlaneWaves` space, and raise a ValueError otherwise."""
    if not isinstance(space, PlaneWaves):
        raise ValueError(f"The space must be a PlaneWaves(domain, ...), not {space!r}.")
    return space


def _real_if_possible(angles: Array) -> Array:
    return (angles if angles.imag.any() else angles.real).copy()


def _read_directions(
    domain: Domain, directions: Any, centers: Array
) -> tuple[Layout, Any, CellAngles]:
    """Parse the ``directions`` argument of `PlaneWaves`.

    Returns:
        The layout; the directions as they were given, or None if they were given cell by cell; and
            the directions of each owned cell.
    """
    n = len(domain.sides.centers)
    if isinstance(directions, CellAngles):
        return "cells", None, directions
    if isinstance(directions, Fan | CellFans):
        fans = _read_fans(directions, centers, n) if isinstance(directions, Fan) else directions
        return "fans", fans, fans.cell_angles()
    if isinstance(directions, Mapping):
        table = {tag: _read_list(angles) for tag, angles in directions.items()}
        return "tags", table, _spread_over_tags(domain, table)
    if callable(directions):
        found = _read_function(directions, centers)
        return "cells", None, CellAngles(found.angles[:n], found.counts[:n])
    shared = _read_list(directions)
    every_cell = np.broadcast_to(shared, (n, len(shared)))
    return "shared", shared, CellAngles(every_cell, np.full(n, len(shared)))


def _finite_angles(values: Any) -> Array:
    angles = np.asarray(values)
    if angles.dtype.kind not in "iufc" or not np.isfinite(angles).all():
        raise ValueError("Directions must be finite real or complex angles, in radians.")
    return angles.astype(complex)


def _checked_count(count: Any) -> int:
    count = whole_number(count, "A count of directions (give angles as an array)", 1)
    if 16 * count**2 > machine_bytes():
        raise ValueError(
            f"One cell with {count} waves needs {16 * count**2 / 1e9:,.0f} GB of memory. "
            "Use fewer waves on smaller cells."
        )
    return count


def _read_list(directions: Any) -> Array:
    if np.ndim(directions) == 0:
        return CellAngles.equispaced(np.array([_checked_count(directions)])).angles[0]
    angles = _finite_angles(directions)
    if angles.ndim != 1 or not angles.size:
        raise ValueError(
            f"An array of directions must have shape (p,) with p > 0, not {angles.shape}. "
            "For directions that vary between cells, pass a function of the cell centres."
        )
    return angles


def _spread_over_tags(domain: Domain, table: Mapping[Any, Array]) -> CellAngles:
    centers, tags = domain.sides.centers, list(table)
    everywhere = np.ones(len(centers), dtype=bool)
    choice = choose(table, domain.cells_in, everywhere, "directions", catch_all=False)
    if (choice < 0).any():
        raise ValueError(
            f"The cell at {where(centers[choice < 0][0])} has no directions: it is in none of "
            f"the groups {tags}. Add its group to the table."
        )
    counts = np.array([len(angles) for angles in table.values()], int)
    by_tag = CellAngles.ragged(np.concatenate([np.zeros(0), *table.values()]), counts)
    return CellAngles(by_tag.angles[choice], counts[choice])


def _read_function(function: Callable[[Array], Any], centers: Array) -> CellAngles:
    result = call(function, "The directions function", centers)
    if isinstance(result, np.ma.MaskedArray) and result.ndim == 2:
        result = [row.compressed() for row in result]
    if isinstance(result, list | tuple) and len({np.shape(row) for row in result}) > 1:
        counts = np.array([np.size(row) for row in result])
        cell_angles = CellAngles.ragged(_finite_angles(np.hstack(result)), counts)
    elif np.ndim(result) == 1 and np.asarray(result).dtype.kind in "iu":
        _checked_count(np.min(result)), _checked_count(np.max(result))
        cell_angles = CellAngles.equispaced(np.asarray(result, dtype=int))
    else:
        angles = _columns(result, len(centers))
        cell_angles = CellAngles(angles, np.full(len(angles), angles.shape[1]))
    if len(cell_angles.counts) != len(centers) or not cell_angles.counts.all():
        raise ValueError(
            f"The directions function must give at least one direction to each of the "
            f"{len(centers)} cells whose centres it receives."
        )
    return cell_angles


def _columns(result: Any, cell_count: int) -> Array:
    angles = _finite_angles(result)
    if angles.ndim not in (1, 2) or len(angles) != cell_count or not angles.size:
        raise ValueError(
            f"A function of {cell_count} cell centres must return angles of shape "
            f"({cell_count}, p), not {angles.shape}."
        )
    return angles.reshape(cell_count, -1)


@dataclass(frozen=True)
class CellFans:
    """A `Fan` evaluated on n owned cells; ``centers`` and ``half_widths`` are ``(n, fans)``."""

    centers: Array
    half_widths: Array
    count: int
    free_width: bool

    def cell_angles(self) -> CellAngles:
        """Return the directions of each cell, listed fan after fan."""
        angles = self.centers[..., None] + self.half_widths[..., None] * fan_nodes(self.count)
        n, count = len(angles), angles.shape[1] * self.count
        return CellAngles(angles.reshape(n, count), np.full(n, count))


def _read_fans(fan: Fan, points: Array, owned: int) -> CellFans:
    def on_cells(value: Any) -> Array:
        if callable(value):
            return _columns(call(value, "A Fan's function", points), len(points))
        return np.full((len(points), 1), value, dtype=complex)

    centers = on_cells(fan.centers)
    half_widths = np.broadcast_to(on_cells(fan.half_width).real, centers.shape)
    return CellFans(centers[:owned], half_widths[:owned], fan.count, fan.free_width)
