"""This module chooses the mesh and the numbers of plane waves with which to meet a tolerance.

Each cell aims at a number of digits, which `wave_counts` turns into a number of waves. The first
plan follows from the geometry, and each later one from the error estimate of the solve before. The
constants are heuristics, except where a comment gives a derivation or a measurement.
"""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.geometry.refine import GRADING, grade, refine
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.refinement.cells.estimate import CellEstimate, estimate_error
from dolfinx_pwdg.refinement.cells.first_mesh import data_orders, resolve_data, resolve_details
from dolfinx_pwdg.refinement.corners import WEAK, singular_exponents
from dolfinx_pwdg.refinement.data_features import DataFeatures, find_features
from dolfinx_pwdg.refinement.guided_waves import (
    GuidedWaves,
    find_guided_waves,
    interface_amplifications,
)
from dolfinx_pwdg.refinement.resolution import (
    cell_kh,
    equidistribution_level,
    equispaced_space,
    require_size,
    resolvable_mesh,
    scatterer_turning,
    wave_counts,
)
from dolfinx_pwdg.refinement.run import Attempt, Run
from dolfinx_pwdg.solution.solution import solutions
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import count, largest
from dolfinx_pwdg.tools.reporting import fall_back

# One step aims to reduce the error by at most this factor, since residuals much smaller than the
# largest may be only its pollution.
_LARGEST_GAIN = 1e4
# A vertex counts as singular if it holds this fraction of the squared error of the cells round it.
_SINGULAR_SHARE = 0.4
# Static condensation is too inaccurate to measure an amplification above this.
_DELICATE = 1e4
# An amplification up to this is no sign of a resonance: away from resonances it is below 20.
_ORDINARY = 25.0
# An amplification up to this number over tol is no sign of one either: on a resonance it was above
# 4e-4 / tol in all trials.
_BLURRED = 1e-4
# A domain that is more than this many radians across can trap a wave.
_TRAPPING = 10.0
# Such a domain gets at least this many digits, whatever the tolerance. A poorer space damps the
# sharpest resonances so much that the estimate cannot detect them.
_DIGITS_TO_SEE_A_RESONANCE = 5.0
# However small tol is, an amplification beyond this is checked in a richer space.
_MOST_TRUSTED = 10 * _DELICATE
# The richer space that checks an amplification has this many more digits on every cell.
_RICHER = 3

# The first space aims at this many digits or more; below that, `wave_counts` is not yet accurate.
_FEWEST_DIGITS = 2
# A corner with an exponent below this has an unbounded gradient, so the first mesh is graded there.
_STRONG = 0.95
# The grading aims at this many digits fewer than tol, since corner cells hold little of the domain.
_SPARED_AT_CORNERS = 1.8
# Every cell aims at this many digits beyond tol, since the estimate includes a safety factor.
_MARGIN_DIGITS = 0.5

# A step aims at tol divided by this, so that one step is usually enough.
_OVERSHOOT = 3
# On a cell with κh below this, the field of a corner still behaves like its static power of r.
_STATIC = 10
# A cell is halved only if it has this fraction of the largest error; less may be only pollution.
_WORTH_HALVING = 0.03
# A cell has stopped converging if it gains less than this fraction of the digits that it was given.
_LEAST_RESPONSE = 0.3


@dataclass(frozen=True)
class CellPlan:
    """A mesh, and the number of digits that each cell's waves aim at. All methods are collective.

    Attributes:
        model: The problem on that mesh.
        digits: The aim of each owned cell, ``(cells,)``.
        expected: The error that each cell should fall below with the waves that it was last given,
            ``(cells,)``. It is infinite where the cell was split or needed no more.
        features: The jumps and the narrow pieces of the boundary data.
        guided: The guided waves that the mesh must resolve.
    """

    model: Model
    digits: Array
    expected: Array
    features: DataFeatures
    guided: GuidedWaves

    @classmethod
    def first(cls, model: Model, run: Run) -> "CellPlan":
        """Plan the first solve from the geometry and the data.

        Re-entrant corners are graded at once, since they are singular for most data.
        """
        cases, tol = run.cases, run.aim
        digits = max(-np.log10(tol), _FEWEST_DIGITS)
        features = find_features(model, boundary_of(model), tol, cases)
        guided = find_guided_waves(model, cases, tol)
        model = resolvable_mesh(resolve_details(model), cases, digits)
        while count(model.comm, coarse := guided.unresolved(model.geometry.sides)):
            model = model.on(refine(model.geometry, coarse, quarter=True))
        model, jumps = resolve_data(model, features), features.jumps
        sides, exponents = model.geometry.sides, singular_exponents(model, jumps)
        kh = cell_kh(model)
        cells, largest_kh = model.comm.allreduce(len(exponents)), largest(model.comm, kh)
        sizes = np.broadcast_to(np.log10(kh)[:, None], exponents.shape)
        sizes = sides.sum_at_vertices(sizes) / sides.sum_at_vertices(np.ones(sizes.shape))
        strong = np.where(exponents < _STRONG, exponents, np.inf)
        # The error of a corner propagates further from wide cells, so add log κh digits, up to 1.
        at_corners = digits - _SPARED_AT_CORNERS + np.minimum(sizes, 1)
        if count(model.comm, layers := _layers(at_corners, strong)):
            model = model.on(grade(model.geometry, layers))
            exponents = singular_exponents(model, jumps)
        if largest(model.comm, np.abs(model.wavenumbers)) * extent(sides) > _TRAPPING or guided:
            digits = max(digits, _DIGITS_TO_SEE_A_RESONANCE)
        # Densities that nearly cancel amplify every error on their interface.
        digits += np.log10(largest(model.comm, interface_amplifications(model)))
        aims = _first_aims(model, digits, exponents, cells, largest_kh)
        return cls(model, aims, np.full(len(aims), np.inf), features, guided)

    def solve(self, run: Run, *, condense: bool = True) -> Attempt:
        """Solve with equispaced waves, and estimate the error."""
        require_size(space := equispaced_space(self.model, self.digits), run.size_limit)
        orders = data_orders(self.model, self.features)
        discretisation = Discretisation(
            self.model, space, run.cases, local_scale=True, least_orders=orders
        )
        try:
            coefficients, residual, solver = solve(
                discretisation, run.method, run.options, condense=condense
            )
            with closing(solver):
                estimate = estimate_error(
                    discretisation, run.method, coefficients, residual, solver, self.guided
                )
        except TooLargeError:
            raise
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{error} The wavenumber may be at a resonance of the domain."
            ) from None
        if solver.condensed and estimate.amplification > _DELICATE:
            fall_back(discretisation.comm, "the condensed LU", "plain LU", "a resonance is near")
            return self.solve(run, condense=False)
        return Attempt(
            solutions(discretisation, coefficients, residual),
            estimate.error,
            estimate.amplification,
            trusted=float(np.clip(_BLURRED / run.aim, _ORDINARY, _MOST_TRUSTED)),
            worst=estimate.worst,
            improved=partial(self.improved, estimate, discretisation.traces.ranks, run.aim),
            richer=partial(replace, self, digits=self.digits + _RICHER),
            idle=["direct=True has no effect, since it concerns fundamental solutions alone."]
            * run.direct,
        )

    def improved(self, estimate: CellEstimate, ranks: Array, tol: float) -> "CellPlan":
        """Return a plan that gives each cell the digits it lacks, by grading, halving or waves.

        Args:
            estimate: The error estimate of the solve with this plan.
            ranks: The number of basis functions that each cell retained, ``(cells,)``.
            tol: The relative L2 error to aim at.
        """
        comm, sides = self.model.comm, self.model.geometry.sides
        kh, exponents = cell_kh(self.model), singular_exponents(self.model, self.features.jumps)
        # Share the pollution among the corners. A singular corner of a small cell causes more of it
        # than its local error suggests.
        smallness = np.minimum(kh / _STATIC, 1)[:, None]
        at_corners = estimate.at_corners * smallness ** (2 * np.minimum(exponents, 1) - 2)
        at_corners *= estimate.pollution / comm.allreduce(float(at_corners.sum()))
        at_corners += estimate.at_corners
        at_corners *= estimate.error**2 / comm.allreduce(float(at_corners.sum()))
        squares = at_corners.sum(axis=1)
        allowed = equidistribution_level(
            comm, squares, max(tol / _OVERSHOOT, estimate.error / _LARGEST_GAIN) ** 2
        )

        def digits_lacking(squares: Array) -> Array:
            return np.log10(np.maximum(squares / allowed, 1)) / 2

        at_vertices = sides.sum_at_vertices(at_corners)
        around = sides.sum_at_vertices(np.broadcast_to(squares[:, None], at_corners.shape))
        singular = at_vertices > _SINGULAR_SHARE * around
        layers = _layers(digits_lacking(at_vertices) * singular, exponents)

        errors, lacking = np.sqrt(squares), digits_lacking(squares)
        graded, needy = (layers > 0).any(axis=1), lacking > 0
        # A cell that has already lost waves to roundoff gains nothing from more.
        stuck = (errors > self.expected) | (ranks < wave_counts(kh, self.digits))
        slow = needy & ~graded & stuck & (errors > _WORTH_HALVING * largest(comm, errors))
        split = slow | graded
        # Waves gain less than they aim at, so a cell asks for more than it lacks. The step is
        # capped, since the estimate of a poor solution is rough.
        by_waves = np.minimum(1.5 * lacking + 0.8, 6)
        # A split cell gains by its smaller size, so it gets at most half a digit more.
        more = np.where(split, np.minimum(lacking, 1) / 2, by_waves)
        expected = np.where(needy & ~split, errors * 10 ** (-_LEAST_RESPONSE * more), np.inf)
        return self._refined(layers, slow, self.digits + more * needy, expected)

    def _refined(self, layers: Array, halved: Array, digits: Array, expected: Array) -> "CellPlan":
        """Grade by ``layers`` and split the ``halved`` cells; children inherit the aims."""
        comm, domain = self.model.comm, self.model.geometry
        cell_data = {"digits": digits, "expected": expected, "halved": halved}
        if count(comm, layers):
            domain = grade(domain, layers, **cell_data)
            cell_data = dict(domain.sides.patch.cell_data)
        if count(comm, halved):
            domain = refine(domain, cell_data.pop("halved"), quarter=True, **cell_data)
            cell_data = dict(domain.sides.patch.cell_data)
        model = self.model if domain is self.model.geometry else self.model.on(domain)
        return replace(
            self, model=model, digits=cell_data["digits"], expected=cell_data["expected"]
        )


def _first_aims(
    model: Model, digits: float, exponents: Array, cells: int, largest_kh: float
) -> Array:
    """Return the digits ``(cells,)`` that each cell aims at in the first solve. Collective.

    The rule is a heuristic. A poor choice costs unknowns or a further solve, since the error
    estimate decides when to stop.

    Args:
        model: The problem on the graded mesh.
        digits: The number of digits that the solution should have.
        exponents: The `singular_exponents` at the corners of the cells, ``(cells, S)``.
        cells: The number of cells on all ranks, before grading.
        largest_kh: The largest κh of a cell, before grading.
    """
    # Waves converge slowest on a curved scatterer, faster on cells that touch one or a sharp
    # corner at a vertex, and fastest elsewhere.
    kh, curved = cell_kh(model), scatterer_turning(model) > 0
    near = model.geometry.sides.sum_at_vertices(curved | (exponents < WEAK)).any(axis=1)
    elsewhere = digits / 5 if count(model.comm, near) else 0
    extra = np.select([curved.any(axis=1), near], [1 + digits / 2, 1 + digits / 4], elsewhere)
    # A wide cell away from all scatterers does better than it aims to.
    spare = np.where(near, 0, np.minimum(kh / 8, 2.5))
    # On a mesh of many cells with small κh, each wave gains more digits, so a fraction of the aim
    # is enough. A cell much smaller than the largest is there for a detail, and keeps all of it.
    ordinary = ~near & (kh > largest_kh / 3)
    share = np.where(ordinary, np.clip((60 / cells) ** 0.3 + largest_kh / 20, 0.45, 1), 1)
    least = np.where(share < 1, _FEWEST_DIGITS, 1)
    return np.maximum(share * (digits + _MARGIN_DIGITS + extra - spare), least)


def _layers(digits: Array, exponents: Array) -> Array:
    """Return the numbers of layers of grading that gain ``digits`` at singularities ``r^ν``.

    The L2 error is taken to fall as ``h^(ν + min(ν, 1))``, where the second term comes from the
    dual solution. Each layer multiplies h by `GRADING`. The arrays have the shape ``(cells, S)``.
    """
    rates = (exponents + np.minimum(exponents, 1)) * -np.log10(GRADING)
    return np.ceil(np.maximum(digits, 0) / rates).astype(int)
