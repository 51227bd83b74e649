"""This module solves once on subdomains, whatever their local spaces, and estimates the error."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dolfinx_pwdg.forms.lagrange.body import bodies_of
from dolfinx_pwdg.forms.lagrange.space import Bodies
from dolfinx_pwdg.linalg.schwarz import ReverberationError
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.lagrange.estimate import LagrangeEstimate
from dolfinx_pwdg.refinement.lagrange.plan import LagrangePlan
from dolfinx_pwdg.refinement.run import Attempt, Run
from dolfinx_pwdg.refinement.subdomains.estimate import TrefftzEstimate
from dolfinx_pwdg.refinement.subdomains.solver import Outcome, SubdomainSolver
from dolfinx_pwdg.refinement.subdomains.trefftz import TrefftzPlan
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import TooLargeError
from dolfinx_pwdg.tools.parallel import count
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
            return self._attempt(SubdomainSolver(self, run).solve(), run)
        except ReverberationError as error:
            cause = first_sentence(error)
        assert self.trefftz
        fall_back(self.model.comm, "the iteration", "a factorisation", cause)
        # The options have had their effect, on the iteration.
        factorised = replace(self, trefftz=self.trefftz.resized(iterated=False))
        return factorised.solve(replace(run, options=None))

    def _attempt(self, outcome: Outcome, run: Run) -> Attempt:
        """Join the estimates of the two kinds of space into what the loop decides by."""
        trefftz, lagrange = self.trefftz, self.lagrange
        solutions, of_trefftz, of_lagrange, traces, used_petsc = outcome
        improved = partial(self.improved, of_trefftz, of_lagrange, traces, run.aim)
        errors = [own.error if own else 0.0 for own in (of_trefftz, of_lagrange)]
        error, idle = float(np.linalg.norm(errors)), _idle_arguments(self, run, used_petsc)
        attempt = Attempt(solutions, error, 0, np.inf, 0, improved, improved, idle)
        if trefftz and of_trefftz:
            attempt = replace(
                attempt,
                amplification=of_trefftz.amplification,
                trusted=trefftz.trusted_amplification,
                worst=complex(trefftz.layout.validation.places.points[of_trefftz.shares.argmax()]),
                richer=self.richer,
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


def _idle_arguments(plan: SubdomainPlan, run: Run, used_petsc: bool) -> list[str]:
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
    if run.options and not used_petsc:
        idle.append(
            "petsc_options have no effect: this problem is a single subdomain, "
            "which is factorised by QR. Leave them out."
        )
    truncated = any(b.condition.modes is not None and b.transparent for b in plan.model.radiation)
    if truncated and plan.trefftz and not plan.lagrange and plan.trefftz.partition.unbounded.any():
        idle.append(
            "DtN(modes=...) has no effect, since fundamental solutions radiate exactly in every "
            'mode. Leave modes out, or pass waves="equispaced".'
        )
    return idle
