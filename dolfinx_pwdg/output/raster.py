"""This module samples a field on a grid, for a close-up or for waves too short to draw."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.output.surface import FEWEST_PER_WAVELENGTH, Surface, lattice
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import summed
from dolfinx_pwdg.tools.progress_bar import ProgressBar

# The grid has this many steps along its longer edge, which is about one for each pixel.
POINTS_ALONG = 1000


class Box(NamedTuple):
    """A box is a rectangle, given by its lower left and its upper right corner."""

    low: complex
    high: complex

    @classmethod
    def around(cls, sides: Sides) -> "Box":
        """Return the smallest box that holds the mesh. Collective."""
        x, y = sides.boundary_points.real, sides.boundary_points.imag
        own = [edge.max(initial=-np.inf) for edge in (-x, -y, x, y)]
        left, bottom, right, top = np.max(sides.comm.allgather(own), axis=0)
        return cls(-complex(left, bottom), complex(right, top))

    @property
    def size(self) -> float:
        """The length of the longer edge."""
        return max((self.high - self.low).real, (self.high - self.low).imag)

    def resolves(self, wavenumber: float) -> bool:
        """Return whether a grid on the box is fine enough to show waves of this wavenumber."""
        return FEWEST_PER_WAVELENGTH * wavenumber * self.size / (2 * np.pi) <= POINTS_ALONG

    def steps(self, along: int) -> tuple[int, int]:
        """Return the columns and rows of a nearly square grid with ``along`` steps lengthwise."""
        shape = along * (self.high - self.low) / self.size
        return max(1, round(shape.real)), max(1, round(shape.imag))

    def at(self, fractions: Array) -> Array:
        """Map complex points of the unit square affinely onto the box."""
        diagonal = self.high - self.low
        return self.low + diagonal.real * fractions.real + 1j * diagonal.imag * fractions.imag

    def distances(self, points: Array) -> Array:
        """Return the distance from the box to each point, which is 0 inside."""
        x = np.clip(points.real, self.low.real, self.high.real)
        return np.abs(points - x - 1j * np.clip(points.imag, self.low.imag, self.high.imag))

    def clip(self, segments: Array) -> Array:
        """Return the parts of the segments ``(m, 2)`` that lie inside the box."""
        starts, chords = segments[:, :1], np.diff(segments)
        first, last = np.zeros(len(segments)), np.ones(len(segments))
        margin = 1e-6 * self.size * (1 + 1j)  # This keeps a wall that runs along the edge.
        offsets = np.array([self.low - margin, self.high + margin]) - starts
        for axis in (np.real, np.imag):
            with np.errstate(divide="ignore", invalid="ignore"):
                t = axis(offsets) / axis(chords)
            first, last = np.maximum(first, t.min(axis=1)), np.minimum(last, t.max(axis=1))
        kept = first < last
        return starts[kept] + chords[kept] * np.stack([first[kept], last[kept]], axis=1)


def rasterise(comm: MPI.Comm, box: Box, at: Callable[[Array], Array], *, mean: bool) -> Surface:
    """Sample a field on a grid over the box. Collective.

    Args:
        comm: The ranks that share the work.
        box: The rectangle to cover.
        at: A collective function from each rank's own points ``(m,)`` to the field there. It gives
            NaN where there is no field.
        mean: Whether to return the local mean of the modulus in place of the field.

    Returns:
        The same surface on every rank, with the samples as both its total and its scattered field.
    """
    # A mean is smooth, so half as many steps resolve it.
    columns, rows = box.steps(POINTS_ALONG // 2 if mean else POINTS_ALONG)
    fractions, triangles = lattice(4, columns, rows)
    samples = fractions
    if mean:
        # A regular grid would beat with the waves. Random places turn that into noise.
        x, y = np.random.default_rng(0).uniform(-0.5, 0.5, (2, len(fractions)))
        moved = fractions.real + x / columns, fractions.imag + y / rows
        x, y = 1 - np.abs(1 - np.abs(moved))  # This reflects strays back into the box.
        samples = x + 1j * y
    # Each rank takes neighbouring points, since they share the work of a fast sum.
    own = np.array_split(np.arange(len(samples)), comm.size)[comm.rank]
    values = np.zeros(len(samples), dtype=complex)
    strips = np.array_split(own, 8)  # The progress bar moves after each strip.
    with ProgressBar("strip") as bar:
        for index, strip in enumerate(strips, 1):
            bar.status = f"{index} of {len(strips)}"
            values[strip] = at(box.at(samples[strip]))
    values = summed(comm, values)
    present = np.isfinite(values)
    values[~present] = 0
    if mean:
        images = (array.reshape(columns + 1, rows + 1) for array in (np.abs(values), present))
        values, present = map(np.ravel, _local_mean(*images))
    return Surface(box.at(fractions), triangles[present[triangles].all(axis=1)], values, values)


def _local_mean(image: Array, present: Array) -> tuple[Array, Array]:
    """Smooth an image by Gaussian means whose width adapts to the scatter of the samples.

    Where waves interfere the samples scatter, and only a wide mean is free of mottling. At the edge
    of a shadow they do not, and a narrow mean keeps the edge sharp. So the result is the widest
    mean, plus each difference of two successive means where that exceeds about 3.5 standard errors.
    For samples of variance s², the difference of the means of widths a and b has the variance
    ``s² (a² − b²)² / (4π a² b² (a² + b²))``.

    Args:
        image: The moduli on a two-dimensional grid.
        present: A mask of the samples at which there is a field, in the same shape.

    Returns:
        The smoothed image, and a mask of the points at which it is valid.
    """

    def blurred(values: Array, width: float) -> Array:
        return gaussian_filter(values * 1.0, width, mode="constant")

    def mean(values: Array, width: float) -> Array:
        return blurred(values * present, width) / (blurred(present, width) + 1e-300)

    scale = image.max() or 1.0
    image = image / scale
    # The widths are in steps of the grid, each of which spans at least half a wavelength.
    widths = 1.5, 3.0, 6.0, 12.0
    means = [mean(image, width) for width in widths]
    scatter, result = mean((image - means[0]) ** 2, widths[1]), means[-1]
    for (a, narrow), (b, wide) in pairwise(zip(widths, means, strict=True)):
        # Beside a wall, a mean has fewer samples.
        variance = scatter / (blurred(present, a) ** 2 + 1e-9)
        variance *= (a**2 - b**2) ** 2 / (4 * np.pi * a**2 * b**2 * (a**2 + b**2))
        noise = 3.5**2 * variance
        # A detail is judged with its neighbours, so that chance leaves no spots.
        power = mean((narrow - wide) ** 2, a)
        result = result + (narrow - wide) * power**2 / (power**2 + noise**2 + 1e-300)
    return scale * result, present | (blurred(present, 1) > 0.3)
