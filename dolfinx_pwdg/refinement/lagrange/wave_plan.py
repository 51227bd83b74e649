"""The cells that are left to the waves, as a problem of their own with walls for its joints."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import Dirichlet
from dolfinx_pwdg.physics.media import Media, borders
from dolfinx_pwdg.physics.model import Model, lay_out
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.refinement.guided_waves import find_guided_waves
from dolfinx_pwdg.refinement.lagrange.corners import across_joints
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.refinement.subdomains.estimate import Estimate, Norms
from dolfinx_pwdg.refinement.subdomains.plan import SubdomainPlan
from dolfinx_pwdg.spaces.fundamental.layout import Layout
from dolfinx_pwdg.spaces.fundamental.singularities import Singularities
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count

# The polynomials hand the waves their values.
_JOINT = Dirichlet()


@dataclass(frozen=True)
class WavePlan:
    """Large elements on some cells of the first mesh. All is collective.

    Attributes:
        cells: Marks them.
        free_fields: Those of each case.
    """

    elements: SubdomainPlan
    cells: Array
    incident_fields: list[list[IncidentField]]

    @classmethod
    def first(cls, model: Model, media: Media, cells: Array, run: Run) -> "WavePlan":
        """What `SubdomainPlan.first` suggests."""
        fields = [[_restricted(f, cells) for f in model.place_sources(case)] for case in run.cases]
        own = _on_cells(model, cells) if count(model.comm, ~cells) else model
        exponents = partial(across_joints, model, media, ~cells)
        guided = find_guided_waves(model, run.cases, run.aim)
        elements = SubdomainPlan.first(own, replace(run, direct=True), exponents, guided)
        return cls(elements, cells, fields)

    def dim(self, run: Run) -> int:
        """The number of functions. Too many are refused before they are laid out."""
        sizing = self.elements.sizing
        self.elements.require_gain(run, float(sizing.densities @ sizing.parametrisation.lengths))
        return self.layout.dim

    @property
    def layout(self) -> Layout:
        """The poles and the points."""
        return self.elements.layout

    @cached_property
    def norms(self) -> Norms:
        """Over these cells."""
        own = self.elements
        return Norms(own.model, own.partition, self.layout, own.guided)

    @property
    def joined_arcs(self) -> Array:
        """Those beyond which there are polynomials."""
        joint = np.array([*(c is _JOINT for c in self.elements.model.conditions), False])
        return np.flatnonzero(joint[self.elements.partition.conditions])

    def richer(self) -> "WavePlan":
        """With a few more digits everywhere."""
        return replace(self, elements=self.elements.richer(self.layout))

    def improved(self, estimate: Estimate, tol: float, known: Singularities | None) -> "WavePlan":
        """With what the estimate calls for, and to resolve some further singularities."""
        plan = self.elements.improved(self.layout, estimate, tol)
        if known is not None:
            plan = plan.resized(singularities=Singularities.join([plan.singularities, known]))
        return replace(self, elements=plan)


def _restricted(source: IncidentField, cells: Array) -> IncidentField:
    unreached = None if source.unreached is None else source.unreached[cells]
    return replace(source, unreached=unreached)


def _on_cells(model: Model, cells: Array) -> Model:
    """The marked cells stay on their ranks, so the domain's DOLFINx mesh is not theirs."""
    domain, patch = copy.copy(model.domain), model.domain.sides.patch
    groups = domain.facet_groups
    number = 1 + max([0, *groups.unusable, *(n for numbers in groups.sets for n in numbers)])
    labels = np.where(borders(model.geometry.sides, cells), len(groups.sets), patch.side_labels)
    domain.facet_groups = replace(groups, sets=[*groups.sets, [number]])
    domain.sides = Sides(model.comm, replace(patch, side_labels=labels).take(cells))
    given = model.by_tag.boundary
    table = {**(given if isinstance(given, Mapping) else {...: given}), number: _JOINT}
    return lay_out(
        domain, model.by_tag._replace(boundary=table), model.sources, model.flux, model.i
    )
