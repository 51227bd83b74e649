"""This module names the contents of a saved solution."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array


class Contents(NamedTuple):
    """These are the saved attributes of a `Solution`, with each step of its history as a dict."""

    space: PlaneWaves
    residual: float
    relative_residual: float
    dim: int
    exterior: Exterior
    cell_residuals: Array
    cell_ranks: Array
    history: list[dict[str, Any]]
    coupled: Mapping[Any, Any]
