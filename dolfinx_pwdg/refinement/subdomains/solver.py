"""One solve on subdomains, whatever their local spaces, with its error estimate."""

from contextlib import closing
from typing import NamedTuple, Protocol

import numpy as np

from dolfinx_pwdg.forms.lagrange.interface import CouplingInterface, LagrangeInterface
from dolfinx_pwdg.forms.lagrange.space import Bodies, LagrangeSpace, moment_terms
from dolfinx_pwdg.linalg.coupled import CoupledSystem
from dolfinx_pwdg.linalg.fit import DenseFit, Fit, HierarchicalFit, pays_to_compress
from dolfinx_pwdg.linalg.local_fits import LocalFits
from dolfinx_pwdg.linalg.schwarz import SchwarzFit
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.refinement.causes import radians_across
from dolfinx_pwdg.refinement.lagrange import estimate as lagrange_estimate
from dolfinx_pwdg.refinement.lagrange.estimate import LagrangeEstimate
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.estimate import Norms, TrefftzEstimate, estimate_error
from dolfinx_pwdg.refinement.subdomains.forecasts import fewest_source_points
from dolfinx_pwdg.refinement.subdomains.solutions import (
    LagrangeField,
    TrefftzField,
    subdomain_solutions,
)
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.communicators import OnDemandMapping
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import summed
from dolfinx_pwdg.tools.userdata import where


class Spaces(Protocol):
    """The local spaces of all subdomains of a problem, as `SubdomainPlan` describes them."""

    @property
    def model(self) -> Model:
        """The problem."""

    @property
    def trefftz(self) -> TrefftzPlan | None:
        """The Trefftz spaces, if there are any."""

    @property
    def lagrange(self) -> LagrangePlan | None:
        """The Lagrange elements, if there are any."""

    @property
    def bodies(self) -> Bodies:
        """The users' forms."""


class Outcome(NamedTuple):
    """The solutions of one solve, with the estimate for each kind of space that it had.

    Attributes:
        traces: The modes that each user's form prescribes to Trefftz subdomains.
        used_petsc: Whether a KSP took part.
    """

    solutions: list[Solution]
    of_trefftz: TrefftzEstimate | None
    of_lagrange: LagrangeEstimate | None
    traces: list[Array]
    used_petsc: bool


class SubdomainSolver:
    """The equations of one plan, which all of its solves share. Everything is collective."""

    def __init__(self, plan: Spaces, run: Run) -> None:
        self._plan, self._run, self._comm = plan, run, plan.model.comm
        model, trefftz = plan.model, plan.trefftz
        self._incident = [model.place_sources(sources) for sources in run.cases] if trefftz else []
        self._has_lagrange_space = bool(plan.lagrange or any(plan.bodies))
        self._interfaces: list[CouplingInterface] = []
        self._data, self._moments = np.zeros((2, 0, len(run.cases)), dtype=complex)
        self._local_fits: LocalFits | None = None
        self._direct_fit: Fit | None = None
        if not trefftz:
            return
        layout, spaces, partition = trefftz.layout, trefftz.spaces, trefftz.partition
        residual = trefftz.residual(layout.collocation, run, 1)
        self._data, weights = residual.data(self._incident), layout.collocation.weights
        # Options for PETSc ask for the system that they can tune.
        tuned = bool(run.options) and len(spaces) > 1
        compressible = trefftz.is_fundamental and not (self._has_lagrange_space or tuned)
        # In a cusp a subdomain's own impedance problem is far more singular than the whole problem.
        # The coupled system converges slowly there, and one least squares over all does not.
        cusps = partition.cusps
        if len(cusps) and compressible and not residual.is_local and run.waves in (None, "auto"):
            raise ConvergenceError(f"They converge slowly in the cusp at {where(cusps[0])}.")
        for_waves, guided = fewest_source_points(partition), bool(trefftz.guided)
        if trefftz.iterated:
            self._direct_fit = SchwarzFit(self._comm, residual, layout, trefftz.digits, run.options)
        elif compressible and (
            (len(cusps) and residual.is_local)
            or pays_to_compress(residual, layout, for_waves, guided=guided)
        ):
            self._direct_fit = HierarchicalFit(self._comm, residual, layout, trefftz.digits)
        elif not self._has_lagrange_space and len(spaces) == 1:
            self._direct_fit = DenseFit(self._comm, residual, spaces, weights)
        else:
            if plan.lagrange:
                arcs = np.flatnonzero(partition.coupling)
                self._interfaces.append(
                    LagrangeInterface(plan.lagrange.region, partition.boundary, arcs)
                )
            self._interfaces += [
                body.modes.on(partition.boundary) for body in plan.bodies.beside_trefftz
            ]
            sources = point_positions([source for case in run.cases for source in case])
            moments = list(moment_terms(self._interfaces, partition, spaces, sources))
            self._local_fits = LocalFits(self._comm, residual, spaces, weights, moments)
            modes = sum(interface.count for interface in self._interfaces)
            self._moments = np.zeros((modes, len(run.cases)), dtype=complex)
            for term in moments:
                self._moments[term.rows] += residual.known_part(term, self._incident)

    def _lagrange_space(self, *, poorer: bool = False) -> LagrangeSpace:
        own = self._plan.lagrange
        region = (own.poorer if poorer else own.better) if own else None
        return LagrangeSpace(region, self._plan.bodies, self._interfaces, len(self._run.cases))

    def _system(self, space: LagrangeSpace | None) -> CoupledSystem:
        return CoupledSystem(self._comm, self._local_fits, space, self._run.options)

    def solve(self) -> Outcome:
        """Solve for the problem's own data, and estimate the error in each kind of space."""
        plan, run = self._plan, self._run
        trefftz, lagrange = plan.trefftz, plan.lagrange
        space = self._lagrange_space() if self._has_lagrange_space else None
        system = None if self._direct_fit else self._system(space)
        fit = self._direct_fit or system
        assert fit
        with closing(fit):
            if system and space:
                coefficients = system.solve(self._data, space.loads, self._moments)
            else:
                coefficients = fit.solve(self._data)
            norms = trefftz.norms() if trefftz else None
            squares, in_cells = np.zeros(len(run.cases)), None
            if norms:
                squares += norms.squares(coefficients, self._incident)
            if lagrange and space:
                in_cells = space.in_cells(coefficients[-1], lagrange.region.loads)
                squares += self._squares_in_cells(in_cells)
            sizes = np.sqrt(np.where(squares > 0, squares, 1))

            of_trefftz = of_lagrange = on_trefftz = on_lagrange = None
            if norms:
                of_trefftz, on_trefftz = self._trefftz_error(fit, space, norms, coefficients, sizes)
            if lagrange and system and space and in_cells is not None:
                of_lagrange = self._lagrange_error(
                    system, space, norms, coefficients, in_cells, sizes
                )
                on_lagrange = LagrangeField(lagrange, in_cells)

        solutions = subdomain_solutions(run, on_trefftz, on_lagrange)
        traces = []
        if space:
            _attach_bodies(solutions, space, coefficients[-1])
            traces = space.prescribed_modes(coefficients[-1] / sizes)[bool(lagrange) :]
        return Outcome(
            solutions, of_trefftz, of_lagrange, traces if trefftz else [], fit.uses_petsc
        )

    def _squares_in_cells(self, coefficients: Array) -> Array:
        """Return the squared L2 norms ``(k,)`` on the Lagrange elements, from Dubiner's series."""
        assert self._plan.lagrange
        return summed(self._comm, self._plan.lagrange.region.squares(coefficients).sum(axis=0))

    def _trefftz_error(
        self,
        fit: Fit,
        space: LagrangeSpace | None,
        norms: Norms,
        coefficients: list[Array],
        sizes: Array,
    ) -> tuple[TrefftzEstimate, TrefftzField]:
        """Estimate the error that the residual at the validation points drives in all spaces."""
        trefftz, lagrange = self._plan.trefftz, self._plan.lagrange
        assert trefftz
        points = trefftz.layout.validation
        check = trefftz.residual(points, self._run, 2)
        data = check.data(self._incident)
        residuals = check(trefftz.spaces, coefficients[: len(trefftz.spaces)]) - data
        data = np.abs(data)
        if space:
            # To the Trefftz subdomains, the traces that the Lagrange space prescribes are data.
            [term] = check.terms[-1]
            residuals[term.rows] += (prescribed := space.apply(term.functional, coefficients[-1]))
            data[term.rows] = np.hypot(data[term.rows], np.abs(prescribed))

        def respond(drives: Array) -> tuple[list[Array], Array]:
            responses = fit.respond(drives)
            squares = norms.squares(responses)
            if space and lagrange:
                squares += self._squares_in_cells(space.in_cells(responses[-1]))
            return responses, np.sqrt(squares)

        area = norms.area + (self._comm.allreduce(lagrange.region.areas.sum()) if lagrange else 0)
        estimate = estimate_error(
            respond, check, points, norms, area, residuals / sizes, (data / sizes).max()
        )
        to_J = (check.edge_scales * points.lengths)[:, None]
        return estimate, TrefftzField(
            trefftz, coefficients, self._incident, to_J * np.abs(residuals) ** 2, to_J * data**2
        )

    def _lagrange_error(
        self,
        system: CoupledSystem,
        space: LagrangeSpace,
        norms: Norms | None,
        coefficients: list[Array],
        in_cells: Array,
        sizes: Array,
    ) -> LagrangeEstimate:
        """Estimate the error of the Lagrange elements, by a solve with two degrees fewer."""
        plan = self._plan.lagrange
        assert plan
        region = plan.region

        def trefftz_squares(fields: list[Array]) -> Array:
            return norms.squares(fields) if norms else 0 * sizes

        missed = region.quadrature_errors(in_cells) / sizes
        # Far below a wavelength, only κ may hold the mean of the field against rounding.
        if radians_across(plan.model) < 1:
            missed = missed + region.rounding_errors(in_cells) / sizes
        responses = system.solve(0 * self._data, space.condensed(missed))
        response = trefftz_squares(responses) + self._squares_in_cells(
            space.in_cells(responses[-1], missed)
        )

        poorer = self._lagrange_space(poorer=True)
        with closing(self._system(poorer)) as other:
            *others, x = other.solve(self._data, poorer.loads, self._moments)
        on_cells = region.squares((in_cells - poorer.in_cells(x, region.loads)) / sizes)
        differences = [(a - b) / sizes for a, b in zip(coefficients, others, strict=False)]
        return lagrange_estimate.estimate_error(
            region,
            plan.exponents[region.cells].min(axis=1),
            in_cells / sizes,
            (on_cells, trefftz_squares(differences)),
            ((np.abs(missed) ** 2).sum(axis=1), response),
        )


def _attach_bodies(solutions: list[Solution], space: LagrangeSpace, unknowns: Array) -> None:
    """Give each solution the functions of the users' forms, under their tags."""
    for case, solution in enumerate(solutions):
        functions = [
            (body.tags, body.function(unknowns[span, case])) for body, span in space.spans.items()
        ]
        solution.coupled = OnDemandMapping({tag: own for tags, own in functions for tag in tags})
