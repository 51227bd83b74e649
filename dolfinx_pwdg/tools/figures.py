"""These functions send a Matplotlib figure to a file, a notebook or a window.

Only `image_file` is collective. No figure passes through pyplot, so a user's own are left alone.
"""

import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.tools.files import PathLike, destination, replacing
from dolfinx_pwdg.tools.parallel import on_root
from dolfinx_pwdg.tools.terminal import in_notebook

STILLS = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
ANIMATIONS = (".gif", ".webp")


def image_file(
    comm: MPI.Comm, path: PathLike | None, extensions: Sequence[str] = STILLS
) -> Path | None:
    """Check the path of a picture before any work is done, and return it. Collective."""
    return on_root(comm, lambda: None if path is None else destination(path, extensions))


@contextmanager
def new_figure(width: float, height: float, dpi: float, **options: Any) -> Iterator[Any]:
    """Yield a figure of this size in inches. Within the block, a user's style does not apply."""
    # Matplotlib is slow to import, and most runs need it on one rank or none.
    from matplotlib import style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    # Long lines are drawn in chunks, since the edges of a fine mesh would overflow the renderer.
    with style.context(["default", {"agg.path.chunksize": 20_000}]):
        yield FigureCanvasAgg(Figure((width, height), dpi, **options)).figure


def rendered(figure: Any) -> Any:
    """Draw the figure in its present state, and return it as a Pillow image."""
    from PIL import Image

    figure.canvas.draw()
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")


def present(frames: Sequence[Any], file: Path | None) -> None:
    """Write one Pillow image, or several as a loop. Without a file, show them."""
    if file is not None:
        # Pillow does not write the file itself, since it overlooks a short write on a full disk.
        contents = _encoded(frames, file.suffix.lower())
        with replacing(file) as draft:
            draft.write_bytes(contents)
    elif in_notebook():
        kind = "png" if len(frames) == 1 else "gif"
        display = sys.modules["IPython.display"]
        display.display(display.Image(_encoded(frames, f".{kind}"), format=kind))
    else:
        _show_in_window(frames[0])


def _encoded(frames: Sequence[Any], extension: str) -> bytes:
    from PIL import Image

    contents, options = io.BytesIO(), dict[str, Any]()
    if extension == ".gif":
        # With a palette for each frame, or with dithering, the parts at rest would flicker.
        palette = frames[0].quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1)
        frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    if len(frames) > 1:
        # One loop lasts 1.2 s, unless a frame would get under 20 ms, which browsers slow down.
        duration = max(20, round(1200 / len(frames)))
        options = {"save_all": True, "append_images": frames[1:], "duration": duration, "loop": 0}
    frames[0].save(contents, Image.registered_extensions()[extension], quality=90, **options)
    return contents.getvalue()


def _show_in_window(image: Any) -> None:
    """Show an image with PyVista, since Matplotlib's windows need a toolkit that may be absent."""
    import pyvista

    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        if not pyvista.OFF_SCREEN:
            warnings.warn(
                'There is no display to plot on. Give a path, as in plot("picture.png").',
                skip_file_prefixes=(str(Path(__file__).parents[1]),),
                stacklevel=2,
            )
        return
    grid: Any = pyvista.ImageData(dimensions=(image.width + 1, image.height + 1, 1))
    grid.cell_data["colours"] = np.asarray(image)[::-1].reshape(-1, 3)
    plotter: Any = pyvista.Plotter(window_size=list(image.size))
    try:
        plotter.set_background("white")
        plotter.add_mesh(grid, rgb=True, lighting=False)
        plotter.enable_parallel_projection()
        plotter.view_xy()
        plotter.camera.parallel_scale = image.height / 2
        plotter.enable_image_style()
        plotter.show()
    finally:
        plotter.close()
