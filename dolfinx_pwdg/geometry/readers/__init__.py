"""Reading meshes. This runs on one rank, and checks everything before DOLFINx sees it."""

import os
from pathlib import Path
from typing import Any

from dolfinx_pwdg.geometry.readers import cad
from dolfinx_pwdg.geometry.readers.msh import read_msh
from dolfinx_pwdg.geometry.readers.weaving import TaggedPatch, weave
from dolfinx_pwdg.geometry.readers.xdmf import read_xdmf

__all__ = ["TaggedPatch", "read_file", "read_model"]

_READERS = {
    ".msh": lambda path: weave(read_msh(path)),
    ".xdmf": lambda path: weave(read_xdmf(path)),
    ".geo": cad.read_geo,
}


def read_file(path: Any) -> TaggedPatch:
    """The cells of a file, which its extension tells how to read."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"read_mesh takes the path of a file, not {path!r}.")
    path = Path(os.fsdecode(path)).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {path} (looked in {Path.cwd()}).")
    try:
        if path.suffix.lower() not in _READERS:
            raise ValueError(f"Its extension is none of {', '.join(_READERS)}. Convert it with gmsh.")
        return _READERS[path.suffix.lower()](path)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise ValueError(f"Cannot use {path}: {error}") from None


def read_model(model: Any) -> TaggedPatch:
    """The cells of a user's ``gmsh.model``."""
    if not hasattr(model, "getEntities"):
        raise ValueError(f"from_gmsh takes gmsh.model, not {model!r}.")
    try:
        return cad.read_model(model)
    except Exception as error:  # gmsh raises nothing more specific
        raise ValueError(f"Cannot use the gmsh model: {error}") from None
