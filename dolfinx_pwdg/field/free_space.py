"""This module gives the Hankel series and the far field in a homogeneous exterior region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.physics import hankel
from dolfinx_pwdg.physics.ground import Ground
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.open_boundaries.circles import fourier_modes
from dolfinx_pwdg.physics.radiation import Series
from dolfinx_pwdg.spaces.fundamental.fast_sums import proxy_count
from dolfinx_pwdg.tools.arrays import Array, chunks
from dolfinx_pwdg.tools.parallel import summed

# A point within this share of the radius inside a circle counts as on it, to allow for rounding.
_ON_CIRCLE = 1e-9


class ExteriorRegion(NamedTuple):
    """An exterior region is the part of the plane, of one material, beyond a radiation boundary.

    Attributes:
        mask: The sides of that boundary, as a mask ``(cells, S)``.
        material: The region's wavenumber and density.
        series: The centre, the radius and the number of modes, if the boundary is a DtN circle or
            arc.
        ground: The walls that bound the region, if there are any.
    """

    mask: Array
    material: Material
    series: Series | None
    ground: Ground | None


class _BoundaryTraces(NamedTuple):
    """This holds a rank's part of a quadrature rule ``(q,)``, with u and ∂n u there, ``(2, q)``."""

    points: Array
    normals: Array
    weights: Array
    traces: Array


@dataclass(frozen=True)
class FreeSpace:
    """A free space evaluates a field in an `ExteriorRegion`.

    Its methods are collective unless they say otherwise.

    Attributes:
        field: The field in the cells.
        exterior_region: The region and its boundary.
        incident: A function from points and optional normals to the traces of the incident field.
    """

    field: Field
    exterior_region: ExteriorRegion
    incident: Callable[[Array, Array | None], Array]

    def _known(self, points: Array, normals: Array | None) -> Array:
        """Return the sources' part of the field, which need not be outgoing. Not collective."""
        if self.exterior_region.ground:
            return self.field.entering(self.exterior_region.ground, points, normals)
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for source in self.field.incident_fields:
            if (source.wavenumber, source.density) == self.exterior_region.material:
                total += source.traces(self.field.i, points, normals)
        return total

    def _mirrored(self, boundary: _BoundaryTraces) -> _BoundaryTraces:
        """Return the boundary together with its images in any ground, which make it closed."""
        if self.exterior_region.ground is None:
            return boundary
        images = [
            (points, normals, boundary.weights, sign * boundary.traces)
            for sign, points, normals in self.exterior_region.ground.images(*boundary[:2])
        ]
        return _BoundaryTraces(*(np.concatenate(a, axis=-1) for a in zip(*images, strict=True)))

    @cached_property
    def _unbounded(self) -> Callable[[Array, Array | None], Array] | None:
        """The sum of the subdomain that extends beyond the DtN circle, if any. Not collective."""
        return self.field.expansion.beyond_circle()

    @cached_property
    def _summed_series(self) -> Series:
        """The circle and the number of modes of the Hankel series that is summed.

        It is the DtN circle, unless a subdomain is unbounded. The source points of that subdomain
        may come close to the DtN circle, where their series would converge slowly. The circle is
        then wider by 30%, or by two decay lengths if that is less.
        """
        assert self.exterior_region.series is not None
        if not self._unbounded:
            return self.exterior_region.series
        (center, radius, _), k = self.exterior_region.series, self.exterior_region.material[0]
        ratio = 1 + 0.3 / max(1, 0.3 * abs(k.imag) * radius / 2)
        # The series is truncated at roundoff, which is exp(-36).
        return Series(center, ratio * radius, proxy_count(k, ratio * radius, ratio, 36.0) // 2)

    @cached_property
    def _boundary_traces(self) -> _BoundaryTraces:
        """The outgoing traces at quadrature points of the radiating sides or the wider circle."""
        if self._unbounded:
            (center, radius, modes), comm = self._summed_series, self.field.geometry.comm
            count = 2 * modes + 1
            # No point lies at a round angle, where a source beyond the circle is likely to be.
            rays = np.exp(1j + 2j * np.pi * np.arange(comm.rank, count, comm.size) / count)
            points, weights = center + radius * rays, np.full(len(rays), 2 * np.pi * radius / count)
            return _BoundaryTraces(points, rays, weights, self._unbounded(points, rays))
        mask, _, series, ground = self.exterior_region
        flat = np.flatnonzero(mask)
        cells, fastest_mode = flat // mask.shape[1], series.modes / series.radius if series else 0
        points, normals, weights = self.field.side_quadrature(flat, fastest_mode)
        if ground:
            outgoing = self.field.in_cells(cells, points, normals) - self._known(points, normals)
        else:
            outgoing = self.field.expansion.evaluate(cells, points, normals)
        used = weights > 0
        return _BoundaryTraces(points[used], normals[used], weights[used], outgoing[:, used])

    @cached_property
    def _coefficients(self) -> Array:
        """The Fourier coefficients ``u_m = ∮ u exp(−imθ) ds / 2πR`` of the outgoing field.

        They are those of the paper's eq. (85), in shape ``(2 modes + 1,)`` for
        ``m = −modes, …, modes``.
        """
        (center, radius, modes), boundary = (
            self._summed_series,
            self._mirrored(self._boundary_traces),
        )
        weighted = boundary.weights * boundary.traces[0] / (2 * np.pi * radius)
        local = np.zeros(2 * modes + 1, dtype=complex)
        # The points grow in number with the modes, so the whole table would be quadratic in them.
        for part in chunks(len(weighted), len(local)):
            local += weighted[part] @ fourier_modes(boundary.points[part] - center, modes).conj()
        return summed(self.field.geometry.comm, local)

    def continued(self, points: Array, normals: Array | None = None) -> Array:
        """Return the total field at points beyond the DtN circle, and NaN at other points.

        It is the sources' part plus ``Σ_m u_m exp(imθ) H_m(κr) / H_m(κR)``, with H the outgoing
        Hankel function and (r, θ) about the circle's centre. Between the DtN circle and a wider
        one, the fundamental solutions are summed instead.

        Args:
            points: Complex points, ``(n,)``.
            normals: The direction of a derivative at each point, ``(n,)``.

        Returns:
            An array of shape ``(1, n)`` without normals, and ``(2, n)`` with them.
        """
        result = np.full((1 if normals is None else 2, len(points)), complex(np.nan, np.nan))
        _, (k, _), series, ground = self.exterior_region
        if series is None:
            return result
        (center, radius, modes), i = self._summed_series, self.field.i
        coefficients = self._coefficients
        beyond = np.abs(points - center) >= radius * (1 - _ON_CIRCLE)
        if ground:
            beyond &= ground.opens(points - center)
        if self._unbounded:
            between = ~beyond & (np.abs(points - center) >= series.radius * (1 - _ON_CIRCLE))
            asked = points[between], None if normals is None else normals[between]
            result[:, between] = self._known(*asked) + self._unbounded(*asked)
        r = np.abs(points[beyond] - center)
        direction = (points[beyond] - center) / r

        # The quotient H_m(κr) / H_m(κR) is built up order by order, from ratios that cannot
        # overflow.
        radial = hankel.outgoing(0, k * r, i, scaled=True) * np.exp(-i * k * (r - radius))
        radial /= hankel.outgoing(0, k * radius, i, scaled=True)
        u, u_r, u_theta = np.zeros((3, len(r)), dtype=complex)
        angular = np.ones_like(direction)
        ratios = zip(hankel.ratios(k * r, i), hankel.ratios(k * radius, i), strict=True)
        for m, (ratio, ratio_on_circle) in zip(range(modes + 1), ratios, strict=False):
            plus = radial * coefficients[modes + m] * angular
            minus = radial * coefficients[modes - m] * angular.conj() * (m > 0)
            u += plus + minus
            u_r += (m / r - k * ratio) * (plus + minus)
            u_theta += 1j * m * (plus - minus)
            radial, angular = radial * ratio / ratio_on_circle, angular * direction

        along = None if normals is None else normals[beyond]
        result[:, beyond] = self._known(points[beyond], along)
        result[0, beyond] += u
        if along is not None:
            polar = along * direction.conj()
            result[1, beyond] += polar.real * u_r + polar.imag * u_theta / r
        return result

    def is_whole(self) -> bool:
        """Return whether the sides close round the mesh, by themselves or with their images."""
        sides, (mask, _, _, ground) = self.field.geometry.sides, self.exterior_region
        ends = mask.astype(int) - np.roll(mask, 1, axis=1)
        return bool(ground) or not sides.comm.allreduce(
            np.count_nonzero(sides.sum_at_vertices(ends))
        )

    def _less_incident(self) -> tuple[_BoundaryTraces, _BoundaryTraces]:
        """Return the boundary twice: with the total field's traces, and with the scattered's."""
        boundary = self._boundary_traces
        total = boundary.traces + self._known(boundary.points, boundary.normals)
        scattered = total - self.incident(boundary.points, boundary.normals)
        return boundary._replace(traces=total), boundary._replace(traces=scattered)

    def fluxes(self) -> Array:
        """Return ``∫ Im(conj(u) ∂n u) ds`` for the total and the scattered field, and ``∫ ds``."""
        total, scattered = self._less_incident()
        integrals = [
            (u.conj() * du_dn).imag @ total.weights for u, du_dn in (total[3], scattered[3])
        ]
        return summed(self.field.geometry.comm, np.array([*integrals, total.weights.sum()]))

    def far_field(self, angles: Array) -> Array:
        """Return the far-field pattern, from Green's representation in the limit of large distance.

        With d the unit vector at the angle θ, and u the scattered field on the radiation boundary,

            F(θ) = exp(−iπ/4) / √(8πκ) ∮ (iκ d·n u − ∂n u) exp(iκ d·y) ds(y).

        Under ``exp(−iωt)``, i changes sign. The angles and the result have shape ``(n,)``.
        """
        boundary, k = self._mirrored(self._less_incident()[1]), self.exterior_region.material[0]
        u, du_dn = boundary.traces
        i, local = self.field.i, np.empty(len(angles), dtype=complex)
        for part in chunks(len(angles), len(u)):
            towards = np.exp(-1j * angles[part, None])
            density = i * k * (towards * boundary.normals).real * u - du_dn
            local[part] = (
                density * np.exp(i * k * (towards * boundary.points).real)
            ) @ boundary.weights
        factor = np.exp(-i * np.pi / 4) / np.sqrt(8 * np.pi * k)
        return factor * summed(self.field.geometry.comm, local)
