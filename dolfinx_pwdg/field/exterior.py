"""The field beyond the mesh: the Hankel series, the far field, and the cross-sections."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.arrays import Array, chunks
from dolfinx_pwdg.basis.pole_sums import proxy_count
from dolfinx_pwdg.field.absorption import lost_in_materials
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.pole_expansion import PoleExpansion
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.physics import hankel
from dolfinx_pwdg.physics.dtn_circle import fourier_modes
from dolfinx_pwdg.physics.materials import Material
from dolfinx_pwdg.physics.radiation import Series
from dolfinx_pwdg.physics.sources import PlaneWave, Source, free_field

# Cross-sections come with a warning if the error of the solve is this share of the scattered field.
# Most of that error stays near the scatterer, so they are then still right to several digits.
_SWAMPED = 0.1
# A point within this share of the radius inside the DtN circle is on it, up to rounding.
_ON_CIRCLE = 1e-9
# The warning advises a tolerance this many times below the scattered field and the present error,
# but none that double precision cannot reach.
_ADVISED_MARGIN, _LEAST_TOLERANCE = 100, 1e-13
# Poles may come close to the DtN circle, so their series is taken on one that is wider by this
# share, or by that many decay lengths if that is less. It then holds to these many e-folds.
_WIDER, _DECAY_LENGTHS, _EFOLDS = 0.3, 2.0, 36.0


class CrossSections(NamedTuple):
    """Powers over the incident intensity. In the plane they are lengths.

    Attributes:
        scattering: For the power that the scattered field carries away.
        absorption: For the power that lossy materials and walls take.
        extinction: The sum of the two.
    """

    scattering: float
    absorption: float
    extinction: float


class _BoundaryTraces(NamedTuple):
    """A quadrature rule ``(q,)`` on this rank's radiating sides.

    ``outgoing``, of shape ``(2, q)``, holds u and ∂n u of the total field less the free fields.
    """

    points: Array
    normals: Array
    weights: Array
    outgoing: Array


@dataclass(frozen=True)
class Exterior:
    """What lies beyond the radiating boundary. Methods are collective unless they say otherwise.

    Attributes:
        sources: As the user gave them.
        radiating: Marks the sides with a DtN or Absorbing condition.
        material: The one beyond them, if there is exactly one.
        series: For a DtN circle; ``radiating`` then marks that circle alone.
        wall_loss: For one plane wave, gives the power that the walls take, if that is known.
    """

    field: Field
    sources: list[Source]
    radiating: Array
    material: Material | None
    series: Series | None
    wall_loss: Callable[[], float] | None = None

    def incident(self, points: Array, normals: Array | None = None) -> Array:
        """The sources' free field: in the exterior medium, or else in their own. Not collective."""
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for source in self.sources:
            own = next(h for h in self.field.free_fields if h.source == source)
            wavenumber = self.material[0] if self.material else own.wavenumber
            total += free_field(source, wavenumber, self.field.i, points, normals)
        return total

    def _free_fields(self, points: Array, normals: Array | None) -> Array:
        """The free fields of the exterior medium."""
        total = np.zeros((1 if normals is None else 2, *points.shape), dtype=complex)
        for source in self.field.free_fields:
            if (source.wavenumber, source.density) == self.material:
                total += source.traces(self.field.i, points, normals)
        return total

    @cached_property
    def _unbounded(self) -> Callable[[Array, Array | None], Array] | None:
        """The outgoing part beyond the DtN circle, if an element runs on there. Not collective."""
        expansion = self.field.expansion
        if isinstance(expansion, PoleExpansion) and expansion.unbounded is not None:
            return partial(expansion.in_element, expansion.unbounded)
        return None

    @cached_property
    def _summed_series(self) -> Series:
        """The series that is summed: that of the DtN circle, or of a wider one."""
        assert self.series is not None and self.material is not None
        if not self._unbounded:
            return self.series
        (center, radius, _), k = self.series, self.material[0]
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
        flat = np.flatnonzero(self.radiating)
        cells = flat // self.radiating.shape[1]
        fastest_mode = self.series.modes / self.series.radius if self.series else 0
        points, normals, weights = self.field.side_quadrature(flat, fastest_mode)
        outgoing = self.field.expansion.evaluate(cells, points, normals)
        used = weights > 0
        return _BoundaryTraces(points[used], normals[used], weights[used], outgoing[:, used])

    @cached_property
    def _coefficients(self) -> Array:
        """``u_m = ∮ u exp(−imθ) ds / 2πR`` of the outgoing part, as in the paper's eq. (85).

        The shape is ``(2 modes + 1,)``, for ``m = −modes, …, modes``.
        """
        (center, radius, modes), boundary = self._summed_series, self._boundary_traces
        weighted = boundary.weights * boundary.outgoing[0] / (2 * np.pi * radius)
        local = np.zeros(2 * modes + 1, dtype=complex)
        # The points grow in number with the modes, so the whole table would be quadratic in them.
        for part in chunks(len(weighted), len(local)):
            local += weighted[part] @ fourier_modes(boundary.points[part] - center, modes).conj()
        return summed(self.field.geometry.comm, local)

    def continued(self, points: Array, normals: Array | None = None) -> Array:
        """The total field at points beyond the DtN circle, like `Field.at`; NaN elsewhere.

        It is the free fields plus ``Σ_m u_m exp(imθ) H_m(κr) / H_m(κR)``, with H the outgoing
        Hankel function and (r, θ) about the circle's centre. Points and normals have shape
        ``(n,)``, and the result ``(1 or 2, n)``. Within a wider circle, the poles are summed.
        """
        result = np.full((1 if normals is None else 2, len(points)), complex(np.nan, np.nan))
        if self.series is None or self.material is None:
            return result
        (center, radius, modes), k, i = self._summed_series, self.material[0], self.field.i
        coefficients = self._coefficients
        beyond = np.isfinite(points) & (np.abs(points - center) >= radius * (1 - _ON_CIRCLE))
        if self._unbounded:
            between = np.abs(points - center) >= self.series.radius * (1 - _ON_CIRCLE)
            between &= np.isfinite(points) & ~beyond
            asked = points[between], None if normals is None else normals[between]
            result[:, between] = self._free_fields(*asked) + self._unbounded(*asked)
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
        result[:, beyond] = self._free_fields(points[beyond], along)
        result[0, beyond] += u
        if along is not None:
            polar = along * direction.conj()
            result[1, beyond] += polar.real * u_r + polar.imag * u_theta / r
        return result

    def _closed_boundary(self, what: str) -> tuple[complex, _BoundaryTraces, Array, Array]:
        """The exterior wavenumber, the boundary, and the total and scattered fields' traces."""
        sides = self.field.geometry.sides
        ends = self.radiating.astype(int) - np.roll(self.radiating, 1, axis=1)
        loose_ends = np.count_nonzero(sides.sum_at_vertices(ends))
        if sides.comm.allreduce(loose_ends) or self.material is None:
            raise ValueError(
                f"The {what} needs a closed DtN or Absorbing boundary round the mesh, lined by "
                "one material."
            )
        boundary = self._boundary_traces
        total = boundary.outgoing + self._free_fields(boundary.points, boundary.normals)
        return (
            self.material[0],
            boundary,
            total,
            total - self.incident(boundary.points, boundary.normals),
        )

    def far_field(self, angles: Array) -> Array:
        """Green's representation of the scattered field, in the limit of large distance.

        With d the unit vector at the angle θ, and u the scattered field on the radiating boundary,

            F(θ) = exp(−iπ/4) / √(8πκ) ∮ (iκ d·n u − ∂n u) exp(iκ d·y) ds(y).

        Under ``exp(−iωt)``, i changes sign. The angles and the result have shape ``(n,)``.
        """
        k, boundary, _, (u, du_dn) = self._closed_boundary("far field")
        i, local = self.field.i, np.empty(len(angles), dtype=complex)
        for part in chunks(len(angles), len(u)):
            towards = np.exp(-1j * angles[part, None])
            density = i * k * (towards * boundary.normals).real * u - du_dn
            local[part] = (
                density * np.exp(i * k * (towards * boundary.points).real)
            ) @ boundary.weights
        factor = np.exp(-i * np.pi / 4) / np.sqrt(8 * np.pi * k)
        return factor * summed(self.field.geometry.comm, local)

    def cross_sections(self, error: float) -> CrossSections:
        """From the scattered power and the losses, given the field's relative ``error``.

        For a plane wave of amplitude a, ``scattering = ∓ ∮ Im(conj u_s ∂n u_s) ds / (κ |a|²)``,
        with the upper sign for ``exp(+iωt)``. The absorption is the power lost in walls and
        materials over the intensity ``κ |a|² / ρ``. If the walls' loss is not known, the net
        inflow of the total field stands for that power.
        """
        k, boundary, total, scattered = self._closed_boundary("cross-section")
        assert self.material is not None
        density, comm = self.material[1], self.field.geometry.comm
        if k.imag or density.imag or not is_one_plane_wave(self.sources):
            raise ValueError("Cross-sections need one PlaneWave in a lossless exterior medium.")
        inward = [(u.conj() * du_dn).imag @ boundary.weights for u, du_dn in (total, scattered)]
        net_inflow, scattered_in, length = summed(comm, np.array([*inward, boundary.weights.sum()]))
        intensity = k.real * abs(self.sources[0].amplitude) ** 2
        scattering = float(-self.field.i.imag * scattered_in / intensity)
        # The error of the field, times what it multiplies in the powers.
        uncertainty = error * np.sqrt(length * abs(scattering))
        swamped = uncertainty > _SWAMPED * abs(scattering)
        if self.wall_loss is None:
            absorption = float(self.field.i.imag * net_inflow / intensity)
            swamped |= error * length > _SWAMPED * abs(scattering + absorption)
        else:
            lost = self.wall_loss() + lost_in_materials(self.field, error)
            absorption = lost * density.real / intensity or 0.0  # never -0.0
        if swamped:
            relative_size = np.sqrt(abs(scattering) / length)
            advised = max(min(relative_size, error) / _ADVISED_MARGIN, _LEAST_TOLERANCE)
            warnings.warn(
                f"The scattered field is about {relative_size:.0e} of the incident one, so the "
                f"error of the solve, {error:.0e}, may swamp the cross-sections. Solve again with "
                f"tol={advised:.0e}.",
                stacklevel=4,
            )
        return CrossSections(scattering, absorption, scattering + absorption)


def is_one_plane_wave(sources: list[Source]) -> bool:
    """Whether these sources have cross-sections."""
    return len(sources) == 1 and isinstance(sources[0], PlaneWave)
