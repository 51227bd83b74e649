"""The field in the free space beyond a boundary: its Hankel series, and its far field."""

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

# A point within this share of the radius inside the DtN circle is on it, up to rounding.
_ON_CIRCLE = 1e-9
# Poles may come close to the DtN circle, so their series is taken on one that is wider by this
# share, or by that many decay lengths if that is less. It then holds to these many e-folds.
_WIDER, _DECAY_LENGTHS, _EFOLDS = 0.3, 2.0, 36.0


class ExteriorRegion(NamedTuple):
    """The sides ``(cells, S)`` beyond which lies one material, with any series and any ground."""

    mask: Array
    material: Material
    series: Series | None
    ground: Ground | None


class _BoundaryTraces(NamedTuple):
    """A quadrature rule ``(q,)`` on this rank's sides, with u and ∂n u of a field, ``(2, q)``."""

    points: Array
    normals: Array
    weights: Array
    traces: Array


@dataclass(frozen=True)
class FreeSpace:
    """What lies beyond a `ExteriorRegion`. Methods are collective unless they say otherwise.

    Attributes:
        incident: Gives the field of the sources, which the scattered one leaves out.
    """

    field: Field
    exterior_region: ExteriorRegion
    incident: Callable[[Array, Array | None], Array]

    def _known(self, points: Array, normals: Array | None) -> Array:
        """The part of the field that need not be outgoing. Not collective."""
        if self.exterior_region.ground:
            return self.field.entering(self.exterior_region.ground, points, normals)
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for source in self.field.incident_fields:
            if (source.wavenumber, source.density) == self.exterior_region.material:
                total += source.traces(self.field.i, points, normals)
        return total

    def _mirrored(self, boundary: _BoundaryTraces) -> _BoundaryTraces:
        """With its images in the ground, which close it."""
        if self.exterior_region.ground is None:
            return boundary
        images = [
            (points, normals, boundary.weights, sign * boundary.traces)
            for sign, points, normals in self.exterior_region.ground.images(*boundary[:2])
        ]
        return _BoundaryTraces(*(np.concatenate(a, axis=-1) for a in zip(*images, strict=True)))

    @cached_property
    def _unbounded(self) -> Callable[[Array, Array | None], Array] | None:
        """The outgoing part beyond the DtN circle, if an element runs on there. Not collective."""
        return self.field.expansion.beyond_circle()

    @cached_property
    def _summed_series(self) -> Series:
        """The series that is summed: that of the DtN circle, or of a wider one."""
        assert self.exterior_region.series is not None
        if not self._unbounded:
            return self.exterior_region.series
        (center, radius, _), k = self.exterior_region.series, self.exterior_region.material[0]
        ratio = 1 + _WIDER / max(1, _WIDER * abs(k.imag) * radius / _DECAY_LENGTHS)
        return Series(center, ratio * radius, proxy_count(k, ratio * radius, ratio, _EFOLDS) // 2)

    @cached_property
    def _boundary_traces(self) -> _BoundaryTraces:
        """Quadrature on the radiating sides or the wider circle, with the outgoing traces."""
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
        """``u_m = ∮ u exp(−imθ) ds / 2πR`` of the outgoing part, as in the paper's eq. (85).

        The shape is ``(2 modes + 1,)``, for ``m = −modes, …, modes``.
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
        """The total field at points beyond the DtN circle, like `Field.at`; NaN elsewhere.

        It is the known part plus ``Σ_m u_m exp(imθ) H_m(κr) / H_m(κR)``, with H the outgoing
        Hankel function and (r, θ) about the circle's centre. Points and normals have shape
        ``(n,)``, and the result ``(1 or 2, n)``. Within a wider circle, the poles are summed.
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

        # H_m(κr) / H_m(κR), built up order by order from ratios that cannot overflow.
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
        """Whether its sides close round the mesh, by themselves or with their images."""
        sides, (mask, _, _, ground) = self.field.geometry.sides, self.exterior_region
        ends = mask.astype(int) - np.roll(mask, 1, axis=1)
        return bool(ground) or not sides.comm.allreduce(
            np.count_nonzero(sides.sum_at_vertices(ends))
        )

    def _less_incident(self) -> tuple[_BoundaryTraces, _BoundaryTraces]:
        """The boundary with the traces of the total field, and with those of the scattered one."""
        boundary = self._boundary_traces
        total = boundary.traces + self._known(boundary.points, boundary.normals)
        scattered = total - self.incident(boundary.points, boundary.normals)
        return boundary._replace(traces=total), boundary._replace(traces=scattered)

    def inflows(self) -> Array:
        """``∫ Im(conj u ∂n u) ds`` of the total and of the scattered field, and ``∫ ds``."""
        total, scattered = self._less_incident()
        inward = [(u.conj() * du_dn).imag @ total.weights for u, du_dn in (total[3], scattered[3])]
        return summed(self.field.geometry.comm, np.array([*inward, total.weights.sum()]))

    def far_field(self, angles: Array) -> Array:
        """Green's representation of the scattered field, in the limit of large distance.

        With d the unit vector at the angle θ, and u the scattered field on the radiating boundary,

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
