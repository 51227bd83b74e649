"""Handing a field to the output layer."""

from dataclasses import replace

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.basis.space import PlaneWaves
from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.probing import find, in_places
from dolfinx_pwdg.field.rays import find_rays, singular_points
from dolfinx_pwdg.output import picture
from dolfinx_pwdg.output.files import PathLike, destination
from dolfinx_pwdg.output.overlays import arrows, edges, ray_arrows
from dolfinx_pwdg.output.raster import Box, rasterise
from dolfinx_pwdg.output.surface import (
    Scene,
    Surface,
    is_resolved,
    on_rank_zero,
    sample,
)
from dolfinx_pwdg.parallel import largest, on_root
from dolfinx_pwdg.physics.materials import interfaces

# A sample within the first share of its cell's radius from a point source, where the field is
# infinite, is taken at the second share from it.
_ON_SOURCE, _BESIDE_SOURCE = 1e-4, 1e-2
# A wave is drawn as evanescent if its angle has a larger imaginary part than an optimiser's noise.
_EVANESCENT = 1e-6
# Rays are drawn at this many points along the longer edge, from discs of that many radians.
_RAYS_ALONG, _RAY_RADIANS = 18, 40
# A close-up cuts curves into at most this many times as many segments.
_MOST_REFINEMENT = 30.0


def scene_of(exterior: Exterior) -> Scene:
    """The total and the scattered field, kept finite at the point sources."""
    field = exterior.field

    def values(cells: Array, points: Array) -> Array:
        radii = field.geometry.sides.enclosing_discs[1][cells]
        for source in singular_points(exterior):
            on_source = np.abs(points - source) < _ON_SOURCE * radii
            points = np.where(on_source, source + _BESIDE_SOURCE * radii, points)
        total = field.at(cells, points)
        return np.concatenate([total, total - exterior.incident(points)])

    # The scattered field holds the incident wave even where the medium's waves are longer.
    incident = abs(exterior.material[0]) if exterior.material else 0
    return Scene(field.geometry.sides, np.abs(field.wavenumbers).clip(incident), values)


def plot(
    exterior: Exterior,
    path: PathLike | None,
    view: picture.View,
    mesh: bool,
    directions: PlaneWaves | bool,
) -> None:
    """Draw the field with its outline, and the directions of a space or else its rays. Collective.

    Raises:
        ValueError: If the view's window shows nothing of the mesh.
    """
    field, sides = exterior.field, exterior.field.geometry.sides
    file = on_root(
        sides.comm, lambda: None if path is None else destination(path, picture.EXTENSIONS)
    )
    whole = Box.around(sides)
    box = view.box or whole
    surface, view = _surface(scene_of(exterior), view, box)
    # A chord misses its curve by the square of its length.
    finer = float(np.clip(np.sqrt(whole.size / box.size), 1, _MOST_REFINEMENT))
    outline = (sides.neighbour_rank < 0) | interfaces(sides, field.wavenumbers, field.densities)
    lines = [picture.Lines(edges(sides, outline, finer), 2)]
    if mesh:
        lines.append(picture.Lines(edges(sides, ~outline, finer), 1))
    if isinstance(directions, PlaneWaves):
        angles, present = directions.cell_angles.angles, directions.cell_angles.present
        evanescent = np.abs(angles.imag) > _EVANESCENT
        for kind, color in ((~evanescent, None), (evanescent, "#00a040")):
            segments = arrows(sides, angles.real, present & kind, box.size)
            lines.append(picture.Lines(segments, 1.5, color))
    elif directions:
        color = "#0080ff" if view.shows_modulus else None
        lines.append(picture.Lines(_rays(exterior, box, view.scattered), 2, color))
    if view.box:
        lines = [line._replace(segments=box.clip(line.segments)) for line in lines]
    on_root(sides.comm, lambda: picture.draw(surface, view, lines, file))


def _surface(scene: Scene, view: picture.View, box: Box) -> tuple[Surface, picture.View]:
    """What to colour: the field if its waves can be drawn, and else the mean of its modulus."""
    sides, (centers, radii) = scene.sides, scene.sides.enclosing_discs
    wavenumber = largest(sides.comm, scene.wavenumbers[box.distances(centers) <= radii])
    resolved = box.resolves(wavenumber)
    if resolved and not view.box and is_resolved(scene):
        return sample(scene), view

    def in_cells(cells: Array, points: Array) -> Array:
        return scene.values(cells, points)[int(view.scattered)]

    def at(points: Array) -> Array:
        return in_places(sides.comm, find(sides, points), points, in_cells)

    surface = rasterise(sides.comm, box, at, mean=not resolved)
    if not len(surface.triangles):
        raise ValueError(
            "The picture would be empty: the mesh lies outside the window, or is thinner than a "
            "pixel. Pass a window=(left, right, bottom, top) round a part of it."
        )
    return surface, replace(view, mean=not resolved)


def _rays(exterior: Exterior, box: Box, scattered: bool) -> Array:
    """Segments of arrows along the rays at the middles of some tiles, on rank 0."""
    sides, (columns, rows) = exterior.field.geometry.sides, box.steps(_RAYS_ALONG)
    i, j = np.indices((columns, rows)).reshape(2, -1) + 0.5
    points = box.at(i / columns + 1j * j / rows)[sides.comm.rank :: sides.comm.size]
    rays = find_rays(exterior, points, scattered, _RAY_RADIANS)
    found = rays.amplitudes > 0
    own = points[np.nonzero(found)[0]], rays.towards[found], rays.amplitudes[found]
    points, towards, amplitudes = (on_rank_zero(sides, array) for array in own)
    return ray_arrows(points, towards, amplitudes, box.size / _RAYS_ALONG)
