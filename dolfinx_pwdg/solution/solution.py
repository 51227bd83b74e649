"""What every solver returns."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dolfinx import fem

from dolfinx_pwdg.arrays import Array, to_plane
from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.basis.space import PlaneWaves
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.field import interpolation, viewing
from dolfinx_pwdg.field.absorption import lost_in_walls
from dolfinx_pwdg.field.expansion import WaveExpansion
from dolfinx_pwdg.field.exterior import CrossSections, Exterior, is_one_plane_wave
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.norms import relative_error
from dolfinx_pwdg.field.probing import probe
from dolfinx_pwdg.output import paraview
from dolfinx_pwdg.output.files import PathLike
from dolfinx_pwdg.output.picture import View
from dolfinx_pwdg.parallel import one_blas_thread, shared_errors, summed
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.storage import saving
from dolfinx_pwdg.storage.contents import Contents
from dolfinx_pwdg.userdata import Data


@dataclass(frozen=True)
class Step:
    """One entry of `Solution.history`.

    Attributes:
        residual: J after the step.
        relative_residual: ``sqrt(J(u) / J(0))``.
        dim: The number of coefficients.
        evaluations: The global solves that the step took.
        reason: What the step did or why it stopped, in words; then any fall-backs between
            solvers, each as ``fell back from … to … (cause)``.
        error: The estimated relative L2 error, where the solver has one.
    """

    residual: float
    relative_residual: float
    dim: int
    evaluations: int = 1
    reason: str = ""
    error: float | None = None


@dataclass(eq=False, repr=False)
class Solution:
    """A computed field. Every call is collective, and returns the same on every rank.

    Attributes:
        space: The space it lies in. Its domain is refined if the solver refined the mesh, and
            lacks any region that inner walls seal off from the sources.
        residual: The skeleton residual J.
        relative_residual: ``sqrt(J(u) / J(0))``.
        dim: The number of retained coefficients, on all ranks together.
        history: The steps of the iteration that found it. After a single solve it is empty,
            or has one step if the solver fell back to another.
    """

    space: PlaneWaves
    residual: float
    relative_residual: float
    dim: int
    exterior: Exterior
    cell_residuals: Array
    cell_ranks: Array
    history: list[Step] = dataclasses.field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<Solution: {self.dim} coefficients, relative residual {self.relative_residual:.2e}>"
        )

    @property
    def field(self) -> Field:
        """The field in the cells."""
        return self.exterior.field

    def step(self, **details: Any) -> Step:
        """This solution as an entry of a history."""
        return Step(self.residual, self.relative_residual, self.dim, **details)

    def _points(self, x: ArrayLike) -> Array:
        with shared_errors(self.space.domain.comm):
            return to_plane(x)

    @one_blas_thread()
    def __call__(self, x: ArrayLike) -> Array:
        """The total field at points of shape ``(2, n)`` or ``(3, n)``.

        Beyond a DtN circle the Hankel series continues it; it is NaN where there is no field.
        Ranks may pass different points, and each then gets the values at its own.
        """
        points = self._points(x)
        return probe(self.exterior, np.ravel(points)).reshape(np.shape(points))

    @one_blas_thread()
    def gradient(self, x: ArrayLike) -> Array:
        """The gradient of the total field, of shape ``(2, n)``."""
        points = self._points(x)
        return probe(self.exterior, np.ravel(points), gradient=True).reshape(2, *np.shape(points))

    def scattered(self, x: ArrayLike) -> Array:
        """The total field less the sources' free field."""
        points = self._points(x)
        return self(x) - self.exterior.incident(np.ravel(points)).reshape(np.shape(points))

    @one_blas_thread()
    def far_field(self, angles: ArrayLike) -> Array:
        """``F`` in ``u_scattered ≈ F(θ) exp(∓iκr) / √r``, with ``r`` measured from the origin."""
        comm = self.space.domain.comm
        with shared_errors(comm):
            theta = np.asarray(angles)
            if theta.dtype.kind not in "iuf" or not np.isfinite(theta).all():
                raise ValueError("Far-field angles must be finite real numbers, in radians.")
        if not all(np.array_equal(theta, other) for other in comm.allgather(theta)):
            raise ValueError("far_field is collective: pass the same angles on every rank.")
        return self.exterior.far_field(theta.ravel()).reshape(theta.shape)

    @one_blas_thread()
    def cross_sections(self) -> CrossSections:
        """The ``.scattering``, ``.absorption`` and ``.extinction`` widths for one plane wave.

        It warns if the scattered field is so weak that the error of ``solve(tol)`` may swamp it.
        """
        error = self.history[-1].error if self.history else None
        return self.exterior.cross_sections(error or 0.0)

    @one_blas_thread()
    def error(self, exact: Data) -> float:
        """The relative L2 error of the total field against a function of points ``(3, n)``."""
        return relative_error(self.field, exact)

    @one_blas_thread()
    def to_function(self, V: "fem.FunctionSpace[Any]") -> "fem.Function[Any]":
        """The total field, interpolated into a scalar Lagrange or DG space, for use in UFL.

        The space may be on ``space.domain.mesh`` or on any other mesh of the same region. A node
        just outside a curved boundary takes the nearest cell's field. A node on a point source
        takes a finite value from beside it, with a warning.

        Raises:
            ValueError: If the space is not scalar, or has a node where there is no field.
        """
        return interpolation.to_function(self.exterior, V)

    @one_blas_thread()
    def write(self, path: PathLike) -> None:
        """Write one ``.vtu`` file for ParaView, which resolves the waves and the curves.

        It holds ``total_real``, ``total_imag`` and ``total_abs``, and the same of ``scattered``.
        """
        paraview.write(viewing.scene_of(self.exterior), path)

    @one_blas_thread()
    def plot(
        self,
        path: PathLike | None = None,
        *,
        part: Literal["real", "imag", "abs"] = "real",
        scattered: bool = False,
        mesh: bool = False,
        directions: bool = False,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """Draw the field from above, with PyVista.

        Args:
            path: An image file, which needs no display. Without it, rank 0 opens a window.
            part: The real part, the imaginary part or the modulus.
            scattered: Whether to leave out the sources' free field.
            mesh: Whether to draw the edges of the cells.
            directions: Whether to draw each cell's directions ``(cos z, sin z)`` as arrows;
                those of evanescent waves are green.
            limits: The ends of the colour scale. By default it spans the field, less any
                narrow peak such as that of a point source.
        """
        with shared_errors(self.space.domain.comm):
            view = View(part, scattered, limits)
        viewing.plot(
            self.exterior, path, view, mesh, self.space.cell_angles if directions else None
        )

    def save(self, path: PathLike) -> None:
        """Write one self-contained file at exactly this path, for `load`.

        An interrupted save leaves any old file whole.
        """
        attributes = {name: getattr(self, name) for name in Contents._fields}
        attributes["history"] = [dataclasses.asdict(step) for step in self.history]
        saving.save(Contents(**attributes), path)

    @cached_property
    def indicators(self) -> "fem.Function[Any]":
        """Each cell's share of J, as a DG0 function."""
        return self._on_cells(self.cell_residuals, "indicators")

    @cached_property
    def ranks(self) -> "fem.Function[Any]":
        """The number of basis functions that each cell retained, as a DG0 function."""
        return self._on_cells(self.cell_ranks, "ranks")

    def _on_cells(self, values: Array, name: str) -> "fem.Function[Any]":
        space = fem.functionspace(self.space.domain.mesh, ("DG", 0))
        function = fem.Function(space, name=name, dtype=np.float64)
        function.x.array[space.dofmap.list[: len(values), 0]] = values
        function.x.scatter_forward()
        return function


def solutions(
    discretisation: Discretisation, coefficients: Array, residual: Array
) -> list[Solution]:
    """One solution for each excitation, from its coefficients and its sampled residual."""
    model, traces = discretisation.model, discretisation.traces
    shares = discretisation.skeleton.cell_sums(np.abs(residual) ** 2)
    totals, starts = summed(
        model.comm, np.array([shares.sum(axis=0), (np.abs(discretisation.data) ** 2).sum(axis=0)])
    )
    if not np.isfinite(totals).all():
        raise ConvergenceError(
            "The computed field is not finite. Check the size of the data and of the wavenumber."
        )
    radiation = discretisation.radiation
    series = next((boundary.series for boundary in radiation if boundary.series), None)
    open_sides = modal_sides(model.geometry.sides, radiation) if radiation else model.radiating
    in_waves = traces.wave_coefficients(coefficients)
    result = []
    for column, (sources, free_fields) in enumerate(discretisation.excitations):
        own = np.ascontiguousarray(in_waves[..., column])
        expansion = WaveExpansion(model.geometry.sides, discretisation.waves, own)
        inside = Field(
            model.geometry, expansion, model.wavenumbers, model.densities, free_fields, model.i
        )
        wall_loss = lost_in_walls(model, inside, open_sides) if is_one_plane_wave(sources) else None
        total, start = float(totals[column]), float(starts[column])
        result.append(
            Solution(
                space=discretisation.space,
                residual=total,
                relative_residual=(total / start) ** 0.5 if start else 0.0,
                dim=traces.dim,
                exterior=Exterior(inside, sources, open_sides, model.exterior, series, wall_loss),
                cell_residuals=shares[:, column].copy(),
                cell_ranks=traces.ranks,
            )
        )
    return result
