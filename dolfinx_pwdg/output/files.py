"""The names of `dolfinx_pwdg.files` that the saved file uses."""

from dolfinx_pwdg.files import PathLike, as_path, destination, replacing

__all__ = ["PathLike", "as_path", "destination", "replacing"]
