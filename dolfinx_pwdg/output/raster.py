"""A field on a grid of pixels: for a close-up, and for waves that are too short to draw."""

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

# Along the longer edge: about one point to a pixel.
POINTS_ALONG = 1000
# A mean is smooth, so this share of them will do.
_SHARE_FOR_MEAN = 0.5
# It is over Gaussians of these widths, in steps. The first is about a wavelength of any field that
# needs a mean. Their differences are kept where they exceed that many standard errors.
_MEAN_WIDTHS, _SIGNIFICANT = (1.5, 3.0, 6.0, 12.0), 3.5
# Each rank samples its points in this many parts, for the progress bar.
_STRIPS = 8


class Box(NamedTuple):
    """A rectangle, by its lower left and its upper right corner."""

    low: complex
    high: complex

    @classmethod
    def around(cls, sides: Sides) -> "Box":
        """The least that holds the mesh. Collective."""
        x, y = sides.boundary_points.real, sides.boundary_points.imag
        own = [edge.max(initial=-np.inf) for edge in (-x, -y, x, y)]
        left, bottom, right, top = np.max(sides.comm.allgather(own), axis=0)
        return cls(-complex(left, bottom), complex(right, top))

    @property
    def size(self) -> float:
        """The length of the longer edge."""
        return max((self.high - self.low).real, (self.high - self.low).imag)

    def resolves(self, wavenumber: float) -> bool:
        """Whether its pixels can show such waves."""
        return FEWEST_PER_WAVELENGTH * wavenumber * self.size / (2 * np.pi) <= POINTS_ALONG

    def steps(self, along: int) -> tuple[int, int]:
        """The columns and the rows of nearly square tiles, that many along the longer edge."""
        shape = along * (self.high - self.low) / self.size
        return max(1, round(shape.real)), max(1, round(shape.imag))

    def at(self, fractions: Array) -> Array:
        """The points that correspond to those of the unit square."""
        diagonal = self.high - self.low
        return self.low + diagonal.real * fractions.real + 1j * diagonal.imag * fractions.imag

    def distances(self, points: Array) -> Array:
        """To each point; 0 inside."""
        x = np.clip(points.real, self.low.real, self.high.real)
        return np.abs(points - x - 1j * np.clip(points.imag, self.low.imag, self.high.imag))

    def clip(self, segments: Array) -> Array:
        """The parts of the segments ``(m, 2)`` that lie inside."""
        starts, chords = segments[:, :1], np.diff(segments)
        first, last = np.zeros(len(segments)), np.ones(len(segments))
        margin = 1e-6 * self.size * (1 + 1j)  # It keeps a wall that runs along the edge.
        offsets = np.array([self.low - margin, self.high + margin]) - starts
        for axis in (np.real, np.imag):
            with np.errstate(divide="ignore", invalid="ignore"):
                t = axis(offsets) / axis(chords)
            first, last = np.maximum(first, t.min(axis=1)), np.minimum(last, t.max(axis=1))
        kept = first < last
        return starts[kept] + chords[kept] * np.stack([first[kept], last[kept]], axis=1)


def rasterise(comm: MPI.Comm, box: Box, at: Callable[[Array], Array], *, mean: bool) -> Surface:
    """A field, or the local mean of its modulus, as both fields of a surface. Collective.

    ``at`` is collective, and gives the field at each rank's own points, or NaN where there is none.
    """
    columns, rows = box.steps(round(POINTS_ALONG * (_SHARE_FOR_MEAN if mean else 1)))
    fractions, triangles = lattice(4, columns, rows)
    samples = fractions
    if mean:
        # A regular grid would beat with the waves. Random places turn that into noise.
        x, y = np.random.default_rng(0).uniform(-0.5, 0.5, (2, len(fractions)))
        moved = fractions.real + x / columns, fractions.imag + y / rows
        x, y = 1 - np.abs(1 - np.abs(moved))  # Mirrored back into the box.
        samples = x + 1j * y
    # Each rank takes a strip, since near points share the work of a sum of poles.
    own = np.array_split(np.arange(len(samples)), comm.size)[comm.rank]
    values = np.zeros(len(samples), dtype=complex)
    with ProgressBar("strip") as bar:
        for index, strip in enumerate(np.array_split(own, _STRIPS), 1):
            bar.status = f"{index} of {_STRIPS}"
            values[strip] = at(box.at(samples[strip]))
    values = summed(comm, values)
    present = np.isfinite(values)
    values[~present] = 0
    if mean:
        images = (array.reshape(columns + 1, rows + 1) for array in (np.abs(values), present))
        values, present = map(np.ravel, _local_mean(*images))
    return Surface(box.at(fractions), triangles[present[triangles].all(axis=1)], values, values)


def _local_mean(image: Array, present: Array) -> tuple[Array, Array]:
    """The mean of the present pixels, over a width that follows their scatter; and where it holds.

    Where waves interfere the samples scatter, and only a wide mean is free of mottling. At the edge
    of a shadow they do not, and a narrow one keeps it sharp. For samples of variance s², the
    difference of the means of widths a and b has the variance ``s² (a² − b²)² / 4πa²b²(a² + b²)``.
    """

    def blurred(values: Array, width: float) -> Array:
        return gaussian_filter(values * 1.0, width, mode="constant")

    def mean(values: Array, width: float) -> Array:
        return blurred(values * present, width) / (blurred(present, width) + 1e-300)

    scale = image.max() or 1.0
    image = image / scale
    means = [mean(image, width) for width in _MEAN_WIDTHS]
    scatter, result = mean((image - means[0]) ** 2, _MEAN_WIDTHS[1]), means[-1]
    for (a, narrow), (b, wide) in pairwise(zip(_MEAN_WIDTHS, means, strict=True)):
        # Beside a wall, a mean has fewer samples.
        variance = scatter / (blurred(present, a) ** 2 + 1e-9)
        variance *= (a**2 - b**2) ** 2 / (4 * np.pi * a**2 * b**2 * (a**2 + b**2))
        noise = _SIGNIFICANT**2 * variance
        # A detail is judged with its neighbours, so that chance leaves no spots.
        power = mean((narrow - wide) ** 2, a)
        result = result + (narrow - wide) * power**2 / (power**2 + noise**2 + 1e-300)
    return scale * result, present | (blurred(present, 1) > 0.3)
