"""The terms of the residual at collocation points: the traces of one space, in some rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dolfinx_pwdg.forms.radiation import incoming, reflected, trace_scales
from dolfinx_pwdg.geometry.parametrisation import Places
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.geometry.rules import Rule, gauss_order
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.spaces.local_space import TraceFunctional
from dolfinx_pwdg.subdomains.partition import Partition
from dolfinx_pwdg.tools.arrays import Array, groups

# Fundamental solutions ripple from one source point to the next. This is half of the phase of that
# ripple between two collocation points, which is what `gauss_order` takes.
_RADIANS_PER_ROW = 2.0


class ResidualTerm(NamedTuple):
    """Adds ``mixing @ functional(u)`` to some rows, where u is the field of one local space.

    Attributes:
        space: The index of that space.
        rows: The rows, in rising order.
        functional: The traces that are taken, at the points of the rows or at others.
        mixing: The matrix from those points to the rows, or None if they correspond.
    """

    space: int
    rows: Array
    functional: TraceFunctional
    mixing: Any = None

    def mixed(self, values: Array) -> Array:
        """Return what values ``(points, k)`` of the functional add to the rows."""
        return values if self.mixing is None else self.mixing @ values


def radiation_terms(
    partition: Partition,
    boundary: RadiationBoundary,
    rows: Array,
    places: Places,
    shares: Array,
    i: complex,
) -> Iterator[ResidualTerm]:
    """Yield the nonlocal terms of a radiation boundary, one for each subdomain along it.

    Its rows hold ``shares × g_in`` already, where ``g_in, g_out = (q / iξ ± u) / 2`` are the traces
    that come in and go out. In the modes that are kept, that becomes ``g_in − S g_out``.

    Args:
        partition: The subdomains.
        boundary: The boundary, with the modes that are kept.
        rows: Its collocation points, among the ``places``.
        places: All collocation points.
        shares: The weight of the local residual in each of the rows.
        i: The imaginary unit, with the sign of the time convention.
    """
    skeleton = partition.boundary
    pieces = Intervals.between(
        skeleton, np.flatnonzero(skeleton.gather(boundary.mask)), boundary.knots
    )
    rates = np.maximum(np.abs(partition.wavenumbers).max(), boundary.top_wavenumber)
    # A coarser rule would take the ripple of the functions for low modes.
    ripples = np.bincount(places.arcs[rows], minlength=len(skeleton))
    phases = (rates * skeleton.lengths + _RADIANS_PER_ROW * ripples)[pieces.arcs] * pieces.widths
    rule = Rule.gauss(skeleton, pieces, gauss_order(phases, np.array(boundary.degree)))

    scales = trace_scales(partition.wavenumbers, partition.densities)
    analysis = boundary.modes(rule.points, rule.weights).conj().T
    beside = partition.of_arcs[places.arcs[rows]]
    modes = boundary.modes(places.points[rows], 1 / (2 * i * scales[0, beside]))
    completed = incoming(boundary, i).after((1 - shares)[:, None] * modes)
    syntheses = [a + b for a, b in zip(completed, reflected(boundary, i).after(modes), strict=True)]
    for own in groups(subdomains := partition.of_arcs[rule.arcs]):
        # Each point comes twice: for the value, and then for the flux.
        subdomain, twice = subdomains[own[0]], np.tile(own, 2)
        of_value, of_derivative = np.diag(scales[:, subdomain]).repeat(len(own), axis=1)
        functional = TraceFunctional(
            rule.points[twice], rule.normals[twice], of_value, of_derivative, rule.arcs[twice]
        )
        mixing = np.hstack([synthesis @ analysis[:, own] for synthesis in syntheses])
        yield ResidualTerm(subdomain, rows, functional, mixing)
