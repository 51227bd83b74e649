"""This module writes a field as one file for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_pwdg.output.surface import Scene, Surface, sample
from dolfinx_pwdg.tools.files import PathLike, destination, replacing
from dolfinx_pwdg.tools.parallel import on_root

PARTS = {"real": np.real, "imag": np.imag, "abs": np.abs}
_ADVICE = "For other formats, pass u.to_function(V) to a writer of dolfinx.io."


def write(scene: Scene, path: PathLike) -> None:
    """Write every part of the total and the scattered field. Collective."""
    comm = scene.sides.comm
    file = on_root(comm, lambda: destination(path, (".vtu", ".vtk"), _ADVICE))
    surface = sample(scene)
    on_root(comm, lambda: _write_surface(surface, file))


def _write_surface(surface: Surface, file: Path) -> None:
    grid = surface.grid()
    for name, values in (("total", surface.total), ("scattered", surface.scattered)):
        for part, take in PARTS.items():
            grid.point_data[f"{name}_{part}"] = np.ascontiguousarray(take(values))  # type: ignore[operator]
    grid.set_active_scalars("total_real")
    contents = _encoded(grid, file.suffix.lower())
    with replacing(file) as draft:
        draft.write_bytes(contents)


def _encoded(grid: Any, extension: str) -> bytes:
    """Return the bytes of a ``.vtu`` or ``.vtk`` file.

    VTK encodes them in memory, because on a full disk its own writing crashes or stops short in
    silence.
    """
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer: Any
    if extension == ".vtu":
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetDataModeToBinary()
        output = writer.GetOutputString
    else:
        writer = vtkUnstructuredGridWriter()
        writer.SetFileTypeToBinary()
        output = writer.GetOutputStdString
    writer.SetInputData(grid)
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise OSError("VTK could not encode the field; memory may have run out.")
    contents: str | bytes = output()
    return contents.encode() if isinstance(contents, str) else contents
