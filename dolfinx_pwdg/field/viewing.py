"""Handing a field to the output layer."""

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.basis.space import PlaneWaves
from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.pole_expansion import PoleExpansion
from dolfinx_pwdg.output import picture
from dolfinx_pwdg.output.files import PathLike, destination
from dolfinx_pwdg.output.overlays import arrows, crosses, edges
from dolfinx_pwdg.output.surface import Scene, sample
from dolfinx_pwdg.parallel import on_root
from dolfinx_pwdg.physics.materials import interfaces
from dolfinx_pwdg.physics.sources import PointSource

# A sample within the first share of its cell's radius from a point source, where the field is
# infinite, is taken at the second share from it.
_ON_SOURCE, _BESIDE_SOURCE = 1e-4, 1e-2
# A wave is drawn as evanescent if its angle has a larger imaginary part than an optimiser's noise.
_EVANESCENT = 1e-6


def singular_points(exterior: Exterior) -> list[complex]:
    """Where the field is infinite."""
    return [complex(*s.position) for s in exterior.sources if isinstance(s, PointSource)]


def scene_of(exterior: Exterior) -> Scene:
    """The total and the scattered field, kept finite at the point sources."""
    field = exterior.field

    def values(cells: Array, points: Array) -> Array:
        radii = field.geometry.sides.enclosing_discs[1][cells, None]
        for source in singular_points(exterior):
            on_source = np.abs(points - source) < _ON_SOURCE * radii
            points = np.where(on_source, source + _BESIDE_SOURCE * radii, points)
        total = field.in_cells(cells, points)
        return np.concatenate([total, total - exterior.incident(points)])

    # The scattered field holds the incident wave even where the medium's waves are longer.
    incident = abs(exterior.material[0]) if exterior.material else 0
    return Scene(field.geometry.sides, np.abs(field.wavenumbers).clip(incident), values)


def plot(
    exterior: Exterior,
    path: PathLike | None,
    view: picture.View,
    mesh: bool,
    space: PlaneWaves | None,
) -> None:
    """Draw the field, with its boundaries and interfaces, and any ``space``. Collective."""
    field, sides = exterior.field, exterior.field.geometry.sides
    file = on_root(
        sides.comm, lambda: None if path is None else destination(path, picture.EXTENSIONS)
    )
    outline = (sides.neighbour_rank < 0) | interfaces(sides, field.wavenumbers, field.densities)
    lines = [picture.Lines(edges(sides, outline), 2)]
    if mesh:
        lines.append(picture.Lines(edges(sides, ~outline), 1))
    if space and isinstance(field.expansion, PoleExpansion):
        poles = np.concatenate([own.positions for own in field.expansion.poles])
        lines.append(picture.Lines(crosses(sides, np.unique(poles)), 1, "#00a040"))
    elif space:
        directions = space.cell_angles
        angles = directions.angles
        present = np.arange(angles.shape[1]) < directions.counts[:, None]
        evanescent = np.abs(angles.imag) > _EVANESCENT
        for kind, color in ((~evanescent, None), (evanescent, "#00a040")):
            lines.append(picture.Lines(arrows(sides, angles.real, present & kind), 1.5, color))
    surface = sample(scene_of(exterior))
    on_root(sides.comm, lambda: picture.draw(surface, view, lines, file))
