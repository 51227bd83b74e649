"""Lagrange elements and users' forms as one local space.

Its unknowns x are those that DOLFINx's matrices K act on. On each coupling interface it prescribes
one trace to the Trefftz subdomains, as the coefficients ``z = D x`` of some modes. They return the
moments y of the other trace against those modes, which enter its weak form:

    K x + Cᵀ y = f.

K alone is never factorised, so its resonances do no harm.
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dolfinx_pwdg.forms.lagrange.body import Body
from dolfinx_pwdg.forms.lagrange.interface import CouplingInterface
from dolfinx_pwdg.forms.lagrange.region import CondensedRegion
from dolfinx_pwdg.forms.lagrange.system import Part
from dolfinx_pwdg.forms.subdomains.terms import ResidualTerm
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.spaces.local_space import LocalSpace, TraceFunctional
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, as_rows, groups, product

# A Gauss rule for the moments spans at most this many distances from the nearest singularity of
# the integrand, and that many radians. `GAUSS_POINTS_OF_WAVE` points then reach roundoff.
_CLEARANCES = 1.5
_RADIANS = 10.0


class Bodies(NamedTuple):
    """The users' forms that meet Trefftz subdomains, and those that meet Lagrange elements."""

    beside_trefftz: list[Body]
    beside_lagrange: list[Body]


class LagrangeSpace(LocalSpace):
    """All that DOLFINx assembles for one problem. Making one is collective.

    Args:
        region: The Lagrange elements on the problem's own cells, if there are any.
        bodies: The users' forms.
        interfaces: The coupling interface of the region, and then of each body that has one.
        cases: The number of sets of sources.

    Attributes:
        parts: The matrix K and the prescribed values of each assembled part in turn.
        to_modes, from_modes: D and C for all of its unknowns, ``(modes, count)``.
        loads: f, ``(count, k)``.
        spans: Where the unknowns of each body are among those.
    """

    name: ClassVar[str] = "Lagrange elements"

    def __init__(
        self,
        region: CondensedRegion | None,
        bodies: Bodies,
        interfaces: Sequence[CouplingInterface],
        cases: int,
    ) -> None:
        self._region, self._interfaces = region, interfaces
        parts: list[Part] = []
        self.spans: dict[Body, slice] = {}
        if region:
            self._to_dubiner = region.to_dubiner
            parts.append(region.part)
            for body in bodies.beside_lagrange:
                self.spans[body] = slice(first := len(parts[0].fixed), first + len(body.part.fixed))
                parts[0] = body.coupled_to(parts[0], region.contact)
        for body in bodies.beside_trefftz:
            first = sum(len(part.fixed) for part in parts)
            self.spans[body] = slice(first, first + len(body.part.fixed))
            parts.append(body.part._replace(loads=body.part.loads.repeat(cases, axis=1)))
        self.parts = parts
        self.to_modes = sparse.block_diag([part.to_modes for part in parts], format="csr")
        self.from_modes = sparse.block_diag([part.from_modes for part in parts], format="csr")
        self.loads = np.concatenate([part.loads for part in parts])
        self.count = len(self.loads)

    def traces(self, functional: TraceFunctional) -> sparse.csr_array:
        """Return the sparse matrix ``(m, count)`` of the prescribed trace, on coupling interfaces.

        Where the flux is prescribed, the functional's ``of_derivative`` is the factor of that.
        """
        return self._modes(functional) @ self.to_modes

    def apply(self, functional: TraceFunctional, coefficients: Array) -> Array:
        """Return `traces` times coefficients ``(count, k)``."""
        return self._modes(functional) @ (self.to_modes @ coefficients)

    def _modes(self, functional: TraceFunctional) -> sparse.csr_array:
        arcs, t, blocks = functional.arcs, functional.parameters, []
        for interface in self._interfaces:
            at = np.flatnonzero(np.isin(arcs, interface.intervals.arcs))
            factors = functional.of_derivative if interface.prescribes_flux else functional.of_value
            spread = sparse.diags_array(factors, format="csc")[:, at]
            blocks.append(spread @ sparse.csr_array(interface.modes(arcs[at], t[at])))
        return sparse.hstack(blocks, format="csr")

    def prescribed_modes(self, x: Array) -> list[Array]:
        """Return the coefficients z of each coupling interface, for unknowns ``(count, k)``."""
        return np.split(self.to_modes @ x, np.cumsum([own.count for own in self._interfaces])[:-1])

    def condensed(self, on_cells: Array) -> Array:
        """Condense loads ``(n, b, k)`` on the region's cells into loads ``(count, k)``."""
        assert self._region
        loads, shared = np.zeros_like(self.loads), self._region.condense(on_cells)
        loads[: len(shared)] = shared
        return loads

    def in_cells(self, x: Array, on_cells: Array | None = None) -> Array:
        """Return Dubiner's coefficients ``(n, b, k)`` on the region's cells, given their loads."""
        assert self._region
        return product(self._to_dubiner, self._region.values(x, on_cells))


def moment_terms(
    interfaces: Sequence[CouplingInterface],
    partition: Partition,
    spaces: Sequence[LocalSpace],
    sources: Array,
) -> Iterator[ResidualTerm]:
    """Yield the terms of the moments y, whose rows are the modes of all interfaces in turn.

    Args:
        interfaces: The coupling interfaces.
        partition: The subdomains.
        spaces: The space of each subdomain.
        sources: The positions of the point sources, near which the Gauss points must crowd.
    """
    skeleton, first = partition.boundary, 0
    for interface in interfaces:
        for own in groups(subdomains := partition.of_arcs[interface.intervals.arcs]):
            subdomain = subdomains[own[0]]
            singular = np.append(spaces[subdomain].singular_points, sources)
            intervals = _graded(partition, interface.intervals.take(own), subdomain, singular)
            arcs, t, weights = intervals.quadrature(skeleton, interface.order)
            factors = np.zeros((2, len(t)), dtype=complex)
            if interface.prescribes_flux:
                factors[0] = weights
            else:
                factors[1] = weights / partition.densities[subdomain]
            points, normals = (
                f(arcs, t[:, None])[:, 0] for f in (skeleton.points, skeleton.normals)
            )
            functional = TraceFunctional(points, normals, factors[0], factors[1], arcs, t)
            rows = first + np.arange(interface.count)
            yield ResidualTerm(subdomain, rows, functional, interface.modes(arcs, t).T)
        first += interface.count


def _graded(
    partition: Partition, intervals: Intervals, subdomain: int, singular: Array
) -> Intervals:
    """Halve some intervals until each is short beside the wave and beside these singular points."""
    skeleton, tree, found = partition.boundary, KDTree(as_rows(singular)), []
    longest = _RADIANS / abs(partition.wavenumbers[subdomain])
    for _ in range(45):  # Beyond that many halvings, an interval is at roundoff.
        points = skeleton.points(intervals.arcs, intervals.at(np.linspace(0, 1, 5)))
        clearances = tree.query(as_rows(points))[0].reshape(points.shape).min(axis=1)
        lengths = skeleton.lengths[intervals.arcs] * intervals.widths
        long = lengths > np.minimum(_CLEARANCES * clearances, longest)
        found.append(intervals.take(~long))
        if not long.any():
            break
        intervals = intervals.take(long).split(np.full(long.sum(), 2))
    return Intervals.join(found)
