"""The residual on the outline of the elements, and its data.

Each point carries one residual, in the unit of the field. On a wall it is that of the condition's
weight table. On an interface, with primes for the element across and ``q = ∂n u / ρ``, it is

    (ξ' (u − u') + (q − q') / i) / (ξ + ξ'),

the jump of the trace that comes into the element; the opposite arc has the other one. The edge
scale ξ follows the spacing of the points where that is below a wavelength. A periodic side is
an interface to its partner, and an open one has the residual of `physics.radiation`.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.forms.subdomains.couplings import Coupling, through_modes, to_partners
from dolfinx_pwdg.physics.boundary import boundary_data
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.periodic import periodic_sides
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.physics.surface_waves import short_wave_amplification
from dolfinx_pwdg.spaces.fundamental.fast_sums import fast_sum
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.fundamental.layout import Samples
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, groups
from dolfinx_pwdg.tools.parallel import summed

# A flux that ripples from point to point drives a field of its size times half their spacing.
_RIPPLE = 2.0
# Such a flux radiates as dipoles do, by κ times its spacing; near a corner, by at least this.
_LEAST_FELT = 0.03


class Residual:
    """``R Φ c − g`` at some points; the same on every rank. Its methods are collective.

    The ``radiation`` are the model's opaque boundaries, truncated.

    Attributes:
        rows: For each element, the points at which its functions count.
        couplings: The terms that weigh traces at other points.
        wavenumbers: Of each element.
        holds_flux: Marks the points whose residual involves the flux.
        amplifications: The factor by which an interface amplifies a residual that ripples there.
        edge_scales: ξ at each point.
    """

    def __init__(
        self,
        model: Model,
        partition: Partition,
        samples: Samples,
        radiation: Sequence[RadiationBoundary] = (),
    ) -> None:
        self._model, self._partition, self._places = model, partition, samples.places
        self.wavenumbers, self.i, arcs = partition.wavenumbers, model.i, samples.places.arcs
        self._conditions = partition.conditions[arcs]
        # The element on either side, and the weights of u and ∂n u of each: (2, m) and (2, 2, m).
        self._elements = np.stack([partition.of_arcs[arcs], partition.across(arcs)])
        periodic = []
        for pair, side, at in periodic_sides(model.periodic, self._conditions):
            points = samples.places.points[at]
            facing = pair.partners(partition.boundary, partition.conditions, side, points)[0]
            self._elements[1, at] = partition.of_arcs[facing]
            periodic.append((at, facing, points + pair.shift(side), pair.factor(side, model.i)))
        k, rho = partition.wavenumbers[self._elements], partition.densities[self._elements]
        xi = Medium(k, rho, Flux(), model.i, _RIPPLE / samples.spacings).xi
        jumps = np.array([[xi[1], 1 / (model.i * rho[0])], [-xi[1], -1 / (model.i * rho[1])]])
        self._tables, self._scales = jumps / xi.sum(axis=0), np.zeros(len(arcs))
        for index, condition in enumerate(model.conditions):
            at = np.flatnonzero((self._conditions == index) & (not condition.pairing))
            beside = Medium(k[0, at], rho[0, at], Flux(), model.i, _RIPPLE / samples.spacings[at])
            of_value, of_flux, _ = np.broadcast_arrays(*condition.term(beside).trial, at)
            self._scales[at] = 1 / np.hypot(np.abs(of_value), np.abs(of_flux) * beside.xi)
            self._tables[0][:, at] = self._scales[at] * np.array([of_value, of_flux / rho[0, at]])
        self._elements[1, self._conditions >= 0] = -1

        self.couplings: list[Coupling] = []
        for at, facing, points, factor in periodic:
            normals, tables = samples.places.normals[at], factor * self._tables[1][:, at]
            self.couplings += to_partners(partition, at, facing, points, normals, tables)
        for boundary in radiation:
            own = np.flatnonzero(partition.boundary.gather(boundary.mask))
            at = np.flatnonzero(np.isin(arcs, own))
            # Modes that are dropped ripple, so they count as a flux on a wall does.
            shares = np.abs(k[0, at] / rho[0, at]) / xi[0, at]
            self._tables[0][:, at] = shares / 2, 1 / (2 * model.i * xi[0, at] * rho[0, at])
            self.couplings += through_modes(
                partition, boundary, own, at, samples.places, shares, model.i
            )
        self.edge_scales = xi[0]
        self._wavenumbers_beside, self._spacings = np.abs(k[0]), samples.spacings
        self.amplifications = short_wave_amplification(*rho)
        self.holds_flux = self._tables[0, 1] != 0

        sides, points = np.nonzero(self._elements >= 0)
        self.rows = [arcs[:0]] * len(partition)
        for own in groups(elements := self._elements[sides, points]):
            self.rows[elements[own[0]]] = np.sort(points[own])
        self._near_rows = list(self.rows)
        for coupling in self.couplings:
            self.rows[coupling.element] = np.union1d(self.rows[coupling.element], coupling.rows)

    def sensitivities(self, guided_rates: Array) -> Array:
        """Return the share of a random residual at each point that the field feels far off.

        It is less than 1 for a flux, unless that drives a guided wave of these decay rates.
        """
        radians = np.maximum(self._wavenumbers_beside, guided_rates) * self._spacings
        return np.where(self.holds_flux, np.clip(radians / _RIPPLE, _LEAST_FELT, 1), 1)

    def elements_at(self, rows: Array) -> Array:
        """The elements on either side of some points. Not collective."""
        return np.setdiff1d(self._elements[:, rows], -1)

    def feels(self, rows: Array, element: int) -> Array:
        """Marks those of some points at which an element's functions count. Not collective."""
        return (self._elements[:, rows] == element).any(axis=0)

    def functionals(
        self, rows: Array, element: int
    ) -> tuple[complex, complex, Array, Array, Array, Array]:
        """The arguments of `FundamentalSolutions.traces` for points that feel an element."""
        of_value, of_derivative = self._tables[
            (self._elements[1, rows] == element).astype(int), :, rows
        ].T
        points, normals = self._places.points[rows], self._places.normals[rows]
        return self.wavenumbers[element], self.i, points, of_value, of_derivative, normals

    def entries(self, rows: Array, element: int, poles: FundamentalSolutions) -> Array:
        """``R Φ`` for some functions of an element, at points that feel it. Not collective."""
        return poles.traces(*self.functionals(rows, element))

    def columns(self, element: int, poles: FundamentalSolutions) -> Array:
        """The same with the couplings, on all of its `rows`. Not collective."""
        rows, near = self.rows[element], self._near_rows[element]
        if not self.couplings:
            return self.entries(rows, element, poles)
        result = np.zeros((len(rows), poles.count), dtype=complex)
        result[np.searchsorted(rows, near)] = self.entries(near, element, poles)
        for term in (c for c in self.couplings if c.element == element):
            values = poles.traces(self.wavenumbers[element], self.i, *term.functional)
            result[np.searchsorted(rows, term.rows)] += term.mixed(values)
        return result

    def __call__(self, poles: list[FundamentalSolutions], coefficients: list[Array]) -> Array:
        """``R Φ c``, of shape ``(m, k)``."""
        comm = self._model.comm
        result = np.zeros((len(self._conditions), coefficients[0].shape[1]), dtype=complex)
        for element, rows in enumerate(self._near_rows):
            # Each rank takes a stretch of each outline, over which distant poles can be merged.
            at = np.array_split(rows, comm.size)[(comm.rank + element) % comm.size]
            result[at] += fast_sum(
                poles[element], coefficients[element], *self.functionals(at, element)
            )
        for term in self.couplings[comm.rank :: comm.size]:
            own = poles[term.element], coefficients[term.element], self.wavenumbers[term.element]
            result[term.rows] += term.mixed(fast_sum(*own, self.i, *term.functional))
        return summed(comm, result)

    def data(self, excitations: Sequence[Sequence[IncidentField]]) -> Array:
        """g, with one column for each set of free fields."""
        model, partition, places = self._model, self._partition, self._places
        data = np.zeros((len(self._conditions), len(excitations)), dtype=complex)
        for index, condition in enumerate(model.conditions):
            at = np.flatnonzero(self._conditions == index)
            if condition.drives and len(at):
                density = partition.densities[self._elements[0, at]]
                given = boundary_data(
                    model.comm, condition, places.points[at], places.normals[at], density
                )
                data[at] = (self._scales[at] * given)[:, None]

        # The free fields are known, so their residuals move to the data.
        for column, sources in enumerate(excitations):
            for source in sources:
                data[:, column] -= self._of_free_field(source)
        return data

    def _of_free_field(self, source: IncidentField) -> Array:
        """Its residual ``(m,)``. A radiating wall does not see it, unless it shuts it out."""
        partition, places, conditions = self._partition, self._places, self._model.conditions
        on_wall = ~np.array([*(c.radiating for c in conditions), False])[partition.conditions]
        unreached = (
            on_wall & False
            if source.unreached is None
            else partition.boundary.gather(source.unreached)
        )

        def holds(elements: Array | int, arcs: Array) -> Array:
            own = partition.wavenumbers[elements], partition.densities[elements]
            return source.enters_residual(*own, on_wall[arcs], unreached[arcs])

        result = np.zeros(len(places.arcs), dtype=complex)
        for elements, table in zip(self._elements, self._tables, strict=True):
            at = np.flatnonzero(holds(elements, places.arcs) & (elements >= 0))
            traces = source.traces(self.i, places.points[at], places.normals[at])
            result[at] += (table[:, at] * traces).sum(axis=0)
        for term in self.couplings:
            at, values = holds(term.element, term.arcs), np.zeros(len(term.arcs), dtype=complex)
            if not at.any():
                continue
            u, du_dn = source.traces(self.i, term.points[at], term.normals[at])
            values[at] = term.of_value[at] * u + term.of_derivative[at] * du_dn
            result[term.rows] += term.mixed(values)
        return result
