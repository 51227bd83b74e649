"""This module defines the curves that users give, and attaches the sides of cells to a curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.curve_table import ROUNDOFF, CurveTable
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.userdata import finite_point, finite_real, where

# A vertex may miss the curve or line that it belongs to by this fraction of the facet's length,
# which allows for a file with few digits.
LARGEST_MISS = 1e-3
# A half circle is 1.57 times as long as its chord. An arc that exceeds its chord by this larger
# factor is taken for a mistake.
_LONGEST_DETOUR = 2.5
# The search for a nearest point limits its steps in the parameter to this, so that it does not jump
# to another branch of the curve.
_LONGEST_STEP = 0.01


@dataclass(frozen=True)
class Circle:
    """A circle for facets to follow exactly.

    Attributes:
        center: ``(x, y)``.
        radius: A positive number.

    Raises:
        ValueError: If the centre is not a finite point or the radius is not positive. A circle that
            misses its facets' vertices is refused when the domain is made.

    Examples:
        >>> curves = {"outer": pw.Circle((0, 0), 1.0)}
        >>> domain = pw.read_mesh("meshes/penetrable_disk.geo", curves=curves)
    """

    center: tuple[float, float]
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", finite_point(self.center, "A Circle's center"))
        if finite_real(self.radius, "A Circle's radius") <= 0:
            raise ValueError(f"A Circle's radius must be positive, not {self.radius}.")

    def _tabulate(self) -> CurveTable:
        return CurveTable.circle(complex(*self.center), self.radius)


@dataclass(frozen=True)
class Curve:
    """A parametrised curve, open or closed, for facets to follow exactly.

    Attributes:
        f: A function from parameters in [0, 1], of shape ``(n,)``, to points of shape ``(2, n)``.

    Raises:
        ValueError: If ``f`` is not callable. A function that fails, is too rough or misses its
            facets' vertices is refused when the domain is made.

    Examples:
        >>> curve = pw.Curve(lambda t: [np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
        >>> domain = pw.read_mesh("meshes/penetrable_disk.geo", curves={"outer": curve})
    """

    f: Callable[[Array], Any]

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise ValueError(f"A Curve needs a function from [0, 1] to points, not {self.f!r}.")

    def _tabulate(self) -> CurveTable:
        return CurveTable.fit(self._points)

    def _points(self, t: Array) -> Array:
        """Call ``f`` on the parameters ``(n,)``, check its result, and return complex points."""
        try:
            x = np.asarray(self.f(t))
        except Exception as error:
            raise ValueError(f"A Curve's function raised {error!r} on an array of t.") from error
        shaped = x.shape in ((2, len(t)), (3, len(t))) and x.dtype.kind in "iuf"
        if not shaped or not np.isfinite(x).all():
            raise ValueError(
                f"A Curve's function must return finite real points of shape (2, {len(t)}), but "
                f"gave shape {x.shape} and type {x.dtype}."
            )
        return x[0].astype(float) + 1j * x[1]


def tabulate_curve(curve: Circle | Curve) -> CurveTable:
    """Check a user's curve, and return it as a table of one curve."""
    if not isinstance(curve, Circle | Curve):
        raise ValueError(f"{curve!r} is no curve. Use Circle(center, radius) or Curve(f).")
    return curve._tabulate()


def follow(patch: Patch, shapes: Sequence[tuple[Array, CurveTable, str]]) -> Patch:
    """Return the patch with some sides attached to new curves, which are appended to its table.

    Args:
        patch: The cells.
        shapes: For each new curve, the flat indices of its sides, its table, and its name in
            messages.
    """
    numbers, spans = patch.curve.copy(), patch.span.copy()
    for number, (flat, curve, name) in enumerate(shapes, start=len(patch.curve_table)):
        numbers.flat[flat], spans.reshape(-1, 2)[flat] = number, _spans(patch, flat, curve, name)
    curve_table = CurveTable.join([patch.curve_table, *(curve for _, curve, _ in shapes)])
    return replace(patch, curve=numbers, span=spans, curve_table=curve_table)


def _spans(patch: Patch, flat: Array, curve: CurveTable, name: str) -> Array:
    """Return the curve's parameters ``(m, 2)`` at the ends of m sides, and check that it fits.

    Of the two ways round a closed curve, a side takes the one that stays nearer to its midpoint.
    """
    start, middle, end = patch.points(flat, np.array([0, 0.5, 1])).T
    ends, chords = np.stack([start, end], axis=1), np.abs(end - start)
    span = _nearest_parameters(curve, ends.ravel()).reshape(-1, 2)
    misses = np.abs(curve.points(np.array(0), span) - ends)
    # Far from the origin, a tiny facet's vertices are known only to the rounding of their places.
    allowed = LARGEST_MISS * chords[:, None] + 8 * np.finfo(float).eps * np.abs(ends)
    if (off := ~(misses <= allowed)).any():
        raise ValueError(
            f"The curve of {name} does not fit its facets: it misses the vertex at "
            f"{where(ends[off][0])} by {misses[off][0]:.2g}. Check its size, its position and "
            "the tag; the mesh's vertices must lie on it."
        )

    def along(spans: Array) -> Array:
        t = np.linspace(0, 1, 9)
        return curve.points(np.array(0), spans[:, :1] * (1 - t) + spans[:, 1:] * t)

    if curve.closed[0]:
        other_way = span - np.sign(np.diff(span)) * [0, 1]
        gaps = [np.abs(along(s) - middle[:, None]).sum(axis=1) for s in (span, other_way)]
        span = np.where((gaps[0] <= gaps[1])[:, None], span, other_way)
    if (detour := np.abs(np.diff(along(span))).sum(axis=1) > _LONGEST_DETOUR * chords).any():
        raise ValueError(
            f"The curve of {name} does not fit its facets: it makes a long detour between the "
            f"ends of the facet at {where(middle[detour][0])}. Check the tag, or refine there."
        )
    return span


def _nearest_parameters(curve: CurveTable, points: Array) -> Array:
    """Return the parameters ``(n,)`` at which a curve γ comes nearest to the points z, ``(n,)``.

    The Gauss–Newton iteration ``t ← t + Re((z − γ(t)) / γ'(t))`` starts from each of the four
    nearest samples, since a curve may pass close to itself.
    """
    each = max(2, 1024 // len(curve.starts))
    samples = (curve.starts[:, None] + curve.widths[:, None] * np.arange(0.5, each) / each).ravel()
    first = np.array(0)
    tree = KDTree(as_rows(curve.points(first, samples)))
    t = samples[tree.query(as_rows(points), 4)[1]]
    for _ in range(60):
        tangents = curve.tangents(first, t)
        steps = ((points[:, None] - curve.points(first, t)) / (tangents + (tangents == 0))).real
        previous, t = t, t + np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
        t = t if curve.closed[0] else np.clip(t, 0, 1)
        if not np.abs(t - previous).max(initial=0) > 10 * ROUNDOFF:
            break
    best = np.abs(curve.points(first, t) - points[:, None]).argmin(axis=1)
    t = t[np.arange(len(points)), best]
    return t % 1 if curve.closed[0] else t
