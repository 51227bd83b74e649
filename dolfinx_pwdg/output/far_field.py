"""This module plots and tabulates a far-field pattern F. Nothing here is collective."""

from pathlib import Path

import numpy as np

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.figures import new_figure, present, rendered
from dolfinx_pwdg.tools.files import replacing

# By default a plot shows this many decibels below the peak, as the manual says.
SPAN = 40.0


def decibels(pattern: Array) -> Array:
    """Return ``20 log₁₀ |F|``. NaN stays NaN, and zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(np.abs(pattern))


def covered_arc(known: Array) -> Array:
    """Return the indices of the shortest arc that holds all the marked angles.

    Args:
        known: A mask ``(n,)`` of the angles ``2πj/n``.

    Returns:
        Consecutive indices, which are negative before the angle 0. If all angles are marked, or
        none is, they run from 0 to n and so close the circle.
    """
    n, marked = len(known), np.flatnonzero(known)
    if len(marked) in (0, n):
        return np.arange(n + 1)
    widest = np.diff(marked, prepend=marked[-1] - n).argmax()
    return np.arange(marked[widest] - n * (widest > 0), marked[widest - 1] + 1)


def draw(pattern: Array, span: float, file: Path | None) -> None:
    """Draw a far-field pattern in polar axes, in decibels.

    Args:
        pattern: F at the angles ``2πj/n``, in shape ``(n,)``. Angles with NaN are left out.
        span: The number of decibels from the peak down to the centre.
        file: The image to write, or None to show the picture.
    """
    from matplotlib.ticker import MaxNLocator, MultipleLocator

    n, levels = len(pattern), decibels(pattern)
    finite = np.isfinite(levels)
    peak = int(np.where(finite, levels, -np.inf).argmax())
    top = float(levels[peak]) if finite.any() else 0.0
    arc = covered_arc(~np.isnan(levels))
    degrees = 360 * arc / n
    # The ends of a half circle may themselves be NaN.
    first, last = np.floor(degrees[0] / 5) * 5, np.ceil(degrees[-1] / 5) * 5
    # Matplotlib lays out a square even for a sector. The axes of an upper half circle therefore
    # overhang the figure, so that the sector fills it.
    flat = first >= 0 and last <= 180
    with new_figure(6.4, 4.2 if flat else 6.8, 100 if file is None else 150) as figure:
        place = (0.08, -0.17, 0.84, 1.28) if flat and last - first > 170 else (0.1, 0.07, 0.8, 0.76)
        axes = figure.add_axes(place, projection="polar")
        axes.plot(np.radians(degrees), np.maximum(levels[arc % n], top - span), linewidth=1)
        axes.set_rlim(top - span, top + span / 20)
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda level, _: f"{level:g} dB".replace("-", "−"))
        axes.tick_params(axis="y", labelsize=9)
        axes.set_thetalim(np.radians([first, max(last, first + 5)]))
        if last - first < 360:
            axes.xaxis.set_major_locator(MultipleLocator(np.radians(15 if flat else 30)))
        else:
            axes.set_thetagrids(range(0, 360, 30))
            axes.set_rlabel_position(_quietest_direction(np.maximum(levels, top - span)))
        axes.grid(alpha=0.5)
        summary = f"peak {top:.1f} dB at {360 * peak / n:.5g}°" if finite.any() else "it is zero"
        figure.suptitle(f"Far field, 20 log₁₀ |F(θ)|\n{summary}", y=0.97)
        present([rendered(figure)], file)


def _quietest_direction(levels: Array) -> float:
    """Return the middle, in degrees, of the 30° sector whose highest level is the lowest.

    The radial labels go there, where the curve hides the fewest of them.
    """
    loudest = [np.nan_to_num(part, nan=-np.inf).max() for part in np.array_split(levels, 12)]
    return 30 * int(np.argmin(loudest)) + 15.0


def write_table(pattern: Array, file: Path) -> None:
    """Write F ``(n,)`` at the angles ``2πj/n`` as CSV, with no row where it is NaN."""
    degrees = 360 * np.arange(len(pattern)) / len(pattern)
    rows = np.stack([degrees, pattern.real, pattern.imag, np.abs(pattern), decibels(pattern)], 1)
    with replacing(file) as draft:
        header = "degrees,real,imag,abs,decibels"
        np.savetxt(draft, rows[~np.isnan(pattern)], "%.15g", ",", header=header, comments="")
