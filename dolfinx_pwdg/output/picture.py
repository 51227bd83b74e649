"""This module draws a field from above, still or over one period. It runs on rank 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.output.paraview import PARTS
from dolfinx_pwdg.output.pixels import pixels_of
from dolfinx_pwdg.output.raster import Box
from dolfinx_pwdg.output.surface import Surface
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.figures import new_figure, rendered
from dolfinx_pwdg.tools.progress_bar import ProgressBar
from dolfinx_pwdg.tools.userdata import finite_real

# A still picture in a file has this many pixels along the longer edge of the field.
FULL_SIZE = 1100


class Polylines(NamedTuple):
    """A set of segments is drawn with one width and one colour.

    Attributes:
        segments: Pairs of complex points, ``(m, 2)``.
        width: The width of the lines, in typographic points.
        color: A Matplotlib colour, or None for a grey that suits the colour map.
        rimmed: Whether to add a pale rim, which sets arrows off against the darkest colours.
    """

    segments: Array
    width: float
    color: str | None = None
    rimmed: bool = False


@dataclass(frozen=True)
class View:
    """A view says what a picture shows, and checks the arguments of `Solution.plot`.

    If ``mean`` is set, the local mean of the modulus is shown in place of the ``part``.
    """

    part: str
    scattered: bool
    limits: tuple[float, float] | None
    window: tuple[float, float, float, float] | None = None
    mean: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.part, str) or self.part not in PARTS:
            raise ValueError(f'part must be "real", "imag" or "abs", not {self.part!r}.')
        if self.limits is not None and not (
            np.shape(self.limits) == (2,)
            and finite_real(self.limits[0], "A limit") < finite_real(self.limits[1], "A limit")
        ):
            raise ValueError(f"limits must be (low, high) with low < high, not {self.limits!r}.")
        if self.window is not None:
            given = self.window if np.shape(self.window) == (4,) else (0, 0, 0, 0)
            left, right, bottom, top = (finite_real(edge, "A window's edge") for edge in given)
            if not (left < right and bottom < top):
                raise ValueError(
                    "window must be (left, right, bottom, top) with left < right and "
                    f"bottom < top, not {self.window!r}."
                )

    @property
    def box(self) -> Box | None:
        """The window as a `Box`, or None if the picture shows the whole mesh."""
        if self.window is None:
            return None
        left, right, bottom, top = self.window
        return Box(complex(left, bottom), complex(right, top))

    @property
    def shows_modulus(self) -> bool:
        """Whether the colours run from dark to light, and not from blue to red."""
        return self.mean or self.part == "abs"

    @property
    def title(self) -> str:
        """The label of the colour bar."""
        name = "scattered u" if self.scattered else "u"
        if self.mean:
            return f"local mean of |{name}|"
        return {"real": f"Re {name}", "imag": f"Im {name}", "abs": f"|{name}|"}[self.part]


def light_size(wavelengths: float) -> int:
    """Return the pixels along an edge of this many wavelengths, for a notebook or an animation.

    Such pictures have half the full size, to keep them small. They grow towards the full size if a
    wavelength would have fewer than ten pixels.
    """
    return int(np.clip(10 * wavelengths, FULL_SIZE // 2, FULL_SIZE))


def color_limit(image: Array) -> float:
    """Return the top of the colour scale, rounded to two digits.

    It is the largest modulus, or 1.25 times the 99th percentile if that is less. A narrow peak, as
    at a point source, then does not wash out the rest.
    """
    sizes = np.abs(image[np.isfinite(image)])
    if not sizes.any():
        return 1.0
    usual = np.quantile(sizes, 0.99)
    return float(f"{min(sizes.max(), 1.25 * usual) or sizes.max():.2g}")


def draw(
    surface: Surface,
    view: View,
    lines: Sequence[Polylines],
    box: Box,
    size: int,
    phases: Array,
) -> list[Any]:
    """Return a Pillow image of the field times each phase. Not collective.

    Args:
        surface: The triangles with the values of the field.
        view: What the colours show.
        lines: The segments to draw over the field.
        box: The rectangle of the plane that the picture shows.
        size: The number of pixels along the longer edge of the box.
        phases: A complex factor for each frame, ``(frames,)``.
    """
    field = pixels_of(surface, surface.scattered if view.scattered else surface.total, box, size)
    part: Any = PARTS["abs" if view.shows_modulus else view.part]
    top = color_limit(part(field) if len(phases) == 1 else field)
    limits = (0 if view.shows_modulus else -top, top) if view.limits is None else view.limits

    # The field is sampled at the picture's own pixels, since resampling would beat with the waves.
    rows, columns = field.shape
    # The field's longer edge is 5.5 inches. The margins and the colour bar are in inches too.
    dpi = size / 5.5
    left, right, bottom, above = (round(dpi * inches) for inches in (0.9, 1.3, 0.6, 0.25))
    bar = max(rows, round(dpi * 1.6))
    width, height = left + columns + right, bottom + bar + above
    with new_figure((width + 0.01) / dpi, (height + 0.01) / dpi, dpi) as figure:

        def axes_at(*pixels: float) -> Any:
            return figure.add_axes(np.divide(pixels, np.tile(figure.bbox.size, 2)))

        axes = axes_at(left, bottom + (bar - rows) // 2, columns, rows)
        image = _compose(axes, part(field), view, limits, lines, box)
        beside = axes_at(left + columns + dpi * 0.2, bottom, dpi * 0.18, bar)
        figure.colorbar(image, cax=beside, label=view.title).formatter.set_powerlimits((-3, 4))
        frames = []
        with ProgressBar("drawing") as progress:
            for phase in phases:
                image.set_data(part(field * phase))
                frames.append(rendered(figure))
                progress.advance(f"frame {len(frames)} of {len(phases)}")
    return frames


def _compose(
    axes: Any, values: Array, view: View, limits: Any, lines: Sequence[Polylines], box: Box
) -> Any:
    """Fill the axes, and return the image of the values."""
    modulus = view.shows_modulus
    image = axes.imshow(
        values,
        cmap="magma" if modulus else "RdBu_r",
        clim=tuple(limits),
        origin="lower",
        extent=(box.low.real, box.high.real, box.low.imag, box.high.imag),
        aspect="auto",
        interpolation="nearest",
    )
    # Grey tells a body from a shadow.
    axes.set(xlabel="x", ylabel="y", facecolor="#dcdcdc", autoscale_on=False)
    axes.ticklabel_format(scilimits=(-3, 5))
    for segments, thickness, color, rimmed in lines:
        # One path with gaps is far quicker than a path for each segment.
        path = np.column_stack([segments, np.full(len(segments), complex(np.nan, np.nan))]).ravel()
        if rimmed:
            axes.plot(path.real, path.imag, color="white", alpha=0.6, linewidth=2.5 * thickness)
        color = color or ("#a0a0a0" if modulus else "#202020")
        axes.plot(path.real, path.imag, color=color, linewidth=thickness, solid_capstyle="round")
    return image
