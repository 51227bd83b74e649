"""Reading meshes. This runs on one rank, and checks everything before DOLFINx sees it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dolfinx_pwdg.geometry.readers import cad
from dolfinx_pwdg.geometry.readers.msh import read_msh
from dolfinx_pwdg.geometry.readers.weaving import TaggedPatch, weave
from dolfinx_pwdg.geometry.readers.xdmf import read_xdmf

__all__ = ["TaggedPatch", "read_file", "read_model"]

_READERS: dict[str, Callable[[Path], TaggedPatch]] = {
    ".msh": lambda path: weave(read_msh(path)),
    ".xdmf": lambda path: weave(read_xdmf(path)),
    ".geo": cad.read_geo,
}


def read_file(path: Any) -> TaggedPatch:
    """The cells of a file, which its extension tells how to read."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"read_mesh takes the path of a file, not {path!r}.")
    path = Path(os.fsdecode(path)).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no mesh file {path.absolute()}. Check the path.")
    try:
        if path.suffix.lower() not in _READERS:
            raise ValueError("it is no .msh, .geo or .xdmf file. Convert it to .msh with gmsh.")
        return _READERS[path.suffix.lower()](path)
    except (IsADirectoryError, PermissionError) as error:
        raise _refusal(path, f"it cannot be opened ({error.strerror}). Check the path.") from None
    except ValueError as error:
        raise _refusal(path, str(error)) from None


def read_model(model: Any) -> TaggedPatch:
    """The cells of a user's ``gmsh.model``."""
    if not hasattr(model, "getEntities"):
        raise ValueError(f"from_gmsh takes gmsh.model, not {model!r}.")
    try:
        return cad.read_model(model)
    except Exception as error:  # gmsh raises nothing more specific
        raise _refusal("the gmsh model", str(error)) from None


def _refusal(source: Path | str, reason: str) -> ValueError:
    # The checks that Domain shares with the readers begin a sentence of their own.
    return ValueError(f"Cannot use {source}: {reason[:1].lower()}{reason[1:]}")
