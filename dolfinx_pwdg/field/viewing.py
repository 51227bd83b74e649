"""This module samples a field and hands it to the package `output`, which draws it."""

import math
from dataclasses import replace

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.probing import beyond_the_mesh, continued_sides, copies_reaching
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


def scene_of(exterior: Exterior) -> Scene:
    """Return the total and the scattered field as a `Scene`, kept finite at point sources."""
    field = exterior.field

    def values(cells: Array, points: Array) -> Array:
        radii = field.geometry.sides.enclosing_discs[1][cells]
        for source in singular_points(exterior):
            # The field is infinite at a point source, so a sample there is taken beside it.
            on_source = np.abs(points - source) < 1e-4 * radii
            points = np.where(on_source, source + 1e-2 * radii, points)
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
    space: PlaneWaves | None = None,
    rays: bool = False,
    frames: int = 1,
) -> None:
    """Draw the field with its boundaries and interfaces. Collective.

    Args:
        exterior: The field and its continuation.
        path: The image file, or None to show the picture.
        view: What the colours show, and the window.
        mesh: Whether to draw the edges of the cells.
        space: A space whose directions are drawn as arrows.
        rays: Whether to draw the field's rays as arrows, if no space is given.
        frames: The number of frames. Several make an animation over one period.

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
        bar.advance("finding the rays" if rays else "")
        lines = _lines(exterior, view, box, mesh, space, rays)
        bar.advance()
        with shared_errors(sides.comm):
            images = (
                [] if sides.comm.rank else picture.draw(surface, view, lines, box, size, phases)
            )
    # The picture is shown after the bar has closed, since a notebook could not wipe the bar later.
    on_root(sides.comm, lambda: present(images, file))


def far_field_pattern(exterior: Exterior) -> Array:
    """Return F at equispaced angles that resolve its lobes and hit each degree. Collective."""
    materials = [
        exterior.material,
        *(exterior_region.material for exterior_region in exterior.grounded),
    ]
    wavenumber = max((abs(material[0]) for material in materials if material), default=0)
    # A scene of diameter D has about κD lobes, and images in the ground double its diameter. Each
    # lobe gets four angles, and so does each degree.
    lobes = (
        wavenumber * Box.around(exterior.field.geometry.sides).size * (1 + bool(exterior.grounded))
    )
    per_degree = max(4, math.ceil(4 * lobes / 360))
    parts = np.split(np.radians(np.arange(360 * per_degree) / per_degree), 12)
    with ProgressBar("far field", len(parts)) as bar:
        for index, angles in enumerate(parts):
            parts[index] = exterior.far_field(angles)
            bar.advance(f"{np.degrees(angles[-1]):.0f}°")
    return np.concatenate(parts)


def _surface(exterior: Exterior, scene: Scene, view: picture.View, box: Box) -> Surface:
    """Return the surface to colour, with the field or the mean of its modulus. Collective."""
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
    exterior: Exterior,
    view: picture.View,
    box: Box,
    mesh: bool,
    space: PlaneWaves | None,
    rays: bool,
) -> list[picture.Polylines]:
    """Return the boundaries and interfaces, and any edges and arrows, on rank 0. Collective."""
    field, sides = exterior.field, exterior.field.geometry.sides
    # A chord misses its curve by the square of its length, so a close-up needs finer segments.
    finer = float(np.clip(np.sqrt(Box.around(sides).size / box.size), 1, 30.0))
    boundary = (sides.neighbour_rank < 0) | interfaces(sides, field.wavenumbers, field.densities)
    if view.box:
        boundary &= ~continued_sides(exterior)
    walls = edges(sides, boundary, finer)
    if view.box:
        # The boundary is repeated in each period that a grid of points on the window meets.
        x, y = np.indices((100, 100)).reshape(2, -1) / 99
        shifts = copies_reaching(exterior, box.at(x + 1j * y))
        walls = np.concatenate([walls + shift for shift in shifts])
    lines = [picture.Polylines(walls, 1)]
    if mesh:
        lines.append(picture.Polylines(edges(sides, ~boundary, finer), 0.35))
    if space is not None:
        angles, present = space.cell_angles.angles, space.cell_angles.present
        # An optimiser leaves noise in the imaginary part of a real angle.
        evanescent = np.abs(angles.imag) > 1e-6
        for kind, color in ((~evanescent, None), (evanescent, "#00a040")):
            segments = arrows(sides, angles.real, present & kind, box.size)
            lines.append(picture.Polylines(segments, 0.55, color, rimmed=True))
    elif rays:
        color = "#0060e0" if view.shows_modulus else None
        lines.append(
            picture.Polylines(_rays(exterior, box, view.scattered), 0.8, color, rimmed=True)
        )
    if view.box:
        return [line._replace(segments=box.clip(line.segments)) for line in lines]
    return lines


def _rays(exterior: Exterior, box: Box, scattered: bool) -> Array:
    """Return, on rank 0, the segments of arrows along the rays at a grid of points. Collective."""
    sides, tiles_along = exterior.field.geometry.sides, 18
    columns, rows = box.steps(tiles_along)
    i, j = np.indices((columns, rows)).reshape(2, -1) + 0.5
    points = box.at(i / columns + 1j * j / rows)[sides.comm.rank :: sides.comm.size]
    rays = find_rays(exterior, points, scattered, radians=40)
    found = rays.amplitudes > 0
    own = points[np.nonzero(found)[0]], rays.towards[found], rays.amplitudes[found]
    points, towards, amplitudes = (on_rank_zero(sides, array) for array in own)
    return ray_arrows(points, towards, amplitudes, box.size / tiles_along)
