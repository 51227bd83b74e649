"""This module draws a mesh with the names of its tags."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.figures import image_file, new_figure, present, rendered
from dolfinx_pwdg.tools.files import PathLike
from dolfinx_pwdg.tools.parallel import count, largest, on_root

# A longer legend would not fit; the names in the picture remain, in smaller type.
_MOST_IN_LEGEND = 12
# Names are kept apart by this fraction of the picture's size, where that is possible.
_ROOM = 0.15
# The colours of the cells are pale, and ordered so that the first facet colours stand out on them.
_FILLS = ("#f0e6c8", "#b3cde3", "#ccebc5", "#fbb4ae", "#decbe4", "#fed9a6", "#d0d0d0", "#fddaec")


def plot_tags(
    sides: Sides, cell_groups: Groups, facet_groups: Groups, path: PathLike | None
) -> None:
    """Draw the cells and the outer or tagged facets, coloured by their groups. Collective."""
    comm, patch = sides.comm, sides.patch
    file = image_file(comm, path)
    # The edges of very many cells would hide their colours.
    edged = count(comm, np.ones(len(sides.corners))) <= 10_000
    # A curve is drawn by chords that turn by a few degrees each.
    t = np.linspace(0, 1, 3 + int(largest(comm, sides.turning) / np.radians(4)))
    outer = sides.neighbour_rank < 0
    shown = outer | (patch.side_labels > 0) & sides.ascending
    points = sides.points(np.arange(sides.corners.size), t)
    rims = points[:, :-1].reshape(len(sides.corners), sides.corners.shape[1] * (len(t) - 1))
    parts = comm.gather((rims, patch.cell_labels, points[shown.ravel()], patch.side_labels[shown]))

    def draw() -> None:
        rims, cell_labels, facets, facet_labels = map(np.concatenate, zip(*parts, strict=True))  # type: ignore[misc]
        cells = _by_name(rims, cell_labels, cell_groups)
        _draw(cells, _by_name(facets, facet_labels, facet_groups), edged, file)

    on_root(comm, draw)


def _by_name(shapes: Array, labels: Array, groups: Groups) -> dict[str, Array]:
    """Group the polygons or polylines ``(m, q)`` by the names of their labels' groups."""
    return {
        " and ".join(map(groups.describe, groups.sets[label])) or "no tag": shapes[labels == label]
        for label in np.unique(labels)
    }


def _draw(
    cells: dict[str, Array], facets: dict[str, Array], edged: bool, file: Path | None
) -> None:
    """Draw the named cells and facets; ``edged`` says whether the cells' edges are shown."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection, PolyCollection

    points = np.concatenate([shapes.ravel() for shapes in facets.values()])
    walls, aspect = KDTree(_xy(points)), np.ptp(points.imag) / np.ptp(points.real)
    room = _ROOM * np.ptp(points.real) * max(aspect, 1)
    rows = sum(len(names) for names in (cells, facets) if len(names) <= _MOST_IN_LEGEND)
    height = float(np.clip(max(5.4 * aspect + 0.7, 0.24 * rows + 1.2), 3, 7))
    with new_figure(8, height, 90 if file is None else 150, layout="compressed") as figure:
        axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")
        taken: list[complex] = []
        fills, lines = [], []
        for index, (name, shapes) in enumerate(facets.items()):
            colour = "black" if name == "no tag" else colormaps["tab10"](index % 10)
            width = 1 if name == "no tag" else 2.5
            line = LineCollection(_xy(shapes), colors=[colour], linewidths=width, label=name)
            lines.append(axes.add_collection(line))
            _name(axes, name, shapes[:, shapes.shape[1] // 2], taken, room, colour)
        for index, (name, shapes) in enumerate(cells.items()):
            colour = _FILLS[index % len(_FILLS)]
            edges = "white" if edged else colour
            fill = PolyCollection(_xy(shapes), fc=colour, ec=edges, linewidths=0.5, label=name)
            fills.append(axes.add_collection(fill))
            # On a wall, the name would seem to be the wall's.
            centers = shapes.mean(axis=1)
            depths = walls.query(_xy(centers))[0]
            _name(axes, name, centers[depths >= np.quantile(depths, 0.75)], taken, room, "#707070")
        if len(axes.texts) > _MOST_IN_LEGEND:
            for text in axes.texts:
                text.set_size(6)
        axes.autoscale()
        _legend(figure, lines, "Facet tags", "outside right upper")
        _legend(figure, fills, "Cell tags", "outside right lower")
        present([rendered(figure)], file)


def _name(
    axes: Any, name: str, places: Array, taken: list[complex], room: float, colour: Any
) -> None:
    """Write a name at one of its places: a central one, unless another name stands near it."""
    if name == "no tag":
        return
    cost = np.abs(places - places.mean())
    for other in taken:
        cost += np.maximum(room - np.abs(places - other), 0) / _ROOM
    taken.append(place := complex(places[cost.argmin()]))
    box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "alpha": 0.9}
    axes.text(
        place.real, place.imag, name, ha="center", va="center", size=9, bbox=box, parse_math=False
    )


def _legend(figure: Any, artists: Sequence[Any], title: str, place: str) -> None:
    """Add a legend, unless it would have too many entries to fit."""
    if len(artists) <= _MOST_IN_LEGEND:
        for text in figure.legend(handles=artists, title=title, loc=place).get_texts():
            text.set_parse_math(False)


def _xy(points: Array) -> Any:
    return np.stack([points.real, points.imag], axis=-1)
