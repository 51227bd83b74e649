"""The mesh and the orders of `solve(tol=...)`, and how they answer an error estimate."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.geometry.refine import GRADING, grade, refine
from dolfinx_pwdg.geometry.sides import extent
from dolfinx_pwdg.linalg.condensation import CondensedSolver
from dolfinx_pwdg.linalg.solve import solve
from dolfinx_pwdg.physics.model import Model, boundary_of
from dolfinx_pwdg.refinement.cells.estimate import Estimate, estimate_error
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

# Small residuals beside large ones may be their echo, so a step aims to gain only this much.
_LARGEST_GAIN = 1e4
# A vertex is graded if it holds this share of the error of the cells round it.
_SINGULAR_SHARE = 0.4
# From this amplification on, the condensed solver is too rough to measure it.
_DELICATE = 1e4
# Away from resonances the amplification is below 20. On one it was above 4e-4 / tol in all trials.
_ORDINARY, _BLURRED = 25.0, 1e-4
# A domain this many radians across can trap a wave. A space of fewer digits than this damps the
# sharpest resonances so much that nothing shows them, whatever the tolerance.
_TRAPPING, _DIGITS_TO_SEE_A_RESONANCE = 10.0, 5.0
# However small tol is, an amplification beyond this is checked in a richer space.
_MOST_TRUSTED = 10 * _DELICATE
# Whether an amplification is the problem's own shows in a space of these many digits more.
_RICHER = 3

# The first space. With fewer digits than this the error does not yet fall as `wave_counts` assumes.
_FEWEST_DIGITS = 2
# A corner whose exponent is below this has an unbounded gradient, so it is graded unasked.
_STRONG = 0.95
# Its cells hold little of the domain, so grading spares these digits; fewer, by log κh up to
# that many, where the cells are wavelengths wide and what leaves the corner travels.
_SPARED_AT_CORNERS, _MOST_FOR_SIZE = 1.8, 1
# Every cell aims this much beyond tol, since the estimate has a margin.
_MARGIN_DIGITS = 0.5
# A cell gets one digit more for so many asked: on a curved scatterer, at a vertex of one or of a
# sharp corner, and elsewhere if there is either. The first two get the last number besides.
_ON_CURVE, _BESIDE, _ELSEWHERE, _NEAR_DIGITS = 2, 4, 5, 1
# A wide cell in the open beats its aim, by a digit for these many radians, and at most that many.
_RADIANS_PER_SPARE_DIGIT, _MOST_SPARE_DIGITS = 8, 2.5
# A cell this many times smaller than the largest is there for a detail, and keeps its whole aim.
_DETAIL = 3
# Beyond these many cells, the share of its aim that a cell needs falls as that power of their
# number, to no less than the last. It is whole again once the largest has _WIDE radians.
_COARSE_CELLS, _SHARE_POWER, _LEAST_SHARE, _WIDE = 60, 0.3, 0.45, 20

# A step. It aims this many times below tol, so that one is enough as a rule.
_OVERSHOOT = 3
# In a cell of fewer radians than this, a corner's field is still its static power of r.
_STATIC = 10
# Only a cell with this share of the largest error is halved; a smaller one may be an echo.
_WORTH_HALVING = 0.03
# Waves gain less than they aim at, so a cell gets this factor on what it lacks and that much
# more; but at most the last, since the estimate of a poor solution is rough.
_DIGITS_PER_LACKING, _LEAST_STEP, _LARGEST_STEP = 1.5, 0.8, 6
# A split cell gains by its size, so it gets only this share of what it lacks, of a digit at most.
_SPLIT_SHARE = 0.5
# A cell that gains less than this share of the digits that it was given is stuck.
_LEAST_RESPONSE = 0.3


@dataclass(frozen=True)
class CellPlan:
    """A mesh, and for each cell the digits that its waves aim at. Its methods are collective.

    Attributes:
        expected: The error below which a cell has responded to the waves that it was last given.
        features: The jumps and the narrow pieces of the boundary data.
    """

    model: Model
    digits: Array
    expected: Array
    features: DataFeatures
    guided: GuidedWaves

    @classmethod
    def first(cls, model: Model, run: Run) -> "CellPlan":
        """What the geometry alone suggests. Re-entrant corners are singular for most data."""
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
        at_corners = digits - _SPARED_AT_CORNERS + np.minimum(sizes, _MOST_FOR_SIZE)
        if count(model.comm, layers := _layers(at_corners, strong)):
            model = model.on(grade(model.geometry, layers))
            kh, exponents = cell_kh(model), singular_exponents(model, jumps)
        if largest(model.comm, np.abs(model.wavenumbers)) * extent(sides) > _TRAPPING or guided:
            digits = max(digits, _DIGITS_TO_SEE_A_RESONANCE)
        # Densities that nearly cancel amplify every error on their interface.
        digits += np.log10(largest(model.comm, interface_amplifications(model)))
        # Waves converge slowest on a curved scatterer, and fastest far from any.
        curved = scatterer_turning(model) > 0
        sharp = exponents < WEAK
        near = model.geometry.sides.sum_at_vertices(curved | sharp).any(axis=1)
        elsewhere = digits / _ELSEWHERE if count(model.comm, near) else 0
        on_curve, beside = _NEAR_DIGITS + digits / _ON_CURVE, _NEAR_DIGITS + digits / _BESIDE
        extra = np.select([curved.any(axis=1), near], [on_curve, beside], elsewhere)
        spare = np.where(near, 0, np.minimum(kh / _RADIANS_PER_SPARE_DIGIT, _MOST_SPARE_DIGITS))
        # In a mesh as fine as Lagrange elements need, each wave gains more digits.
        ordinary = ~near & (kh > largest_kh / _DETAIL)
        needed = (_COARSE_CELLS / cells) ** _SHARE_POWER + largest_kh / _WIDE
        share = np.where(ordinary, np.clip(needed, _LEAST_SHARE, 1), 1)
        least = np.where(share < 1, _FEWEST_DIGITS, 1)
        aims = np.maximum(share * (digits + _MARGIN_DIGITS + extra - spare), least)
        return cls(model, aims, np.full(len(near), np.inf), features, guided)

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
        if isinstance(solver, CondensedSolver) and estimate.amplification > _DELICATE:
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
        )

    def improved(self, estimate: Estimate, ranks: Array, tol: float) -> "CellPlan":
        """Give each cell the digits that it lacks: by grading, by halving, or by more waves."""
        comm, sides = self.model.comm, self.model.geometry.sides
        kh, exponents = cell_kh(self.model), singular_exponents(self.model, self.features.jumps)
        # What travels from a singular corner is more than what stays near it.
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
        by_waves = np.minimum(_DIGITS_PER_LACKING * lacking + _LEAST_STEP, _LARGEST_STEP)
        more = np.where(split, _SPLIT_SHARE * np.minimum(lacking, 1), by_waves)
        expected = np.where(needy & ~split, errors * 10 ** (-_LEAST_RESPONSE * more), np.inf)
        return self._refined(layers, slow, self.digits + more * needy, expected)

    def _refined(self, layers: Array, halved: Array, digits: Array, expected: Array) -> "CellPlan":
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


def _layers(digits: Array, exponents: Array) -> Array:
    """The layers of grading that gain these digits at a singularity ``r^λ``.

    The dual solution is singular too, so the L2 error falls faster than ``h^λ``.
    """
    rates = (exponents + np.minimum(exponents, 1)) * -np.log10(GRADING)
    return np.ceil(np.maximum(digits, 0) / rates).astype(int)
