"""The mesh and the degree of the polynomials, and how they answer an error estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dolfinx_pwdg.forms.lagrange.region import CondensedRegion, LagrangeRegion
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.refinement.causes import amplification_advice
from dolfinx_pwdg.refinement.lagrange.corners import vertex_exponents
from dolfinx_pwdg.refinement.lagrange.estimate import LagrangeEstimate
from dolfinx_pwdg.refinement.lagrange.meshing import first_mesh, layers_for, refined
from dolfinx_pwdg.refinement.loop import RESONANT
from dolfinx_pwdg.refinement.resolution import equidistribution_level
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import count
from dolfinx_pwdg.tools.userdata import where

# A step gains at most this factor, since the estimate of a poor solution is rough.
_LARGEST_GAIN = 1e4
# A cell whose error falls more slowly than this with the degree holds a singularity.
_SINGULAR_RATE = 0.25
# Quartering such a cell gains this many digits, and any other that many for each degree.
_DIGITS_IF_SINGULAR, _DIGITS_PER_DEGREE = 0.7, 0.25
_MOST_HALVINGS = 3
# The mesh may grow to this many times its first size, and that many cells more.
_MOST_GROWTH, _SPARE_CELLS = 30, 10_000


@dataclass(frozen=True)
class LagrangePlan:
    """A refinement of the domain, and a degree for some of its cells. All is collective.

    Attributes:
        jumps: The points at which the data of its walls jump; None if it has no corner either.
        most_cells: Beyond this many, refinement is following a line and not a few points.
    """

    model: Model
    media: Media
    degree: int
    jumps: Array | None
    most_cells: int

    @classmethod
    def first(cls, model: Model, media: Media, tol: float) -> "LagrangePlan":
        """What the waves, the curves, the corners and the data suggest."""
        model, degree, jumps = first_mesh(model, media, tol)
        cells = count(model.comm, media.polynomial_cells(model))
        return cls(model, media, degree, jumps, _MOST_GROWTH * cells + _SPARE_CELLS)

    @cached_property
    def marked(self) -> Array:
        """Marks the cells of the polynomials."""
        return self.media.polynomial_cells(self.model)

    @cached_property
    def exponents(self) -> Array:
        """Those of the singularities at the corners of all cells."""
        if self.jumps is None:
            return np.full(self.model.geometry.sides.corners.shape, np.inf)
        return vertex_exponents(self.model, self.media, self.marked, self.jumps)

    @cached_property
    def region(self) -> LagrangeRegion:
        """The assembled cells."""
        return LagrangeRegion(self.model, self.media, self.marked, self.degree)

    @cached_property
    def better(self) -> CondensedRegion:
        """The space of the solution."""
        return CondensedRegion(self.region, self.degree)

    @cached_property
    def poorer(self) -> CondensedRegion:
        """That of the estimate."""
        return CondensedRegion(self.region, self.degree - 2)

    def worst(self, estimate: LagrangeEstimate) -> complex:
        """The centre of the cell with the largest error."""
        shares = np.append(estimate.shares, -1)
        own = shares.max(), np.append(self.region.sides.centers, 0)[shares.argmax()]
        return complex(max(self.model.comm.allgather(own), key=lambda pair: pair[0])[1])

    def improved(self, estimate: LagrangeEstimate, aim: float) -> "LagrangePlan":
        """Grade the singular corners of the cells that lack digits, and quarter the others."""
        comm, cells = self.model.comm, self.region.cells
        allowed = max(aim, estimate.error / _LARGEST_GAIN) ** 2
        level = equidistribution_level(comm, estimate.shares, allowed)
        lacking, rough = np.zeros(len(self.marked)), np.zeros(len(self.marked), dtype=bool)
        lacking[cells] = np.log10(np.maximum(estimate.shares / level, 1)) / 2
        rough[cells] = estimate.rates > _SINGULAR_RATE
        layers = layers_for(lacking[:, None], self.exponents)
        gains = np.where(rough, _DIGITS_IF_SINGULAR, _DIGITS_PER_DEGREE * self.degree)
        halvings = np.minimum(np.ceil(lacking / gains), _MOST_HALVINGS).astype(int)
        halvings[rough & layers.any(axis=1)] = 0
        if comm.allreduce(int((4 ** halvings[cells]).sum())) > self.most_cells:
            if estimate.amplification > RESONANT:
                raise ConvergenceError(amplification_advice(self.model, estimate.amplification))
            raise ConvergenceError(
                f"Polynomials converge too slowly near {where(self.worst(estimate))}. If a "
                "coefficient or a source has a jump or a kink there, let a curve of the mesh "
                "follow it; otherwise ask for a larger tol."
            )
        return replace(self, model=refined(self.model, layers, halvings))
