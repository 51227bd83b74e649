"""Handing a field to the output layer."""

import math
from dataclasses import replace

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.probing import beyond_the_mesh, copies_reaching, seams
from dolfinx_pwdg.field.rays import find_rays, singular_points
from dolfinx_pwdg.geometry.search import find, in_places
from dolfinx_pwdg.output import picture
from dolfinx_pwdg.output.overlays import arrows, edges, ray_arrows
from dolfinx_pwdg.output.raster import Box, rasterise
from dolfinx_pwdg.output.surface import (
    Scene,
    Surface,
    is_resolved,
    on_rank_zero,
    sample,
)
from dolfinx_pwdg.physics.materials import interfaces
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.figures import ANIMATIONS, STILLS, image_file, present
from dolfinx_pwdg.tools.files import PathLike
from dolfinx_pwdg.tools.parallel import count, largest, on_root, shared_errors
from dolfinx_pwdg.tools.progress_bar import ProgressBar
from dolfinx_pwdg.tools.terminal import in_notebook

# A sample within the first share of its cell's radius from a point source, where the field is
# infinite, is taken at the second share from it.
_ON_SOURCE, _BESIDE_SOURCE = 1e-4, 1e-2
# A wave is drawn as evanescent if its angle has a larger imaginary part than an optimiser's noise.
_EVANESCENT = 1e-6
# Rays are drawn at this many points along the longer edge, from discs of that many radians.
_RAYS_ALONG, _RAY_RADIANS = 18, 40
# A close-up cuts curves into at most this many times as many segments.
_MOST_REFINEMENT = 30.0
# The outline of a periodic cell is repeated for these many points along each edge of a window.
_COPIES_ALONG = 100
# The far field of a scene of diameter D has at most about κD lobes. Each gets this many angles.
_ANGLES_PER_LOBE, _LEAST_PER_DEGREE = 4, 4
# The progress bar moves after each of these parts of the circle.
_FAR_FIELD_PARTS = 12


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
    directions: PlaneWaves | bool = False,
    frames: int = 1,
) -> None:
    """Draw the field with its outline, and the directions of a space or else its rays. Collective.

    Several ``frames`` make an animation over one period.

    Raises:
        ValueError: If the view's window shows nothing of the mesh, or the waves are too short to
            animate.
    """
    sides, scene = exterior.field.geometry.sides, scene_of(exterior)
    file = image_file(sides.comm, path, STILLS if frames == 1 else ANIMATIONS)
    box = view.box or Box.around(sides)
    centers, radii = sides.enclosing_discs
    # Beyond the mesh any of its materials may show.
    seen = (box.distances(centers) <= radii) | Box.around(sides).distances(np.array(box)).any()
    wavenumber = largest(sides.comm, scene.wavenumbers[seen])
    wavelengths = wavenumber * box.size / (2 * np.pi)
    view = replace(view, mean=not box.resolves(wavenumber))
    if view.mean and frames > 1:
        raise ValueError(
            f"The picture is {wavelengths:.0f} wavelengths wide, too many to show the waves move. "
            "Pass a window=(left, right, bottom, top) round a part of it."
        )
    light = frames > 1 or (file is None and in_notebook())
    size = picture.light_size(wavelengths) if light else picture.FULL_SIZE
    phases = np.exp(2 * np.pi * exterior.field.i * np.arange(frames) / frames)
    with ProgressBar("plot", status="sampling the field") as bar:
        surface = _surface(exterior, scene, view, box)
        bar.advance("finding the rays" if directions is True else "")
        lines = _lines(exterior, view, box, mesh, directions)
        bar.advance()
        with shared_errors(sides.comm):
            images = (
                [] if sides.comm.rank else picture.draw(surface, view, lines, box, size, phases)
            )
    # Only now, since a notebook cannot wipe a bar that a picture has followed.
    on_root(sides.comm, lambda: present(images, file))


def far_field_pattern(exterior: Exterior) -> Array:
    """F at equispaced angles from 0 that resolve its lobes and hit each degree. Collective."""
    materials = [
        exterior.material,
        *(exterior_region.material for exterior_region in exterior.grounded),
    ]
    wavenumber = max((abs(material[0]) for material in materials if material), default=0)
    # Images in the ground double the scene.
    lobes = (
        wavenumber * Box.around(exterior.field.geometry.sides).size * (1 + bool(exterior.grounded))
    )
    per_degree = max(_LEAST_PER_DEGREE, math.ceil(_ANGLES_PER_LOBE * lobes / 360))
    parts = np.split(np.radians(np.arange(360 * per_degree) / per_degree), _FAR_FIELD_PARTS)
    with ProgressBar("far field", len(parts)) as bar:
        for index, angles in enumerate(parts):
            parts[index] = exterior.far_field(angles)
            bar.advance(f"{np.degrees(angles[-1]):.0f}°")
    return np.concatenate(parts)


def _surface(exterior: Exterior, scene: Scene, view: picture.View, box: Box) -> Surface:
    """What to colour: the field, or the mean of its modulus."""
    sides = scene.sides
    if not view.mean and not view.box and is_resolved(scene):
        return sample(scene)

    def in_cells(cells: Array, points: Array) -> Array:
        return scene.values(cells, points)[int(view.scattered)]

    def at(points: Array) -> Array:
        places = find(sides, points)
        values, outside = in_places(sides.comm, places, points, in_cells), places.ranks < 0
        if view.box and count(sides.comm, outside):
            values[outside] = beyond_the_mesh(exterior, points[outside])
            if view.scattered:
                values[outside] -= exterior.incident(points[outside])[0]
        return values

    surface = rasterise(sides.comm, box, at, mean=view.mean)
    if not len(surface.triangles):
        raise ValueError(
            "The picture would be empty: the mesh lies outside the window, or is thinner than a "
            "pixel. Pass a window=(left, right, bottom, top) round a part of it."
        )
    return surface


def _lines(
    exterior: Exterior, view: picture.View, box: Box, mesh: bool, directions: PlaneWaves | bool
) -> list[picture.Polylines]:
    """The outline, and the edges and arrows if they are wanted, on rank 0."""
    field, sides = exterior.field, exterior.field.geometry.sides
    # A chord misses its curve by the square of its length.
    finer = float(np.clip(np.sqrt(Box.around(sides).size / box.size), 1, _MOST_REFINEMENT))
    boundary = (sides.neighbour_rank < 0) | interfaces(sides, field.wavenumbers, field.densities)
    if view.box:
        boundary &= ~seams(exterior)
    walls = edges(sides, boundary, finer)
    if view.box:
        x, y = np.indices((_COPIES_ALONG, _COPIES_ALONG)).reshape(2, -1) / (_COPIES_ALONG - 1)
        shifts = copies_reaching(exterior, box.at(x + 1j * y))
        walls = np.concatenate([walls + shift for shift in shifts])
    lines = [picture.Polylines(walls, 1)]
    if mesh:
        lines.append(picture.Polylines(edges(sides, ~boundary, finer), 0.35))
    if isinstance(directions, PlaneWaves):
        angles, present = directions.cell_angles.angles, directions.cell_angles.present
        evanescent = np.abs(angles.imag) > _EVANESCENT
        for kind, color in ((~evanescent, None), (evanescent, "#00a040")):
            segments = arrows(sides, angles.real, present & kind, box.size)
            lines.append(picture.Polylines(segments, 0.55, color, rimmed=True))
    elif directions:
        color = "#0060e0" if view.shows_modulus else None
        lines.append(
            picture.Polylines(_rays(exterior, box, view.scattered), 0.8, color, rimmed=True)
        )
    if view.box:
        return [line._replace(segments=box.clip(line.segments)) for line in lines]
    return lines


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
