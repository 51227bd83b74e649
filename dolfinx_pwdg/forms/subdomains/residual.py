"""The residual ``R Φ c − g`` at collocation points on the boundaries of the subdomains.

Each point carries one residual, scaled to the unit of the field. On a wall it is that of the
condition. An interface has a point on each of its sides. With primes for the subdomain across and
``q = ∂n u / ρ``, such a point combines the two jumps into

    (ξ' (u − u') + (q − q') / i) / (ξ + ξ'),

which is the jump of the impedance trace that comes into its own subdomain. The edge scale ξ follows
the spacing of the points where that is below a wavelength. Beside Lagrange elements the point takes
the jump of u, and the weak form of those elements takes the jump of q.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.forms.subdomains.terms import ResidualTerm, radiation_terms
from dolfinx_pwdg.forms.trace_operator import (
    SkeletonPoints,
    boundary_values,
    flux_coefficients,
    known_traces,
)
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.physics.surface_waves import short_wave_amplification
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.fundamental.layout import Samples
from dolfinx_pwdg.spaces.local_space import LocalSpace, TraceFunctional
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.parallel import summed

# A flux that ripples from point to point drives a field of its size times half their spacing, so
# the edge scale is at least this number over the spacing.
_RIPPLE = 2.0
# Such a flux radiates as dipoles do, by κ times its spacing; near a corner, by at least this.
_LEAST_FELT = 0.03


class Residual:
    """The residual at some points; the same on every rank. Making one is collective.

    Space j is that of subdomain j. One more space, the last, stands for all that DOLFINx assembles.

    Args:
        model: The problem.
        partition: Its subdomains.
        samples: The ``m`` points.
        radiation: The partition's radiation boundaries, with the modes that are kept.

    Attributes:
        subdomains: The subdomain on whose boundary each point lies, in rising order.
        terms: For each space, the terms in which it takes part. The first is the local one.
        rows: For each space, the rows of all those terms.
        is_local: Whether every term takes its traces at the points of its rows.
        wavenumbers: κ of each subdomain.
        edge_scales: ξ at each point.
        holds_flux: Marks the points whose residual involves the flux.
        amplifications: The factor by which an interface amplifies a residual that ripples there.
    """

    def __init__(
        self,
        model: Model,
        partition: Partition,
        samples: Samples,
        radiation: Sequence[RadiationBoundary] = (),
    ) -> None:
        self._model, self._partition, self._samples = model, partition, samples
        self.wavenumbers, self.i, places = partition.wavenumbers, model.i, samples.places
        self._conditions = conditions = partition.conditions[places.arcs]
        self.subdomains, facing = partition.of_arcs[places.arcs], partition.across(places.arcs)
        periodic = []
        for pair, side, at in periodic_sides(model.periodic, conditions):
            arcs = pair.partners(partition.boundary, partition.conditions, side, places.points[at])[
                0
            ]
            facing[at] = partition.of_arcs[arcs]
            periodic.append((at, arcs, pair.shift(side), pair.factor(side, model.i)))
        both = np.stack([self.subdomains, facing])
        k, rho, resolutions = (
            self.wavenumbers[both],
            partition.densities[both],
            _RIPPLE / samples.spacings,
        )
        xi = Medium(k, rho, model.flux, model.i, resolutions).xi
        table = flux_coefficients(
            model, conditions, Medium(k[0], rho[0], model.flux, model.i, resolutions)
        )

        # One combination of the two residuals is kept at each point.
        of_value, of_flux = np.abs(table.own[:, 0].T)
        self._data_scales = 1 / np.hypot(of_value, of_flux * xi[0])
        impedance = np.array([xi[1], np.ones(len(facing)) / model.i]) / xi.sum(axis=0)
        two_sided = table.has_neighbour & ~partition.coupling[places.arcs]
        mix = np.where(two_sided, impedance, np.outer([1, 0], self._data_scales))
        own, other = (np.einsum("jm,mjt->tm", mix, t) for t in (table.own, table.neighbour))
        other[1] *= -1  # The neighbour's derivative is taken along this side's normal.
        foreign = np.array([*(c.foreign for c in model.conditions), False])[conditions]
        other[:, foreign] = -own[:, foreign]
        assembled = foreign | partition.coupling[places.arcs]
        own[1] /= rho[0]
        other[1] /= np.where(assembled, 1, rho[1])

        # The space on either side of each point, and the factors of its u and ∂n u.
        self._spaces = np.stack([self.subdomains, np.where(conditions < 0, facing, -1)])
        self._spaces[1, assembled] = len(partition)
        self._factors = np.stack([own, other])
        distant: list[ResidualTerm] = []
        for at, arcs, shift, factor in periodic:
            for same in groups(facing[at]):
                rows = at[same]
                functional = TraceFunctional(
                    places.points[rows] + shift,
                    places.normals[rows],
                    factor * other[0, rows],
                    factor * other[1, rows],
                    arcs[same],
                )
                distant.append(ResidualTerm(facing[rows[0]], rows, functional))
        for boundary in radiation:
            at = np.flatnonzero(partition.boundary.gather(boundary.mask)[places.arcs])
            # The modes that are dropped ripple, so they count as a flux on a wall does.
            shares = np.abs(k[0, at] / rho[0, at]) / xi[0, at]
            self._factors[0][:, at] = shares / 2, 1 / (2 * model.i * xi[0, at] * rho[0, at])
            distant += radiation_terms(partition, boundary, at, places, shares, model.i)

        self.edge_scales, self.is_local = xi[0], not distant
        self.holds_flux = self._factors[0, 1] != 0
        self.amplifications = short_wave_amplification(*rho)
        self.rows = [places.arcs[:0]] * (len(partition) + 1)
        sides, points = np.nonzero(self._spaces >= 0)
        for same in groups(spaces := self._spaces[sides, points]):
            self.rows[spaces[same[0]]] = np.sort(points[same])
        self.terms = [
            [ResidualTerm(space, rows, self._functional(rows, space))]
            for space, rows in enumerate(self.rows)
        ]
        for term in distant:
            self.terms[term.space].append(term)
            self.rows[term.space] = np.union1d(self.rows[term.space], term.rows)

    def _functional(self, rows: Array, space: int) -> TraceFunctional:
        """Return the local functional of a space, in rows that it takes part in."""
        places, across = self._samples.places, (self._spaces[1, rows] == space).astype(int)
        return TraceFunctional(
            places.points[rows],
            places.normals[rows],
            self._factors[across, 0, rows],
            self._factors[across, 1, rows],
            places.arcs[rows],
            self._samples.parameters[rows],
        )

    def sensitivities(self, guided_rates: Array) -> Array:
        """Return the share of a random residual at each point that the field feels far off.

        It is less than 1 for a flux, unless that drives a guided wave of these decay rates.
        """
        rates = np.maximum(np.abs(self.wavenumbers)[self.subdomains], guided_rates)
        shares = np.clip(rates * self._samples.spacings / _RIPPLE, _LEAST_FELT, 1)
        return np.where(self.holds_flux, shares, 1)

    def subdomains_at(self, rows: Array) -> Array:
        """Return the subdomains on either side of some points."""
        return np.setdiff1d(self._spaces[:, rows], -1)

    def feels(self, rows: Array, subdomain: int) -> Array:
        """Mark those of some points that lie on the boundary of a subdomain."""
        return (self._spaces[:, rows] == subdomain).any(axis=0)

    def functionals(
        self, rows: Array, subdomain: int
    ) -> tuple[complex, complex, Array, Array, Array, Array]:
        """Return the arguments of `FundamentalSolutions.traces`, for points on its boundary."""
        points, normals, of_value, of_derivative, *_ = self._functional(rows, subdomain)
        return self.wavenumbers[subdomain], self.i, points, of_value, of_derivative, normals

    def entries(self, rows: Array, subdomain: int, functions: FundamentalSolutions) -> Array:
        """Return the local part of ``R Φ`` for some functions, at points on their subdomain."""
        return functions.traces(*self.functionals(rows, subdomain))

    def columns(self, index: int, space: LocalSpace, first: int, stop: int) -> Array:
        """Return ``R Φ`` in all the `rows` of a space, for its functions from first up to stop."""
        rows, terms = self.rows[index], self.terms[index]
        if len(terms) == 1:
            return space.some_traces(terms[0].functional, first, stop)
        result = np.zeros((len(rows), stop - first), dtype=complex)
        for term in terms:
            values = space.some_traces(term.functional, first, stop)
            result[np.searchsorted(rows, term.rows)] += term.mixed(values)
        return result

    def __call__(self, spaces: Sequence[LocalSpace], coefficients: Sequence[Array]) -> Array:
        """Return ``R Φ c``, ``(m, k)``, for coefficients ``(count, k)`` of each. Collective."""
        comm = self._model.comm
        result = np.zeros((len(self._conditions), coefficients[0].shape[1]), dtype=complex)
        for index, (space, own) in enumerate(zip(spaces, coefficients, strict=True)):
            local, *distant = self.terms[index]
            # Each rank takes one stretch of each boundary, which suits fast summation.
            at = np.array_split(np.arange(len(local.rows)), comm.size)[
                (comm.rank + index) % comm.size
            ]
            if len(at):
                result[local.rows[at]] += space.apply(local.functional.take(at), own)
            for term in distant[comm.rank :: comm.size]:
                result[term.rows] += term.mixed(space.apply(term.functional, own))
        return summed(comm, result)

    def data(self, excitations: Sequence[Sequence[IncidentField]]) -> Array:
        """Return g, ``(m, k)``, with a column for each set of incident fields. Collective."""
        places = self._samples.places
        at = self._points(self.subdomains, places.arcs, places.points, places.normals)
        values = self._data_scales * boundary_values(self._model, at)
        data = values[:, None].repeat(len(excitations), axis=1)
        if not any(excitations):
            return data
        # Lagrange elements hold the total field, so no incident field is taken out of them.
        for spaces, factors in zip(self._spaces, self._factors, strict=True):
            rows = np.flatnonzero((spaces >= 0) & (spaces < len(self._partition)))
            at = self._points(
                spaces[rows], places.arcs[rows], places.points[rows], places.normals[rows]
            )
            known = known_traces(self._model, at, excitations)
            data[rows] -= np.einsum("tm,tmk->mk", factors[:, rows], known)
        for term in (term for terms in self.terms for term in terms[1:]):
            data[term.rows] -= self.known_part(term, excitations)
        return data

    def known_part(
        self, term: ResidualTerm, excitations: Sequence[Sequence[IncidentField]]
    ) -> Array:
        """Return what the incident fields of its subdomain add to a term's rows. Collective."""
        points, normals, of_value, of_derivative, arcs, _ = term.functional
        at = self._points(np.full(len(arcs), term.space), arcs, points, normals)
        u, du_dn = known_traces(self._model, at, excitations)
        return term.mixed(of_value[:, None] * u + of_derivative[:, None] * du_dn)

    def _points(
        self, subdomains: Array, arcs: Array, points: Array, normals: Array
    ) -> SkeletonPoints:
        partition = self._partition
        return SkeletonPoints(
            points,
            normals,
            partition.wavenumbers[subdomains],
            partition.densities[subdomains],
            partition.conditions[arcs],
            lambda marks: partition.boundary.gather(marks)[arcs],
        )
