"""A top view of the field, drawn by PyVista on rank 0."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.arrays import Array, cross, from_plane
from dolfinx_pwdg.output.files import replacing
from dolfinx_pwdg.output.paraview import PARTS
from dolfinx_pwdg.output.raster import Box
from dolfinx_pwdg.output.surface import Surface
from dolfinx_pwdg.userdata import finite_real

EXTENSIONS = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
# In pixels: the longer edge of the domain, the space round it, and that for the colour bar.
_SIZE, _MARGIN, _LEGEND, _LEAST_HEIGHT = 1100, 30, 170, 420
# The colours reach at most this factor above the modulus that this share of the area stays below,
# so that a narrow peak does not wash out the rest.
_HEADROOM, _USUAL_AREA = 1.25, 0.99


class Lines(NamedTuple):
    """Segments ``(m, 2)`` of one colour and width; no colour means one that suits the field."""

    segments: Array
    width: float
    color: str | None = None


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
        """Above the colour bar."""
        name = "u_s" if self.scattered else "u"
        if self.mean:
            return f"local mean\nof abs {name}"
        return {"real": f"Re {name}", "imag": f"Im {name}", "abs": f"abs {name}"}[self.part]


def color_limit(surface: Surface, values: Array) -> float:
    """The largest modulus, unless only a small peak, as at a point source, comes near it."""
    a, b, c = surface.points[surface.triangles].T
    sizes = np.abs(values)[surface.triangles].max(axis=1)
    areas = np.abs(cross(b - a, c - a))
    usual = np.quantile(sizes, _USUAL_AREA, weights=areas, method="inverted_cdf")
    return float(f"{min(sizes.max(), _HEADROOM * usual) or sizes.max() or 1:.2g}")


def draw(surface: Surface, view: View, lines: Sequence[Lines], file: Path | None) -> None:
    """Write the picture, or show it if there is no file. Not collective."""
    import pyvista

    if file is None and _headless() and not (pyvista.OFF_SCREEN or "ipykernel" in sys.modules):
        warnings.warn('There is no display to plot on. Use u.plot("field.png").', stacklevel=2)
        return
    plotter = _plotter(off_screen=file is not None)
    try:
        _compose(plotter, surface, view, lines)
        if file is None:
            plotter.enable_image_style()  # type: ignore[call-arg]
            plotter.show()
        else:
            _write_image(plotter.screenshot(), file)
    finally:
        plotter.close()


def _write_image(pixels: Array, file: Path) -> None:
    from PIL import Image

    # Pillow's own writing takes a short write, as on a full disk, for a whole one.
    contents = io.BytesIO()
    Image.fromarray(pixels).save(contents, Image.registered_extensions()[file.suffix.lower()])
    with replacing(file) as draft:
        draft.write_bytes(contents.getvalue())


def _plotter(*, off_screen: bool) -> Any:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkObject

    # VTK complains of a missing X server before it turns to another way of drawing.
    talkative = vtkObject.GetGlobalWarningDisplay()
    vtkObject.GlobalWarningDisplayOff()
    try:
        plotter: Any = (
            pyvista.Plotter(off_screen=True, notebook=False) if off_screen else pyvista.Plotter()
        )
        # Drawing without OpenGL would crash the process.
        if _headless() and not plotter.render_window.SupportsOpenGL():
            raise RuntimeError(
                "PyVista cannot draw: there is no display, and neither EGL nor OSMesa works. "
                "Install one (apt install libegl1 libegl-mesa0), or use u.write and ParaView."
            )
    finally:
        vtkObject.SetGlobalWarningDisplay(talkative)
    return plotter


def _headless() -> bool:
    return sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY"))


def _compose(plotter: Any, surface: Surface, view: View, lines: Sequence[Lines]) -> None:
    import pyvista

    x, y = surface.points.real, surface.points.imag
    middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
    # Graphics work in single precision, so the picture is laid out in pixels about the origin.
    scale = _SIZE / max(np.ptp(x), np.ptp(y))
    width = round(scale * np.ptp(x)) + 2 * _MARGIN + _LEGEND
    height = max(round(scale * np.ptp(y)) + 2 * _MARGIN, _LEAST_HEIGHT)
    plotter.window_size = width, height
    plotter.set_background("white")

    modulus, values = view.shows_modulus, surface.scattered if view.scattered else surface.total
    values = PARTS["abs" if modulus else view.part](values)  # type: ignore[operator]
    top = color_limit(surface, values)
    legend = {"title": view.title + "\n", "vertical": True, "n_labels": 5, "fmt": " %.3g"}
    legend |= {"color": "black", "title_font_size": 24, "label_font_size": 20}
    legend |= {"position_x": 1 - (_LEGEND - 20) / width, "width": 90 / width}
    plotter.add_mesh(
        surface._replace(points=scale * (surface.points - middle)).grid(),
        scalars=np.ascontiguousarray(values),
        cmap="magma" if modulus else "RdBu_r",
        clim=(0 if modulus else -top, top) if view.limits is None else tuple(view.limits),
        lighting=False,
        scalar_bar_args={**legend, "position_y": 0.15, "height": 0.7},
    )
    for segments, thickness, color in lines:
        if len(segments):
            ends = from_plane(scale * (segments - middle)).T + np.array([0, 0, 1])
            plotter.add_mesh(
                pyvista.line_segments_from_points(ends),
                color=color or ("#c8c8c8" if modulus else "#202020"),
                line_width=thickness,
                lighting=False,
            )
    plotter.enable_parallel_projection()
    plotter.camera_position = [(_LEGEND / 2, 0, _SIZE), (_LEGEND / 2, 0, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = height / 2
    plotter.reset_camera_clipping_range()
