"""The mesh and the degree of the Lagrange elements, and their adaptation to an error estimate."""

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
from dolfinx_pwdg.refinement.resolution import equidistribution_level
from dolfinx_pwdg.refinement.run import RESONANT
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.parallel import count
from dolfinx_pwdg.tools.userdata import where

# One step aims to reduce the error by at most this factor, since a large estimate is rough.
_LARGEST_GAIN = 1e4
# A cell is taken to hold a singularity if two more degrees leave more than this share of its error.
_SINGULAR_RATE = 0.25
# Quartering a cell with a singularity is expected to gain this many digits.
_DIGITS_IF_SINGULAR = 0.7
# Quartering any other cell is expected to gain this many digits for each degree. The asymptotic
# rate h^p would give log₁₀ 2 = 0.30.
_DIGITS_PER_DEGREE = 0.25


@dataclass(frozen=True)
class LagrangePlan:
    """A refined mesh of the domain, with Lagrange elements of one degree on some of its cells.

    The degree is chosen once, and later steps refine only the mesh. All methods are collective.

    Attributes:
        model: The problem on the refined mesh.
        media: Its coefficients and sources.
        degree: The degree of the elements.
        jumps: The points x + iy at which the boundary data jump. It is None if the region has no
            singular vertex at all, which spares the search for them.
        most_cells: The most cells that refinement may make. A mesh that needs more is following
            a singular line, and not a few singular points.
    """

    model: Model
    media: Media
    degree: int
    jumps: Array | None
    most_cells: int

    @classmethod
    def first(cls, model: Model, media: Media, tol: float) -> "LagrangePlan":
        """Choose a first plan from the wavelength, the curves, the corners and the data."""
        model, degree, jumps = first_mesh(model, media, tol)
        cells = count(model.comm, media.lagrange_cells(model))
        # The constant term leaves a very coarse first mesh room to grow.
        return cls(model, media, degree, jumps, most_cells=30 * cells + 10_000)

    @cached_property
    def marked(self) -> Array:
        """A mask of the cells that have Lagrange elements."""
        return self.media.lagrange_cells(self.model)

    @cached_property
    def exponents(self) -> Array:
        """The least ν of ``u ~ r^ν`` at each corner ``(cells, 3)``; infinite where u is smooth."""
        if self.jumps is None:
            return np.full(self.model.geometry.sides.corners.shape, np.inf)
        return vertex_exponents(self.model, self.media, self.marked, self.jumps)

    @cached_property
    def region(self) -> LagrangeRegion:
        """The assembled matrices and loads of the marked cells."""
        return LagrangeRegion(self.model, self.media, self.marked, self.degree)

    @cached_property
    def better(self) -> CondensedRegion:
        """The condensed system of the full degree, which gives the solution."""
        return CondensedRegion(self.region, self.degree)

    @cached_property
    def poorer(self) -> CondensedRegion:
        """The condensed system of two degrees fewer, which serves the error estimate."""
        return CondensedRegion(self.region, self.degree - 2)

    def worst(self, estimate: LagrangeEstimate) -> complex:
        """Return the centre x + iy of the cell with the largest estimated error, on all ranks."""
        shares = np.append(estimate.shares, -1)
        own = shares.max(), np.append(self.region.sides.centers, 0)[shares.argmax()]
        return complex(max(self.model.comm.allgather(own), key=lambda pair: pair[0])[1])

    def improved(self, estimate: LagrangeEstimate, aim: float) -> "LagrangePlan":
        """Return a plan whose mesh should reduce the relative L2 error to ``aim``.

        The allowed error is equidistributed over the cells. A cell that exceeds its share is graded
        towards its singular corners. It is also quartered, unless it converges slowly and has such
        a corner, in which case the grading alone should cure it.

        Raises:
            ConvergenceError: If that would make more than `most_cells` cells.
        """
        comm, cells = self.model.comm, self.region.cells
        allowed = max(aim, estimate.error / _LARGEST_GAIN) ** 2
        level = equidistribution_level(comm, estimate.shares, allowed)
        lacking, rough = np.zeros(len(self.marked)), np.zeros(len(self.marked), dtype=bool)
        lacking[cells] = np.log10(np.maximum(estimate.shares / level, 1)) / 2
        rough[cells] = estimate.rates > _SINGULAR_RATE
        layers = layers_for(lacking[:, None], self.exponents)
        gains = np.where(rough, _DIGITS_IF_SINGULAR, _DIGITS_PER_DEGREE * self.degree)
        # One step cuts a cell into at most 4³ parts, and the next estimate says which need more.
        halvings = np.minimum(np.ceil(lacking / gains), 3).astype(int)
        halvings[rough & layers.any(axis=1)] = 0
        if comm.allreduce(int((4 ** halvings[cells]).sum())) > self.most_cells:
            if estimate.amplification > RESONANT:
                raise ConvergenceError(amplification_advice(self.model, estimate.amplification))
            raise ConvergenceError(
                f"Lagrange elements converge too slowly near {where(self.worst(estimate))}. If a "
                "coefficient or a source has a jump or a kink there, let a curve of the mesh "
                "follow it; otherwise ask for a larger tol."
            )
        return replace(self, model=refined(self.model, layers, halvings))
