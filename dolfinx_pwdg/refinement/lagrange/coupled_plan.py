"""The `Plan` for a problem of which DOLFINx takes a part, and its estimate of the error."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from dolfinx_pwdg.forms.lagrange.body import Body
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.causes import radians_across
from dolfinx_pwdg.refinement.lagrange import estimate
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.lagrange.solutions import on_polynomials, on_waves
from dolfinx_pwdg.refinement.lagrange.solver import Parts, Solved, Solver
from dolfinx_pwdg.refinement.lagrange.wave_plan import WavePlan
from dolfinx_pwdg.refinement.run import Attempt, Run
from dolfinx_pwdg.refinement.subdomains import estimate as of_elements
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.communicators import OnDemandMapping
from dolfinx_pwdg.tools.errors import TooLargeError
from dolfinx_pwdg.tools.parallel import count

# A part whose error is below this share of tol is left as it is. Polynomials aim at that share.
_ENOUGH, _AIM = 0.6, 0.3
# The waves cannot follow the ripples of poor polynomials, which may give them this many times
# the error of those.
_ECHO = 3.0


class _OfWaves(NamedTuple):
    """Their estimate, and each checked point's share of J, for the solutions and for none."""

    estimate: of_elements.Estimate
    squares: Array
    squares_of_zero: Array


@dataclass(frozen=True)
class CoupledPlan:
    """The spaces of all parts; there may be no waves, or no polynomials. All is collective.

    Attributes:
        bodies: Those that meet the waves, and those that meet the polynomials.
    """

    model: Model
    waves: WavePlan | None
    polynomials: LagrangePlan | None
    bodies: tuple[list[Body], list[Body]]

    @classmethod
    def first(cls, model: Model, media: Media, bodies: list[Body], run: Run) -> "CoupledPlan":
        """What the geometry and the data suggest."""
        marked, comm = media.polynomial_cells(model), model.comm
        waves = WavePlan.first(model, media, ~marked, run) if count(comm, ~marked) else None
        polynomials = LagrangePlan.first(model, media, run.aim) if count(comm, marked) else None
        in_region = [body.facing_polynomials() for body in bodies if count(comm, body.mask[marked])]
        in_waves = [body for body in bodies if not count(comm, body.mask[marked])]
        return cls(model, waves, polynomials, (in_waves, in_region))

    def solve(self, run: Run) -> Attempt:
        """Solve, and estimate the errors of the waves and of the polynomials."""
        waves, polynomials = self.waves, self.polynomials
        dim = (waves.dim(run) if waves else 0) + (polynomials.better.dim if polynomials else 0)
        if dim > run.size_limit:
            raise TooLargeError(
                f"It would take {dim} coefficients, but max_dim is {run.size_limit}."
            )
        region = polynomials.region if polynomials else None
        parts = Parts(self.model.comm, run, waves, region, self.bodies)
        with closing(Solver(parts, polynomials.better if polynomials else None)) as solver:
            solved = solver.solve()
            sizes = parts(solved.field, waves.incident_fields if waves else [])
            sizes[sizes == 0] = 1
            of_waves = _wave_error(parts, solver, solved, sizes) if waves else None
            of_cells = None
            if polynomials:
                of_cells = _polynomial_error(polynomials, parts, solver, solved, sizes)

        errors = of_waves.estimate.error if of_waves else 0, of_cells.error if of_cells else 0
        traces = parts.waves.split(solved.traces / sizes)[bool(region) :] if parts.waves else []
        improved = partial(self._improved, of_waves, of_cells, traces, run.aim)
        solutions, error = self._solutions(run, solved, of_waves), float(np.hypot(*errors))
        attempt = Attempt(solutions, error + solved.inexactness, 0, np.inf, 0, improved, improved)
        if waves and of_waves:
            attempt = replace(
                attempt,
                amplification=of_waves.estimate.amplification,
                trusted=waves.elements.trusted_amplification,
                worst=complex(
                    waves.layout.validation.places.points[of_waves.estimate.shares.argmax()]
                ),
                richer=lambda: replace(self, waves=waves.richer()),
            )
        # Polynomials damp no resonance, so their amplification only explains a failure.
        if polynomials and of_cells and errors[1] >= max(errors[0], _ENOUGH * run.tol):
            amplification = max(attempt.amplification, of_cells.amplification * (error > run.tol))
            attempt = replace(
                attempt, amplification=amplification, worst=polynomials.worst(of_cells)
            )
        return attempt

    def _solutions(self, run: Run, solved: Solved, of_waves: _OfWaves | None) -> list[Solution]:
        solutions = []
        if self.waves and of_waves:
            solutions = on_waves(self.waves, run, solved.field[:-1], *of_waves[1:])
        if self.polynomials:
            own = solved.field[-1]
            solutions = on_polynomials(self.polynomials, self.waves, solutions, run, own)
        for case, solution in enumerate(solutions):
            functions: dict[Any, Any] = {}
            for body, unknowns in solved.unknowns.items():
                functions |= dict.fromkeys(body.tags, body.function(unknowns[:, case]))
            solution.coupled = OnDemandMapping(functions)
        return solutions

    def _improved(
        self,
        of_waves: _OfWaves | None,
        of_cells: estimate.LagrangeEstimate | None,
        traces: list[Array],
        tol: float,
    ) -> "CoupledPlan":
        """With more of each part whose error is too large."""
        waves, polynomials, enough = self.waves, self.polynomials, _ENOUGH * tol
        if polynomials and of_cells and of_cells.error > enough:
            polynomials = polynomials.improved(of_cells, _AIM * tol)
            enough = max(enough, _ECHO * of_cells.error)
        if waves and of_waves and of_waves.estimate.error > enough:
            pairs = zip(self.bodies[0], traces, strict=True)
            found = [body.modes.singularities(z, tol, waves.elements.efolds) for body, z in pairs]
            waves = waves.improved(
                of_waves.estimate, tol, Singularities.join(found) if found else None
            )
        return replace(self, waves=waves, polynomials=polynomials)


def _wave_error(parts: Parts, solver: Solver, solved: Solved, sizes: Array) -> _OfWaves:
    """As on large elements alone, but from the responses of all parts together."""
    assert parts.waves and parts.plan
    check, layout = parts.waves.validation, parts.plan.layout
    data, handed = check.data(parts.plan.incident_fields), parts.waves.to_checked @ solved.traces
    residuals = check(layout.poles, solved.field[:-1]) - data - handed
    data = np.hypot(np.abs(data), np.abs(handed))
    found = of_elements.estimate_error(
        cast(Any, solver), check, layout, cast(Any, parts), residuals / sizes, (data / sizes).max()
    )
    to_J = (check.edge_scales * layout.validation.lengths)[:, None]
    return _OfWaves(found, to_J * np.abs(residuals) ** 2, to_J * data**2)


def _polynomial_error(
    plan: LagrangePlan, parts: Parts, solver: Solver, solved: Solved, sizes: Array
) -> estimate.LagrangeEstimate:
    region, field = plan.region, solved.field
    missed = region.quadrature_errors(field[-1]) / sizes
    # Far below a wavelength, only κ may hold the mean of the field against rounding.
    if radians_across(plan.model) < 1:
        missed = missed + region.rounding_errors(field[-1]) / sizes
    response = parts(solver.respond_in_cells(missed), [])
    with closing(Solver(parts, plan.poorer)) as other:
        differences = [(a - b) / sizes for a, b in zip(field, other.solve().field, strict=True)]
    in_waves = parts.plan.norms(differences[:-1], []) ** 2 if parts.plan else 0 * sizes
    return estimate.estimate_error(
        region,
        plan.exponents[region.cells].min(axis=1),
        field[-1] / sizes,
        (region.squares(differences[-1]), in_waves),
        ((np.abs(missed) ** 2).sum(axis=1), response**2),
    )
