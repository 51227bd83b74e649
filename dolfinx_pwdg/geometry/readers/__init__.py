"""The readers load a mesh on one rank, and check all of it before DOLFINx sees it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dolfinx_pwdg.geometry.readers import cad
from dolfinx_pwdg.geometry.readers.connectivity import TaggedPatch, connect_cells
from dolfinx_pwdg.geometry.readers.facets import with_facets
from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.msh import read_msh
from dolfinx_pwdg.geometry.readers.xdmf import read_xdmf, read_xdmf_facets

__all__ = ["TaggedPatch", "read_file", "read_model"]


def read_file(
    path: Any, limits: Limits, facets: Any = None, cell_tags: str | None = None
) -> TaggedPatch:
    """Read a mesh file in the format that its extension names. `read_mesh` has the arguments."""
    path = _existing(path)
    kind = path.suffix.lower()
    with _blaming(path):
        if kind not in (".msh", ".geo", ".xdmf"):
            raise ValueError("it is no .msh, .geo or .xdmf file. Convert it to .msh with gmsh.")
        if kind != ".xdmf" and (facets is not None or cell_tags is not None):
            raise ValueError("facets and cell_tags are for .xdmf files only. Leave them out.")
        if kind == ".geo":
            return cad.read_geo(path, limits)
        elements = read_msh(path, limits) if kind == ".msh" else read_xdmf(path, limits, cell_tags)
    if facets is not None:
        with _blaming(facets := _existing(facets)):
            elements = with_facets(elements, read_xdmf_facets(facets, limits, cell_tags))
    with _blaming(path):
        return connect_cells(elements)


def _existing(path: Any) -> Path:
    """Return a user's path as a `Path`, after checking that it is a path and exists."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"read_mesh takes the path of a file, not {path!r}.")
    path = Path(os.fsdecode(path)).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no mesh file {path.absolute()}. Check the path.")
    return path


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Add the file's name to the errors that the block raises."""
    try:
        yield
    except (IsADirectoryError, PermissionError) as error:
        raise _refusal(path, f"it cannot be opened ({error.strerror}). Check the path.") from None
    except ValueError as error:
        raise _refusal(path, str(error)) from None


def read_model(model: Any) -> TaggedPatch:
    """Return the cells of a user's ``gmsh.model``, with their groups and curves."""
    if not hasattr(model, "getEntities"):
        raise ValueError(f"from_gmsh takes gmsh.model, not {model!r}.")
    try:
        return cad.read_model(model)
    except Exception as error:  # gmsh raises nothing more specific
        raise _refusal("the gmsh model", str(error)) from None


def _refusal(source: Path | str, reason: str) -> ValueError:
    """Return the error that says why a file or a model cannot be used."""
    # The checks that Domain shares with the readers begin a sentence of their own.
    return ValueError(f"Cannot use {source}: {reason[:1].lower()}{reason[1:]}")
