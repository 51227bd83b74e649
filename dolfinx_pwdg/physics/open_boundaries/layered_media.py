"""Flat layers that run to infinity, and the waves that arrive in them."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.physics.open_boundaries.stretches import Stretch
from dolfinx_pwdg.physics.radiation import normal_wavenumbers
from dolfinx_pwdg.physics.sources import Inlet, Source
from dolfinx_pwdg.tools.arrays import Array

# At its critical angle a layer's two waves are one. They are kept this many radians apart, which
# errs by its square and loses as much to roundoff.
_LEAST_PHASE = 5e-6


@dataclass(frozen=True)
class LayeredMedium(Inlet):
    """Layers at right angles to the unit vector ``up``, with a half-space on top.

    Attributes:
        heights: Of the interfaces along ``up``, falling; the last is that of any wall.
        wavenumbers, densities: Of the layers, from the top.
        wall: At the bottom, the a and b of ``a u + b ∂n u / ρ = 0``; or a second half-space.
    """

    up: complex
    heights: tuple[float, ...]
    wavenumbers: tuple[complex, ...]
    densities: tuple[complex, ...]
    wall: tuple[complex, complex] | None

    def _facing(self, direction: complex) -> "LayeredMedium | None":
        """The same layers, with the half-space from which this direction comes on top."""
        if (sine := (direction / self.up).real) < -1e-12:
            return self
        if self.wall or sine < 1e-12:
            return None
        heights = tuple(-height for height in self.heights[::-1])
        return LayeredMedium(-self.up, heights, self.wavenumbers[::-1], self.densities[::-1], None)

    def admits(self, source: Source) -> bool:
        """A plane wave or a beam that comes from a half-space."""
        return source.direction is not None and bool(self._facing(source.direction))

    def incident(
        self, source: Source, i: complex, points: Array, normals: Array | None = None
    ) -> Array:
        """Evaluate the wave with its reflection and transmission, ``(1 or 2, *points.shape)``."""
        if not points.size:
            return np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        assert source.direction is not None
        layers = self._facing(source.direction)
        assert layers is not None
        response = partial(layers._plane_wave, i=i, points=points, normals=normals)
        return source.superpose(response, layers.wavenumbers[0], i, -layers.up)

    def _plane_wave(
        self, towards: float, i: complex, points: Array, normals: Array | None
    ) -> Array:
        """In each layer, ``exp(−iαx) (down exp(iβ(y − top)) + back exp(−iβ(y − bottom)))``.

        The ratios of the two come from the bottom up, and the amplitudes from the top down. Each
        wave is measured from the edge that it leaves, so none overflows.
        """
        k, rho, heights = map(np.array, (self.wavenumbers, self.densities, self.heights))
        direction = np.exp(1j * towards) / self.up
        alpha = k[0] * direction.imag
        beta = np.append(-k[0] * direction.real, normal_wavenumbers(k[1:], alpha, i))
        tops, bottoms = (
            np.append(heights[0], heights)[: len(k)],
            np.append(heights, heights[-1])[: len(k)],
        )
        thick = tops - bottoms
        critical = (thick > 0) & (np.abs(beta) * thick < _LEAST_PHASE)
        beta[critical] = _LEAST_PHASE / thick[critical]
        crossing, slopes = np.exp(-i * beta * thick), i * beta / rho

        # back / down at the bottom of each layer, and down below it over down above it.
        ratios, passing = np.zeros((2, len(k)), dtype=complex)
        if self.wall:
            a, b = self.wall
            ratios[-1] = (b * slopes[-1] - a) / (b * slopes[-1] + a)
        for upper, lower in reversed(list(pairwise(range(len(k))))):
            returned = ratios[lower] * crossing[lower] ** 2
            value, flux = slopes[upper] * (1 + returned), slopes[lower] * (1 - returned)
            ratios[upper], passing[lower] = (
                (value - flux) / (value + flux),
                2 * slopes[upper] / (value + flux),
            )
        passing[0] = np.exp(i * beta[0] * heights[0])
        down = np.cumprod(passing * np.append(1, crossing[:-1]))
        back = down * crossing * ratios

        local = points / self.up
        own = np.minimum((local.real[..., None] < heights).sum(axis=-1), len(k) - 1)
        along, rates = -i * alpha * local.imag, i * beta[own]
        falling = down[own] * np.exp(along + rates * (local.real - tops[own]))
        rising = back[own] * np.exp(along - rates * (local.real - bottoms[own]) * (back[own] != 0))
        if normals is None:
            return (falling + rising)[None]
        turned = normals / self.up
        slope = (
            rates * (falling - rising) * turned.real - i * alpha * (falling + rising) * turned.imag
        )
        return np.stack([falling + rising, slope])


def layered_medium_of(stretch: Stretch) -> LayeredMedium | None:
    """The layers beyond a stretch, if each ray that leaves one way has its like the other way."""
    rays, lines = stretch.rays, stretch.lines
    if not rays or len(rays) % 2:
        return None
    # Anticlockwise, the rays along some axis rise, and those against it fall again.
    half, signs = (
        len(rays) // 2,
        np.array([(r.direction / rays[0].direction).real > 0 for r in rays]),
    )
    shift = int(np.argmax(signs & ~np.roll(signs, 1)))
    rays = rays[shift:] + rays[:shift]
    axis, size = rays[0].direction, np.abs(stretch.points() - stretch.start).max()
    above = [lines.material(stretch.arcs[ray.node % len(stretch.arcs)]) for ray in rays]
    for j, (out, back) in enumerate(zip(rays[:half], rays[::-1], strict=False)):
        parallel = abs(out.direction / axis - 1) + abs(back.direction / axis + 1) < ALIGNED
        level = abs(((out.point - back.point) / axis).imag) < ALIGNED * size
        if not (parallel and level and out.wall == back.wall and above[j] == above[-2 - j]):
            return None
    layers = above[:half][::-1] + [above[-1]] * stretch.closed
    heights = tuple(float((ray.point / axis).imag) for ray in rays[:half][::-1])
    wavenumbers, densities = zip(*layers, strict=True)
    return LayeredMedium(complex(1j * axis), heights, wavenumbers, densities, rays[0].wall)
