"""This module estimates the L2 error on Trefftz subdomains, from the residual r.

The residual is taken at the validation points, and the error is the field that it drives. The
*near* part of the error ripples as r does, and decays within a spacing of the points, so it is
summed directly. The rest, the *pollution*, is what r would drive if it were not nearly orthogonal
to the space. Moving r to the collocation points spoils that orthogonality about as much as their
coarseness does, so the solution for the moved r measures the pollution. Solutions for r with random
phases guard against a lucky cancellation, and show a resonance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.geometry.cellmap import map_reference
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.refinement.guided_waves import GuidedWaves
from dolfinx_pwdg.spaces.fundamental.layout import Samples
from dolfinx_pwdg.spaces.local_space import LocalSpace, TraceFunctional
from dolfinx_pwdg.subdomains.partition import LAGRANGE, Partition
from dolfinx_pwdg.tools.arrays import Array, groups, ranges
from dolfinx_pwdg.tools.parallel import summed

# Each rank samples its share of about this many points, which give a norm to about a tenth.
_NORM_POINTS = 200
# A subdomain gets at least this many of them, so that a small one with a large field is not missed.
_LEAST_NORM_POINTS = 12
# This many residuals with random phases are solved for, since one may be small by chance.
_RANDOM_PROBES = 3
# Random phases undo all of the orthogonality, so their response is several times the pollution.
_RANDOM_SHARE = 0.12
# The estimate is multiplied by this margin, with which `make hunt` finds no miss.
MARGIN = 1.7
# A sum of fundamental solutions has this relative error, which no residual shows and a resonance
# amplifies.
_ROUNDOFF = 3e-15
# Any large unrelated numbers turn the place of a cell into three draws that look random.
_SCRAMBLE = np.array([7919.3 + 6113.7j, -9341.1 + 5227.9j, 4463.7 - 8837.3j]) * np.pi
# Steps of the powers of the plastic number spread any number of points evenly over a square.
_EVEN_STEPS = 1.324717957244746 ** np.array([-1.0, -2.0])


class Norms:
    """L2 norms on the Trefftz subdomains by Monte Carlo, to about a tenth. All is collective.

    Args:
        model: The problem.
        partition: Its subdomains.
        spaces: The space of each.
        validation: The validation points.
        guided: The guided waves, whose thin layers get samples of their own.

    Attributes:
        area: The area of those subdomains.
        guided_rates: The decay rate of the guided wave at each validation point.
    """

    def __init__(
        self,
        model: Model,
        partition: Partition,
        spaces: Sequence[LocalSpace],
        validation: Samples,
        guided: GuidedWaves,
    ) -> None:
        self._model, self._partition = model, partition
        sides, comm, of_cells = model.geometry.sides, model.comm, partition.of_cells
        offsets = sides.boundary_points - sides.centers[:, None]
        areas = np.abs((offsets.conj() * np.roll(offsets, -1, axis=1)).imag.sum(axis=1)) / 2
        areas *= partition.kinds[of_cells] != LAGRANGE
        totals = summed(comm, np.bincount(of_cells, areas, len(partition)).astype(float))
        self.area = float(totals.sum())

        # A cell's samples follow from where it is, so they are the same on any number of ranks.
        wanted = np.maximum(_NORM_POINTS * totals / self.area, _LEAST_NORM_POINTS)
        spots = sides.centers / sides.lengths.max(axis=1)
        draws = (spots[:, None] * _SCRAMBLE).real % 1
        counts = (
            wanted[of_cells] * areas / np.maximum(totals[of_cells], 1e-300) + draws[:, 0]
        ).astype(int)
        cells = np.repeat(np.arange(len(counts)), counts)
        reference = ((draws[cells, 1:] + ranges(counts)[:, None] * _EVEN_STEPS) % 1).view(complex)
        beyond = (reference.real + reference.imag > 1) & (sides.corners.shape[1] == 3)
        reference[beyond] = 1 + 1j - reference[beyond]
        points = map_reference(sides.patch, cells, reference)[:, 0]
        weights = totals / np.maximum(
            summed(comm, np.bincount(of_cells[cells], minlength=len(totals))), 1
        )
        self._samples = []
        for own in groups(of_cells[cells]):
            subdomain = of_cells[cells[own[0]]]
            values = spaces[subdomain].traces(TraceFunctional.values(points[own]))
            self._samples.append((subdomain, points[own], values, weights[subdomain]))

        # The samples in the cells would miss a guided wave, which keeps to a thin layer.
        self._layers, places = [], validation.places
        self.guided_rates = guided.decay_rates(places.points)
        thin = np.flatnonzero(self.guided_rates * self.area > validation.lengths.sum())
        chosen = np.random.default_rng(0).permutation(thin)[:_NORM_POINTS]
        for own in groups(subdomains := partition.of_arcs[places.arcs[chosen]]):
            subdomain, at = subdomains[own[0]], chosen[own]
            lengths = validation.lengths[at] * len(thin) / len(chosen)
            values = spaces[subdomain].traces(TraceFunctional.values(places.points[at]))
            self._layers.append((subdomain, values, lengths / (2 * self.guided_rates[at])))

    def in_layers(self, coefficients: list[Array]) -> tuple[Array, float]:
        """Return each column's norm in the layers of the guided waves, and the area of those."""
        squares = np.zeros(coefficients[0].shape[-1])
        for subdomain, values, areas in self._layers:
            squares += areas @ np.abs(values @ coefficients[subdomain]) ** 2
        return np.sqrt(squares), sum(areas.sum() for _, _, areas in self._layers)

    def squares(
        self, coefficients: list[Array], incident: Sequence[list[IncidentField]] = ()
    ) -> Array:
        """Return the squared norm of each column's field, with its incident fields if given."""
        partition, comm = self._partition, self._model.comm
        squares, largest = np.zeros((2, coefficients[0].shape[1]))
        for subdomain, points, functions, weight in self._samples:
            values = functions @ coefficients[subdomain]
            material = partition.wavenumbers[subdomain], partition.densities[subdomain]
            for column, sources in enumerate(incident):
                for source in sources:
                    if source.lives_in(*material):
                        values[:, column] += source.traces(self._model.i, points)[0]
            samples = weight * np.abs(values) ** 2
            squares, largest = (
                squares + samples.sum(axis=0),
                np.maximum(largest, samples.max(axis=0)),
            )
        if not incident:
            return summed(comm, squares)
        # One sample beside a point source could overstate a solution, and so hide its error.
        squares, largest = summed(comm, squares), np.max(comm.allgather(largest), axis=0)
        return np.maximum(squares - largest, squares / _NORM_POINTS)


@dataclass(frozen=True)
class TrefftzEstimate:
    """The error estimate on the Trefftz subdomains, for the worst of the cases.

    Attributes:
        shares: Each validation point's share of the squared relative L2 error, ``(m,)``.
        amplification: The root mean square of the field that a random residual drives, over that of
            the residual. It is about 1, except near a resonance.
    """

    shares: Array
    amplification: float

    @property
    def error(self) -> float:
        """The relative L2 error, with a margin."""
        return max(MARGIN * float(np.sqrt(self.shares.sum())), _ROUNDOFF * self.amplification)


def estimate_error(
    respond: Callable[[Array], tuple[list[Array], Array]],
    check: Residual,
    validation: Samples,
    norms: Norms,
    area: float,
    residuals: Array,
    data_size: float,
) -> TrefftzEstimate:
    """Estimate the error of the worst case from its residual. Collective.

    Args:
        respond: Takes data ``(m, j)`` at the collocation points to the coefficients of the fields
            that they drive, and to the L2 norms of those on the whole mesh.
        check: The residual at the validation points.
        validation: Those ``m`` points.
        norms: The norms on the Trefftz subdomains.
        area: The area of the whole mesh.
        residuals: The residual of each case there, ``(m, k)``, over the norm of its field.
        data_size: The largest datum, in the same unit.
    """
    worst = np.abs(residuals).max(axis=1)
    near = (worst * check.amplifications) ** 2 * validation.lengths * validation.spacings / 2
    drives = worst * check.sensitivities(norms.guided_rates)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(worst), _RANDOM_PROBES)))
    # One response may be small by chance, so r is also moved by one more point either way.
    largest = residuals[:, [np.linalg.norm(residuals, axis=0).argmax()]]
    moved = [residuals, *(largest[beside] for beside in validation.neighbours)]
    moved.append(_net_fluxes(check, validation, largest[:, 0])[:, None])
    moved.append(_mean_fluxes(check, validation, largest[:, 0])[:, None])
    fields, responses = respond(np.hstack([drives[:, None] * phases, *moved]))
    in_layers, layer_area = norms.in_layers(fields)
    responses = np.maximum(responses, in_layers)
    random = np.sqrt(np.mean(responses[:_RANDOM_PROBES] ** 2))
    pollution = responses[_RANDOM_PROBES:].max() ** 2 + (_RANDOM_SHARE * random) ** 2
    if not worst.any():
        return TrefftzEstimate(near, 0.0)
    weighted = (worst * validation.weights) ** 2
    # Where the fit fails, so does its response. What that hides is the product of two misfits.
    pollution += (weighted.max() / max(data_size, worst.max())) ** 2 * area
    amplification = random / np.sqrt(weighted.mean() * area)
    if layer_area:
        guided = np.mean(in_layers[:_RANDOM_PROBES] ** 2) / (weighted.mean() * layer_area)
        amplification = max(amplification, np.sqrt(guided))
    return TrefftzEstimate(near + pollution * weighted / weighted.sum(), float(amplification))


def _mean_fluxes(check: Residual, validation: Samples, residual: Array) -> Array:
    """Return the flux that a residual leaves on each loop, as a residual spread evenly round it.

    The fit weighs its points alike, however they crowd, so it does not balance this integral. Far
    below a wavelength the field feels little else.
    """
    lengths, loops = validation.lengths * check.holds_flux, validation.loops
    fluxes = np.zeros(loops.max() + 1, dtype=complex)
    np.add.at(fluxes, loops, residual * check.edge_scales * lengths)
    means = fluxes / np.maximum(np.bincount(loops, lengths), np.finfo(float).tiny)
    return means[loops] / check.edge_scales * check.holds_flux


def _net_fluxes(check: Residual, validation: Samples, residual: Array) -> Array:
    """Return a residual ``(m,)`` that stands for the net flux which is left at each corner.

    Inside a corner's innermost source point, a residual in the flux acts as a false point source.
    The true field responds to it but the fit cannot, so it is moved to where the layer begins.
    """
    fluxes = np.zeros(validation.corners.max() + 2, dtype=complex)
    np.add.at(
        fluxes,
        validation.corners,
        residual * check.edge_scales * validation.lengths * check.holds_flux,
    )
    leaving = validation.corners[validation.neighbours[0]]
    residuals = fluxes[leaving] / (check.edge_scales * validation.spacings)
    return np.where((leaving >= 0) & (leaving != validation.corners), residuals, 0)
