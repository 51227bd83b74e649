"""This module solves once on subdomains, whatever their local spaces, and estimates the error."""

import logging
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dolfinx_pwdg.forms.lagrange.body import bodies_of
from dolfinx_pwdg.forms.lagrange.interface import CouplingInterface, LagrangeInterface
from dolfinx_pwdg.forms.lagrange.space import Bodies, LagrangeSpace, moment_terms
from dolfinx_pwdg.linalg.coupled import CoupledSystem
from dolfinx_pwdg.linalg.fit import DenseFit, Fit, HierarchicalFit, pays_to_compress
from dolfinx_pwdg.linalg.local_fits import LocalFits
from dolfinx_pwdg.linalg.schwarz import ReverberationError, SchwarzFit
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import point_positions
from dolfinx_pwdg.refinement.causes import radians_across
from dolfinx_pwdg.refinement.lagrange import estimate as lagrange_estimate
from dolfinx_pwdg.refinement.lagrange.estimate import LagrangeEstimate
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.run import Attempt, Run
from dolfinx_pwdg.refinement.subdomains.estimate import Norms, TrefftzEstimate, estimate_error
from dolfinx_pwdg.refinement.subdomains.solutions import (
    LagrangeField,
    TrefftzField,
    subdomain_solutions,
)
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.communicators import OnDemandMapping
from dolfinx_pwdg.tools.errors import TooLargeError
from dolfinx_pwdg.tools.parallel import count, summed
from dolfinx_pwdg.tools.reporting import fall_back, first_sentence, report

# Where there are two kinds of space, one whose error is below this share of tol is left as it is.
_ENOUGH = 0.6
# Lagrange elements aim at this share of tol, so that one refinement is enough as a rule.
_AIM = 0.3
# Trefftz functions cannot follow the ripples of poor Lagrange elements, which may give them this
# many times the error of those.
_ECHO = 3.0


@dataclass(frozen=True)
class SubdomainPlan:
    """The local spaces of all subdomains. Its methods are collective.

    Attributes:
        trefftz: The plan for the cells of constant material, if there are any.
        lagrange: The plan for the cells that need Lagrange elements, if there are any.
        bodies: The users' forms.
    """

    model: Model
    trefftz: TrefftzPlan | None
    lagrange: LagrangePlan | None
    bodies: Bodies

    @classmethod
    def first(cls, model: Model, run: Run, *, lagrange_everywhere: bool = False) -> "SubdomainPlan":
        """Return the spaces that the geometry, the sources and the data suggest.

        Raises:
            ConvergenceError: If the chosen spaces cannot serve this geometry.
        """
        comm, media = model.comm, Media(model, run.cases, lagrange_everywhere)
        if not model.needs_dolfinx(run.cases):
            earlier = [plan.trefftz for plan in run.recent or () if isinstance(plan, cls)]
            trefftz = TrefftzPlan.first(model, run, earlier=[own for own in earlier if own])
            return cls(model, trefftz, None, Bodies([], []))
        marked, bodies = media.lagrange_cells(model), Bodies([], [])
        for body in bodies_of(model):
            if count(comm, body.mask[marked]):
                bodies.beside_lagrange.append(body.facing_lagrange())
            else:
                bodies.beside_trefftz.append(body)
        return cls(
            model,
            TrefftzPlan.first(model, run, media) if count(comm, ~marked) else None,
            LagrangePlan.first(model, media, run.aim) if count(comm, marked) else None,
            bodies,
        )

    def solve(self, run: Run) -> Attempt:
        """Solve in these spaces, and estimate the error."""
        dim = self.trefftz.checked_dim(run) if self.trefftz else 0
        dim += self.lagrange.better.dim if self.lagrange else 0
        if dim > run.size_limit:
            raise TooLargeError(
                f"It would take {dim} coefficients, but max_dim is {run.size_limit}."
            )
        report(self.model.comm, f"{dim} unknowns", logging.DEBUG)
        try:
            return _Solve(self, run).attempt()
        except ReverberationError as error:
            cause = first_sentence(error)
        assert self.trefftz
        fall_back(self.model.comm, "the iteration", "a factorisation", cause)
        # The options have had their effect, on the iteration.
        factorised = replace(self, trefftz=self.trefftz.resized(iterated=False))
        return factorised.solve(replace(run, options=None))

    def richer(self) -> "SubdomainPlan":
        """Return the plan with a few more digits in every Trefftz space."""
        return replace(self, trefftz=self.trefftz and self.trefftz.richer())

    def improved(
        self,
        of_trefftz: TrefftzEstimate | None,
        of_lagrange: LagrangeEstimate | None,
        traces: list[Array],
        tol: float,
    ) -> "SubdomainPlan":
        """Return the plan with more of each kind of space whose error is too large.

        Args:
            of_trefftz: The estimate on the Trefftz subdomains.
            of_lagrange: The estimate on the Lagrange elements.
            traces: The modes that each user's form prescribes to Trefftz subdomains.
            tol: The error to aim at.
        """
        trefftz, lagrange, enough = self.trefftz, self.lagrange, _ENOUGH * tol
        if lagrange and of_lagrange and of_lagrange.error > enough:
            lagrange = lagrange.improved(of_lagrange, _AIM * tol)
            enough = max(enough, _ECHO * of_lagrange.error)
        if trefftz and of_trefftz and of_trefftz.error > enough:
            pairs = zip(self.bodies.beside_trefftz, traces, strict=True)
            found = [body.modes.singularities(z, tol, trefftz.digits) for body, z in pairs]
            trefftz = trefftz.improved(of_trefftz, tol)
            if found:
                trefftz = trefftz.resized(
                    singularities=Singularities.join([trefftz.singularities, *found])
                )
        return replace(self, trefftz=trefftz, lagrange=lagrange)


class _Solve:
    """The equations of one plan, which all of its solves share. Everything is collective."""

    def __init__(self, plan: SubdomainPlan, run: Run) -> None:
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
        if trefftz.iterated:
            self._direct_fit = SchwarzFit(self._comm, residual, layout, trefftz.digits, run.options)
        elif (
            not self._has_lagrange_space
            and trefftz.is_fundamental
            and pays_to_compress(residual, layout)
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

    def attempt(self) -> Attempt:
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
        improved = partial(
            plan.improved, of_trefftz, of_lagrange, traces if trefftz else [], run.aim
        )
        errors = [own.error if own else 0.0 for own in (of_trefftz, of_lagrange)]
        error, idle = float(np.linalg.norm(errors)), idle_on_subdomains(plan, run, fit)
        attempt = Attempt(solutions, error, 0, np.inf, 0, improved, improved, idle)
        if trefftz and of_trefftz:
            attempt = replace(
                attempt,
                amplification=of_trefftz.amplification,
                trusted=trefftz.trusted_amplification,
                worst=complex(trefftz.layout.validation.places.points[of_trefftz.shares.argmax()]),
                richer=plan.richer,
            )
        # Lagrange elements damp no resonance, so their amplification only explains a failure.
        if lagrange and of_lagrange and errors[1] >= max(errors[0], _ENOUGH * run.tol):
            amplification = max(
                attempt.amplification, of_lagrange.amplification * (error > run.tol)
            )
            attempt = replace(
                attempt, amplification=amplification, worst=lagrange.worst(of_lagrange)
            )
        return attempt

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


def idle_on_subdomains(plan: SubdomainPlan, run: Run, fit: Fit) -> list[str]:
    """Return a sentence for each of the user's arguments that had no effect on this solve."""
    idle = []
    if run.method_is_given:
        idle.append(
            f"method={run.method!r} has no effect, since it chooses between the two forms of plane "
            'waves on cells. Leave it out, or pass waves="equispaced".'
        )
    if plan.model.flux != Flux():
        idle.append(
            f"{plan.model.flux} has no effect, since only plane waves on cells have numerical "
            'fluxes. Leave it out, or pass waves="equispaced".'
        )
    if run.options and not fit.uses_petsc:
        idle.append(
            "petsc_options have no effect: this problem is one block of fundamental solutions, "
            "which is factorised by QR. Leave them out."
        )
    truncated = any(b.condition.modes is not None and b.transparent for b in plan.model.radiation)
    if truncated and plan.trefftz and not plan.lagrange and plan.trefftz.partition.unbounded.any():
        idle.append(
            "DtN(modes=...) has no effect, since fundamental solutions radiate exactly in every "
            'mode. Leave modes out, or pass waves="equispaced".'
        )
    return idle


def _attach_bodies(solutions: list[Solution], space: LagrangeSpace, unknowns: Array) -> None:
    """Give each solution the functions of the users' forms, under their tags."""
    for case, solution in enumerate(solutions):
        functions = [
            (body.tags, body.function(unknowns[span, case])) for body, span in space.spans.items()
        ]
        solution.coupled = OnDemandMapping({tag: own for tags, own in functions for tag in tags})
