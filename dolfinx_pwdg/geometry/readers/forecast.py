"""This module predicts the cell count of a slow script from much coarser meshes of it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.script import run_script, runs_commands
from dolfinx_pwdg.geometry.readers.session import LibraryError, each, private

# Cell sizes are multiplied by these in turn. Each step makes up to 16 times as many cells.
_COARSENINGS = [4.0**power for power in range(15, 0, -1)]
# A coarse mesh is extrapolated only if it has this many cells.
_ENOUGH_CELLS = 1000
# It must also have this many times the cells of the previous mesh, which shows that the cell sizes
# determine the count and the shape no longer does.
_ENOUGH_GROWTH = 10
# A forecast must exceed the limit by this factor, so that no mesh within it is refused.
_MARGIN = 1.5


def cell_count(gmsh: Any) -> int:
    """Return the number of triangles and quadrilaterals in the current model."""
    return int(sum(each(gmsh.option.getNumber, [("Mesh.NbTriangles",), ("Mesh.NbQuadrangles",)])))


class _Budget(Limits):
    """A time limit for a forecast, which also expires when the real run has ``finished``."""

    def __init__(self, seconds: float, finished: Callable[[], bool]) -> None:
        super().__init__(timeout=seconds)
        self._finished = finished

    def seconds_left(self) -> float:
        """Return the time left; raise `ValueError` if none is, or the real run has finished."""
        if self._finished():
            raise ValueError("the forecast is no longer needed.")
        return super().seconds_left()


def refuse_if_too_fine(
    path: Path, text: bytes, limits: Limits, finished: Callable[[], bool]
) -> None:
    """Raise a `ValueError` if the script is sure to make too many cells, unless it has finished."""
    if runs_commands(text):  # Its commands must not run twice.
        return
    cells, budget = 0.0, _Budget(min(5.0, limits.seconds_left()), finished)
    # What is wrong with the script is for the real run to report.
    with (
        suppress(ValueError),
        warnings.catch_warnings(action="ignore"),
        private("gmsh", budget, 0) as gmsh,
    ):
        run_script(gmsh, path, text, until_meshing=True)
        cells = _forecast(gmsh)
    if cells > _MARGIN * limits.max_cells:
        limits.require_cells(float(f"{cells:.1e}"), "would have about")


def _forecast(gmsh: Any) -> float:
    """Fit ``cells = a + b / s²`` to two coarsenings ``s``, and return ``a + b``; 0 if unknown."""
    factor, previous = gmsh.option.getNumber("Mesh.MeshSizeFactor"), 0
    if factor == 1:  # Transfinite curves then follow the factor too.
        gmsh.option.setNumber("Mesh.FlexibleTransfinite", 1)
    gmsh.option.setNumber("Mesh.ElementOrder", 1)
    for coarsening in _COARSENINGS:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * coarsening)
        try:
            gmsh.model.mesh.clear()
            gmsh.model.mesh.generate(2)
            cells = cell_count(gmsh)
        except LibraryError:  # The chords of a coarse mesh may cross.
            cells = 0
        if previous and cells >= max(_ENOUGH_CELLS, _ENOUGH_GROWTH * previous):
            return cells + (cells - previous) * 16 / 15 * (coarsening**2 - 1)
        previous = cells
    return 0.0
