"""A top view of the field, still or over one period, drawn on rank 0."""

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

# The pixels along the longer edge of the field: in a file, and at least in a notebook or an
# animation, which are kept light unless that leaves a wavelength fewer pixels than the third.
FULL_SIZE, _LIGHT_SIZE, _PER_WAVELENGTH = 1100, 550, 10
# In inches: that edge, the margins for the axes and the colour bar, and the bar itself.
_EDGE, _LEFT, _RIGHT, _BOTTOM, _TOP = 5.5, 0.9, 1.3, 0.6, 0.25
_BAR_GAP, _BAR_WIDTH, _SHORTEST_BAR = 0.2, 0.18, 1.6
# The colours reach at most this factor above the modulus that this share of the area stays below,
# so that a narrow peak does not wash out the rest.
_HEADROOM, _USUAL_AREA = 1.25, 0.99


class Polylines(NamedTuple):
    """Segments ``(m, 2)`` of one width, in points, and of one colour, or any that suits."""

    segments: Array
    width: float
    color: str | None = None
    # A pale rim sets arrows off against the darkest colours.
    rimmed: bool = False


@dataclass(frozen=True)
class View:
    """What the colours show; see `Solution.plot`. A ``mean`` of the modulus replaces the part."""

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
        """The window."""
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
        """Beside the colour bar."""
        name = "scattered u" if self.scattered else "u"
        if self.mean:
            return f"local mean of |{name}|"
        return {"real": f"Re {name}", "imag": f"Im {name}", "abs": f"|{name}|"}[self.part]


def light_size(wavelengths: float) -> int:
    """The pixels for a notebook or an animation, along an edge of so many wavelengths."""
    return int(np.clip(_PER_WAVELENGTH * wavelengths, _LIGHT_SIZE, FULL_SIZE))


def color_limit(image: Array) -> float:
    """The largest modulus, unless only a small peak, as at a point source, comes near it."""
    sizes = np.abs(image[np.isfinite(image)])
    if not sizes.any():
        return 1.0
    usual = np.quantile(sizes, _USUAL_AREA)
    return float(f"{min(sizes.max(), _HEADROOM * usual) or sizes.max():.2g}")


def draw(
    surface: Surface,
    view: View,
    lines: Sequence[Polylines],
    box: Box,
    size: int,
    phases: Array,
) -> list[Any]:
    """A Pillow image of the field times each of the ``phases``. Not collective."""
    field = pixels_of(surface, surface.scattered if view.scattered else surface.total, box, size)
    part: Any = PARTS["abs" if view.shows_modulus else view.part]
    top = color_limit(part(field) if len(phases) == 1 else field)
    limits = (0 if view.shows_modulus else -top, top) if view.limits is None else view.limits

    # The field's pixels are the picture's own, since resampling them would beat with the waves.
    dpi, (rows, columns) = size / _EDGE, field.shape
    left, right, bottom, above = (round(dpi * inches) for inches in (_LEFT, _RIGHT, _BOTTOM, _TOP))
    bar = max(rows, round(dpi * _SHORTEST_BAR))
    width, height = left + columns + right, bottom + bar + above
    with new_figure((width + 0.01) / dpi, (height + 0.01) / dpi, dpi) as figure:

        def axes_at(*pixels: float) -> Any:
            return figure.add_axes(np.divide(pixels, np.tile(figure.bbox.size, 2)))

        axes = axes_at(left, bottom + (bar - rows) // 2, columns, rows)
        image = _compose(axes, part(field), view, limits, lines, box)
        beside = axes_at(left + columns + dpi * _BAR_GAP, bottom, dpi * _BAR_WIDTH, bar)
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
