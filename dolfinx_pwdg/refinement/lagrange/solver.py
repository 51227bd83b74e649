"""Solving with the waves, the polynomials and the users' forms together.

A *field* here is a list of arrays with a last axis for the cases: the coefficients of each element,
and last Dubiner's for the owned cells of the polynomials.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.forms.lagrange.body import Body
from dolfinx_pwdg.forms.lagrange.interface import CouplingInterface, Panels
from dolfinx_pwdg.forms.lagrange.region import CondensedRegion, LagrangeRegion
from dolfinx_pwdg.forms.lagrange.system import Part, System
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.refinement.lagrange.wave_plan import WavePlan
from dolfinx_pwdg.refinement.lagrange.waves import Waves
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.tools.arrays import Array, product
from dolfinx_pwdg.tools.parallel import summed


class Parts:
    """What the solves for both degrees share. There may be no waves, or no region.

    Making it and its methods are collective.

    Attributes:
        in_waves, in_region: The bodies that meet the waves, and those that meet the polynomials.
        area: Of the mesh.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        run: Run,
        plan: WavePlan | None,
        region: LagrangeRegion | None,
        bodies: tuple[list[Body], list[Body]],
    ) -> None:
        self.comm, self.run, self.plan, self.region = comm, run, plan, region
        self.in_waves, self.in_region = bodies
        self.area: float = comm.allreduce(region.areas.sum()) if region else 0.0
        self.waves: Waves | None = None
        if plan:
            boundary = plan.elements.partition.boundary
            joints: list[CouplingInterface] = (
                [Panels(region, boundary, plan.joined_arcs)] if region else []
            )
            joints += [body.modes.on(boundary) for body in self.in_waves]
            self.waves, self.area = Waves(plan, joints, run), self.area + plan.norms.area

    @property
    def guided_rates(self) -> Array:
        """As for `Norms`."""
        assert self.plan
        return self.plan.norms.guided_rates

    def in_layers(self, field: list[Array]) -> tuple[Array, float]:
        """As for `Norms`."""
        assert self.plan
        return self.plan.norms.in_layers(field[:-1])

    def __call__(self, field: list[Array], incident_fields: list[list[IncidentField]]) -> Array:
        """The L2 norm of each case, with its free fields if any are given, as `Norms` does."""
        squares = np.zeros(field[-1].shape[-1])
        if self.region:
            squares += summed(self.comm, self.region.squares(field[-1]).sum(axis=0))
        if self.plan:
            squares += self.plan.norms(field[:-1], incident_fields) ** 2
        return np.sqrt(squares)


class Solved(NamedTuple):
    """For each case: the field, the unknowns of each body, and the traces z for the waves.

    Attributes:
        inexactness: The relative error that rounding leaves in those traces.
    """

    field: list[Array]
    unknowns: dict[Body, Array]
    traces: Array
    inexactness: float


class Solver:
    """The factorised system for one space of polynomials. It must be closed. All is collective."""

    def __init__(self, parts: Parts, polynomials: CondensedRegion | None) -> None:
        self._parts, self._polynomials, cases = parts, polynomials, len(parts.run.cases)
        own: list[Part] = []
        # Where the unknowns of each body are.
        self._spans: dict[Body, slice] = {}
        if polynomials:
            own.append(polynomials.part)
            for body in parts.in_region:
                self._spans[body] = slice(first := len(own[0].fixed), first + len(body.part.fixed))
                own[0] = body.joined_to(own[0], polynomials.contact)
        for body in parts.in_waves:
            first = sum(len(part.fixed) for part in own)
            self._spans[body] = slice(first, first + len(body.part.fixed))
            own.append(body.part._replace(loads=body.part.loads.repeat(cases, axis=1)))
        response = parts.waves.response if parts.waves else np.zeros((0, 0))
        self._system = System(parts.comm, own, response, parts.run.options)

    def solve(self) -> Solved:
        """The solution of the problem."""
        waves, system, region = self._parts.waves, self._system, self._parts.region
        if waves:
            x, poles, inexactness = waves.solve(system, self._parts.run.aim)
        else:
            x = system.solve(system.loads, np.zeros((0, system.loads.shape[1])))
            poles, inexactness = [], 0.0
        field = [*poles, self._in_cells(x, region.loads if region else None)]
        unknowns = {body: x[span] for body, span in self._spans.items()}
        return Solved(field, unknowns, system.to_waves @ x, inexactness)

    def respond(self, data: Array) -> list[Array]:
        """The field of some data at the fitted points alone, as `Fit.respond` gives it."""
        assert self._parts.waves
        x, poles = self._parts.waves.respond(self._system, 0, data)
        return [*poles, self._in_cells(x, None)]

    def respond_in_cells(self, on_cells: Array) -> list[Array]:
        """That of some loads ``(n, b, k)`` on the cells of the polynomials alone."""
        assert self._polynomials
        loads, shared = np.zeros_like(self._system.loads), self._polynomials.condense(on_cells)
        loads[: len(shared)] = shared
        if waves := self._parts.waves:
            x, poles = waves.respond(self._system, loads, np.zeros_like(waves.data))
        else:
            x, poles = self._system.solve(loads, np.zeros((0, loads.shape[1]))), []
        return [*poles, self._in_cells(x, on_cells)]

    def _in_cells(self, x: Array, loads: Array | None) -> Array:
        if not self._polynomials or not self._parts.region:
            return np.zeros((0, 0, x.shape[1]))
        return product(self._parts.region.element.to_dubiner.T, self._polynomials.values(x, loads))

    def close(self) -> None:
        """Free the factorisation."""
        self._system.close()
