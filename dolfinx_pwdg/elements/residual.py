"""The residual on the outline of the elements, and its data.

Each point carries one residual, in the unit of the field. On a wall it is that of the condition's
weight table. On an interface, with primes for the element across and ``q = ∂n u / ρ``, it is

    (ξ' (u − u') + (q − q') / i) / (ξ + ξ'),

the jump of the trace that comes into the element; the opposite arc has the other one. The edge
scale ξ follows the spacing of the points where that is below a wavelength.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.arrays import Array, groups
from dolfinx_pwdg.basis.outgoing import Poles
from dolfinx_pwdg.basis.pole_sums import pole_sum
from dolfinx_pwdg.elements.layout import Samples
from dolfinx_pwdg.elements.partition import Partition
from dolfinx_pwdg.parallel import summed
from dolfinx_pwdg.physics.boundary import boundary_data
from dolfinx_pwdg.physics.conditions import Medium
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import FreeField
from dolfinx_pwdg.physics.tables import Flux

# A flux that ripples from point to point drives a field of its size times half their spacing.
_RIPPLE = 2.0
# Such a flux radiates as dipoles do, by κ times its spacing; near a corner, by at least this.
_LEAST_FELT = 0.03


class Residual:
    """``R Φ c − g`` at some points; the same on every rank. Its methods are collective.

    Attributes:
        rows: For each element, the points at which its functions count.
        wavenumbers: Of each element.
        holds_flux: Marks the points whose residual involves the flux.
        edge_scales: ξ at each point.
        sensitivities: How much of a random residual there is felt far off; less for a flux.
    """

    def __init__(self, model: Model, partition: Partition, samples: Samples) -> None:
        self._model, self._partition, self._places = model, partition, samples.places
        self.wavenumbers, self.i, arcs = partition.wavenumbers, model.i, samples.places.arcs
        self._conditions = partition.conditions[arcs]
        # The element on either side, and the weights of u and ∂n u of each: (2, m) and (2, 2, m).
        self._elements = np.stack([partition.of_arcs[arcs], partition.across(arcs)])
        k, rho = partition.wavenumbers[self._elements], partition.densities[self._elements]
        xi = Medium(k, rho, Flux(), model.i, _RIPPLE / samples.spacings).xi
        jumps = np.array([[xi[1], 1 / (model.i * rho[0])], [-xi[1], -1 / (model.i * rho[1])]])
        self._tables, self._scales = jumps / xi.sum(axis=0), np.zeros(len(arcs))
        for index, condition in enumerate(model.conditions):
            at = np.flatnonzero(self._conditions == index)
            beside = Medium(k[0, at], rho[0, at], Flux(), model.i, _RIPPLE / samples.spacings[at])
            of_value, of_flux, _ = np.broadcast_arrays(*condition.term(beside).trial, at)
            self._scales[at] = 1 / np.hypot(np.abs(of_value), np.abs(of_flux) * beside.xi)
            self._tables[0][:, at] = self._scales[at] * np.array([of_value, of_flux / rho[0, at]])
        self._elements[1, self._conditions >= 0] = -1
        self.edge_scales = xi[0]
        self.sensitivities = np.clip(np.abs(k[0]) * samples.spacings / _RIPPLE, _LEAST_FELT, 1)
        self.holds_flux = self._tables[0, 1] != 0
        self.sensitivities[~self.holds_flux] = 1

        sides, points = np.nonzero(self._elements >= 0)
        self.rows = [arcs[:0]] * len(partition)
        for own in groups(elements := self._elements[sides, points]):
            self.rows[elements[own[0]]] = np.sort(points[own])

    def elements_at(self, rows: Array) -> Array:
        """The elements on either side of some points. Not collective."""
        return np.setdiff1d(self._elements[:, rows], -1)

    def feels(self, rows: Array, element: int) -> Array:
        """Marks those of some points at which an element's functions count. Not collective."""
        return (self._elements[:, rows] == element).any(axis=0)

    def functionals(
        self, rows: Array, element: int
    ) -> tuple[complex, complex, Array, Array, Array, Array]:
        """The arguments of `Poles.traces` for points that feel an element."""
        of_value, of_derivative = self._tables[
            (self._elements[1, rows] == element).astype(int), :, rows
        ].T
        points, normals = self._places.points[rows], self._places.normals[rows]
        return self.wavenumbers[element], self.i, points, of_value, of_derivative, normals

    def entries(self, rows: Array, element: int, poles: Poles) -> Array:
        """``R Φ`` for some functions of an element, at points that feel it. Not collective."""
        return poles.traces(*self.functionals(rows, element))

    def __call__(self, poles: list[Poles], coefficients: list[Array]) -> Array:
        """``R Φ c``, of shape ``(m, k)``."""
        comm = self._model.comm
        result = np.zeros((len(self._conditions), coefficients[0].shape[1]), dtype=complex)
        for element, rows in enumerate(self.rows):
            # Each rank takes a stretch of each outline, over which distant poles can be merged.
            at = np.array_split(rows, comm.size)[(comm.rank + element) % comm.size]
            result[at] += pole_sum(
                poles[element], coefficients[element], *self.functionals(at, element)
            )
        return summed(comm, result)

    def data(self, excitations: Sequence[Sequence[FreeField]]) -> Array:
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

        # The free fields are known, so their residuals move to the data. A radiating wall does
        # not see them, unless it shuts them out.
        seen = ~np.array([*(c.radiating for c in model.conditions), False])[self._conditions]
        for column, sources in enumerate(excitations):
            for source in sources:
                hosts = np.append(
                    source.lives_in(partition.wavenumbers, partition.densities), False
                )
                shut_out = (
                    source.unreached is not None
                    and partition.outline.gather(source.unreached)[places.arcs]
                )
                for elements, table in zip(self._elements, self._tables, strict=True):
                    at = np.flatnonzero(hosts[elements] & (seen | shut_out))
                    traces = source.traces(model.i, places.points[at], places.normals[at])
                    data[at, column] -= (table[:, at] * traces).sum(axis=0)
        return data
