"""A medium of flat layers that run to infinity, and the incident fields in it."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from dolfinx_pwdg.geometry.boundary import ALIGNED
from dolfinx_pwdg.physics.open_boundaries.stretches import Stretch
from dolfinx_pwdg.physics.radiation import normal_wavenumbers
from dolfinx_pwdg.physics.sources import GRAZING, Inlet, Source
from dolfinx_pwdg.tools.arrays import Array

# At its critical angle a layer has β = 0, and its two waves coincide. So β × thickness is kept
# above this value p, near the cube root of roundoff ε, which balances the errors p² and ε / p.
_LEAST_PHASE = 5e-6


@dataclass(frozen=True)
class LayeredMedium(Inlet):
    """A stack of flat layers with a half-space on top, and a wall or a half-space below.

    Attributes:
        up: The unit normal of the layers, which points into the top half-space.
        heights: The coordinates of the interfaces along ``up``, falling. If there is a wall, the
            last is its coordinate.
        wavenumbers, densities: The κ and ρ of each layer, from the top half-space down.
        wall: The a and b of the condition ``a u + b ∂n u / ρ = 0`` at the bottom, or None if the
            last layer is a half-space.
    """

    up: complex
    heights: tuple[float, ...]
    wavenumbers: tuple[complex, ...]
    densities: tuple[complex, ...]
    wall: tuple[complex, complex] | None

    def _facing(self, direction: complex) -> "LayeredMedium | None":
        """Return the medium turned so that a wave with this direction comes from the top.

        The result is None if the wave runs along the layers, or would come through the wall.
        """
        if (sine := (direction / self.up).real) < -GRAZING:
            return self
        if self.wall or sine < GRAZING:
            return None
        heights = tuple(-height for height in self.heights[::-1])
        return LayeredMedium(-self.up, heights, self.wavenumbers[::-1], self.densities[::-1], None)

    def admits(self, source: Source) -> bool:
        """Return whether the source is a wave from infinity that comes from a half-space."""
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
        """Evaluate a unit plane wave from the top, with all its reflections and transmissions.

        With x along the layers and y along ``up``, the field in each layer is

            exp(−iαx) (down × exp(iβ(y − top)) + back × exp(−iβ(y − bottom))).

        The ratios ``back / down`` are computed from the bottom up, and then the amplitudes from the
        top down. Each wave is measured from the edge of the layer that it leaves, so none
        overflows.

        Args:
            towards: The angle towards which the incident wave travels.
            i: The imaginary unit, with the sign of the time convention.
            points: The points, in any shape.
            normals: A unit vector at each point, or None.

        Returns:
            The values, followed by any normal derivatives: ``(1 or 2, *points.shape)``.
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

        # The ratios are back / down at the bottom of each layer. The passing factors are the
        # transmission coefficients of the downward wave into each layer.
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
    """Return the layered medium beyond a stretch, or None if the exterior is not one.

    It is one if all rays are parallel, and each continues a ray that leaves in the opposite
    direction, with the same materials and the same wall.
    """
    rays, lines = stretch.rays, stretch.lines
    if not rays or len(rays) % 2:
        return None
    # In anticlockwise order, the rays along the axis come at rising heights, and then the
    # opposite rays come at falling heights.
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
