"""This module defines `Solution`, which every solver returns, and the steps of its history."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx import fem

from dolfinx_pwdg.field import interpolation
from dolfinx_pwdg.field.channels import Modes
from dolfinx_pwdg.field.description import describe_functions
from dolfinx_pwdg.field.expansion import Expansion, WaveExpansion
from dolfinx_pwdg.field.exterior import CrossSections, Exterior
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.field.norms import relative_error
from dolfinx_pwdg.field.probing import probe
from dolfinx_pwdg.field.rays import Rays, find_rays
from dolfinx_pwdg.field.scattered import scattered_field
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.physics.sources import IncidentField, Source
from dolfinx_pwdg.solution.pictures import Pictures
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.storage import saving
from dolfinx_pwdg.storage.contents import Contents
from dolfinx_pwdg.tools.arrays import Array, to_plane
from dolfinx_pwdg.tools.communicators import OnDemand
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.files import PathLike
from dolfinx_pwdg.tools.parallel import one_blas_thread, shared_errors, summed
from dolfinx_pwdg.tools.userdata import Data

# An excitation is a set of sources as the user gave them, together with their incident fields.
type Excitation = tuple[list[Source], list[IncidentField]]


@dataclass(frozen=True)
class Step:
    """A step is one entry of `Solution.history`.

    Attributes:
        residual: The residual J on the mesh skeleton after the step.
        relative_residual: ``sqrt(J(u) / J(0))``.
        dim: The number of coefficients.
        evaluations: The global solves that the step took.
        reason: What the step did or why it stopped, in words; then any fall-backs between
            solvers, each as ``fell back from … to … (cause)``.
        error: The estimated relative L2 error, where the solver has one.
        functions: Which functions were used where, in words. Files do not hold this text, so only
            the last step of a loaded solution has it, and steps are compared without it.
    """

    residual: float
    relative_residual: float
    dim: int
    evaluations: int = 1
    reason: str = ""
    error: float | None = None
    functions: str = dataclasses.field(default="", compare=False)


def step_of(u: "Solution", **details: Any) -> Step:
    """Return the entry of a history for a solution. ``details`` sets the other attributes."""
    return Step(u.residual, u.relative_residual, u.dim, functions=u.functions, **details)


@dataclass(eq=False, repr=False)
class Solution(Pictures):
    """A solution is a computed field. Every call is collective, and agrees on all ranks.

    Attributes:
        space: The space it lies in. Its domain is refined if the solver refined the mesh, and
            lacks any region that inner walls seal off from the sources. With fundamental solutions
            it stands for the tolerance, and a solve in it chooses the source points afresh.
        residual: The residual J on the mesh skeleton, the paper's eq. (30). With fundamental
            solutions it is the analogous sum over the boundaries of the subdomains.
        relative_residual: ``sqrt(J(u) / J(0))``.
        dim: The number of retained coefficients, on all ranks together. With fundamental solutions
            it is the number of functions of all subdomains.
        history: The steps of the iteration that found it. After a single solve it is empty,
            or has one step if the solver fell back to another.
        coupled: For each tag with a `Coupled` condition, the solution of its form.
        functions: Which functions were used where, in words, such as ``fundamental solutions on
            'air'; Lagrange elements of degree 8 on 'lens'``.

    Examples:
        A plane wave meets a sound-soft disk. The examples of the methods go on from this one.

        >>> boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(pw.annulus(1, 2, 8), 2.0, boundary, source=pw.PlaneWave(0.0))
        >>> u = problem.solve(tol=1e-6)
        >>> u.history[-1].error < 1e-6
        True
    """

    space: PlaneWaves
    residual: float
    relative_residual: float
    dim: int
    exterior: Exterior
    cell_residuals: Array
    cell_ranks: Array
    history: list[Step] = dataclasses.field(default_factory=list)
    coupled: "Mapping[Any, fem.Function[Any]]" = dataclasses.field(default_factory=dict)
    functions: str = ""

    def __repr__(self) -> str:
        error = "" if self._estimate is None else f"estimated error {self._estimate:.1e}, "
        residual = f"relative residual {self.relative_residual:.2e}"
        return f"<Solution: {self.dim} coefficients, {error}{residual}; {self.functions}>"

    @property
    def field(self) -> Field:
        """The field in the cells."""
        return self.exterior.field

    def _points(self, x: ArrayLike) -> Array:
        with shared_errors(self.space.domain.comm):
            return to_plane(x)

    @one_blas_thread()
    def __call__(self, x: ArrayLike) -> Array:
        """Return the total field at some points.

        It continues beyond a `DtN` boundary and into other periods, but not into a `PML`. Ranks may
        pass different points, and each then gets the values at its own.

        Args:
            x: Real points, of shape ``(2, n)`` or ``(3, n)``. A third coordinate is ignored, and
                any shape may stand for n.

        Returns:
            Complex values ``(n,)``; NaN where there is no field, as inside an obstacle.

        Raises:
            ValueError: If the points are not real or have another shape.

        Examples:
            >>> on_wall, in_obstacle = u([[1.0, 0.0], [0.0, 0.0]])
            >>> print(abs(on_wall) < 1e-4, np.isnan(in_obstacle))
            True True
        """
        points = self._points(x)
        return probe(self.exterior, np.ravel(points)).reshape(np.shape(points))

    @one_blas_thread()
    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient of the total field, from the derivatives of its own functions.

        Args:
            x: Real points, of shape ``(2, n)`` or ``(3, n)``. A third coordinate is ignored, and
                any shape may stand for n.

        Returns:
            ``(∂u/∂x, ∂u/∂y)``, complex and of shape ``(2, n)``; NaN where there is no field.

        Raises:
            ValueError: If the points are not real or have another shape.

        Examples:
            >>> u.gradient([[1.5, 0.0, 3.0], [0.0, 1.5, 0.0]]).shape
            (2, 3)
        """
        points = self._points(x)
        return probe(self.exterior, np.ravel(points), gradient=True).reshape(2, *np.shape(points))

    @one_blas_thread()
    def scattered(self, x: ArrayLike) -> Array:
        """Return the total field less the incident field.

        The incident field is that of the sources in the exterior medium if there is one, or else
        in each source's own. It includes the images in any ground, and the waves that a layered
        medium under a `PML` reflects and transmits.

        Args:
            x: Real points, of shape ``(2, n)`` or ``(3, n)``. A third coordinate is ignored, and
                any shape may stand for n.

        Returns:
            Complex values ``(n,)``; NaN where there is no field. At a `PointSource` it is the
            limit, which is finite unless the source lies on a wall other than the ground.

        Raises:
            ValueError: If the points are not real or have another shape.

        Examples:
            On a sound-soft wall it cancels the incident wave.

            >>> print(abs(u.scattered([[0.0], [1.0]])).round(3))
            [1.]
        """
        points = self._points(x)
        return scattered_field(self.exterior, np.ravel(points)).reshape(np.shape(points))

    @one_blas_thread()
    def rays(self, x: ArrayLike, *, scattered: bool = False) -> Rays:
        """Return the directions and amplitudes of the waves that pass through some points.

        They are read from a disc round each point, of ten wavelengths in radius. Nearer to a
        boundary, an interface or a point source the disc is smaller, and close rays merge.

        Args:
            x: Real points, of shape ``(2, n)`` or ``(3, n)``. Ranks may pass different ones.
            scattered: Whether to leave out the incident field.

        Returns:
            ``.towards``, the angles of travel, and ``.amplitudes``, both of shape ``(n, rays)``
            with the strongest first. They are padded with NaN and with 0; a point that is not
            inside the mesh has no ray. A ray as weak as the solve's error may be that error.

        Raises:
            ValueError: If the points are not real or have another shape.

        Examples:
            In front of the disk, the scattered wave travels back.

            >>> print(np.degrees(u.rays([-1.5, 0.0], scattered=True).towards[0]).round())
            180.0
        """
        points = self._points(x)
        rays = find_rays(self.exterior, np.ravel(points), scattered)
        return Rays(*(array.reshape(*np.shape(points), array.shape[1]) for array in rays))

    @one_blas_thread()
    def far_field(self, angles: ArrayLike) -> Array:
        """Return the far-field pattern F in ``u_scattered ≈ F(θ) exp(∓iκr) / √r``.

        The distance r is measured from the origin, and the upper sign is for ``"+iwt"``.

        Args:
            angles: θ in radians, in any shape, and the same on every rank.

        Returns:
            Complex values, in the shape of the angles; NaN at those that point into the ground.

        Raises:
            ValueError: If the angles are not finite and real, or differ between ranks; or if no
                radiation boundary in one material closes round the mesh or ends on its ground.

        Examples:
            >>> forward, backward = abs(u.far_field([0, np.pi]))
            >>> print(forward > backward)
            True
        """
        comm = self.space.domain.comm
        with shared_errors(comm):
            theta = np.asarray(angles)
            if theta.dtype.kind not in "iuf" or not np.isfinite(theta).all():
                raise ValueError("Far-field angles must be finite real numbers, in radians.")
        if not all(np.array_equal(theta, other) for other in comm.allgather(theta)):
            raise ValueError("far_field is collective: pass the same angles on every rank.")
        return self.exterior.far_field(theta.ravel()).reshape(theta.shape)

    @one_blas_thread()
    def modes(self, tag: Any) -> Modes:
        """Return the modes that leave through the `DtN` cut of a duct or a periodic cell.

        A duct's shapes are those of `Mode`. A grating's order m is ``exp(∓iα_m x)`` on the cut,
        with x along the translation from the periodic tag to its partner, and ``α_m`` the incident
        wave's tangential wavenumber plus 2πm over the period.

        Args:
            tag: The facet tag of the cut.

        Returns:
            The rising ``.orders`` that propagate, their ``.amplitudes`` on the cut, and their
            ``.powers`` as shares of the incident power. If no wave enters through a cut, they are
            shares of all that leaves through the cuts.

        Raises:
            ValueError: If the tag is not one such cut.

        Examples:
            >>> boundary = {"inlet": pw.DtN(), "outlet": pw.DtN(), "wall": pw.Neumann()}
            >>> silencer = pw.read_mesh("meshes/silencer.geo")
            >>> v = pw.Helmholtz(silencer, 5.0, boundary, source=pw.Mode("inlet")).solve(tol=1e-6)
            >>> print((v.modes("inlet").powers + v.modes("outlet").powers).round(4))
            [1.]
        """
        return self.exterior.modes(tag)

    @one_blas_thread()
    def cross_sections(self) -> CrossSections:
        """Return the scattered and the absorbed power, divided by the incident intensity.

        It warns if the scattered field is so weak that the error of ``solve(tol)`` may swamp it.

        Returns:
            The lengths ``.scattering``, ``.absorption`` and ``.extinction``.

        Raises:
            ValueError: Unless the source is one `PlaneWave`, and a closed `DtN` or `Absorbing`
                boundary, lined by one lossless material, surrounds the mesh.

        Examples:
            The scattering cross-section is also ``∫ |F|² dθ``.

            >>> F = u.far_field(np.linspace(0, 2 * np.pi, 64, endpoint=False))
            >>> np.allclose(u.cross_sections().scattering, 2 * np.pi * np.mean(abs(F) ** 2))
            True
        """
        error = self.history[-1].error if self.history else None
        return self.exterior.cross_sections(error or 0.0)

    @one_blas_thread()
    def error(self, exact: Data) -> float:
        """Return the relative L2 error of the total field over the mesh.

        Args:
            exact: A function from points ``(3, n)`` to values ``(n,)``, or a number. Another
                `Solution` will do.

        Returns:
            ``‖u − exact‖ / ‖exact‖``.

        Raises:
            ValueError: If ``exact`` fails, returns another shape, is not finite somewhere, or is
                zero everywhere.

        Examples:
            >>> problem.solve(tol=1e-3).error(u) < 1e-3
            True
        """
        return relative_error(self.field, exact)

    @one_blas_thread()
    def to_function(self, V: "fem.FunctionSpace[Any]") -> "fem.Function[Any]":
        """Interpolate the total field into a scalar Lagrange or DG space, for use in UFL.

        The space may be on ``space.domain.mesh`` or on any other mesh of the same region. A node
        just outside a curved boundary takes the nearest cell's field. A node on a point source
        takes a finite value from beside it, with a warning.

        Args:
            V: A space whose unknowns are values at points, on the solution's ranks or on one.

        Returns:
            A complex function named ``"u"``, with its ghost values up to date.

        Raises:
            ValueError: If the space is of another kind, or has a node where there is no field.

        Examples:
            >>> from dolfinx import fem
            >>> V = fem.functionspace(u.space.domain.mesh, ("Lagrange", 3))
            >>> print(u.to_function(V).x.array.dtype)
            complex128
        """
        return interpolation.to_function(self.exterior, V)

    def save(self, path: PathLike) -> None:
        """Write one self-contained file at exactly this path, for `load`.

        An interrupted save leaves any old file whole.

        Args:
            path: The file, which rank 0 writes. Missing folders are made.

        Raises:
            ValueError: If the path is a folder or a device, or if the solution lies in a local
                space that the format cannot hold.
            OSError: If the file cannot be written.

        Examples:
            >>> u.save("disk.pwdg")
        """
        attributes = {name: getattr(self, name) for name in Contents._fields}
        attributes["history"] = [dataclasses.asdict(step) for step in self.history]
        saving.save(Contents(**attributes), path)

    @property
    def indicators(self) -> "fem.Function[Any]":
        """Each cell's share η_K² of J, as a DG0 function: the paper's eq. (42).

        With fundamental solutions it is zero except in the cells at a subdomain's boundary.

        Examples:
            They sum to J, which is eq. (43).

            >>> np.allclose(u.indicators.x.array.sum() / u.residual, 1)
            True
        """
        return self._indicators()

    @property
    def ranks(self) -> "fem.Function[Any]":
        """The number of basis functions that each cell retained, as a DG0 function.

        A fundamental solution counts for the cell at the nearest part of its subdomain's boundary.

        Examples:
            >>> int(u.ranks.x.array.sum()) == u.dim
            True
        """
        return self._ranks()

    @cached_property
    def _indicators(self) -> "OnDemand[fem.Function[Any]]":
        domain = self.space.domain
        return OnDemand(domain.comm, partial(_on_cells, domain, self.cell_residuals, "indicators"))

    @cached_property
    def _ranks(self) -> "OnDemand[fem.Function[Any]]":
        domain = self.space.domain
        return OnDemand(domain.comm, partial(_on_cells, domain, self.cell_ranks, "ranks"))


def _on_cells(domain: Domain, values: Array, name: str) -> "fem.Function[Any]":
    """Return the DG0 function that has these values in the owned cells. Collective."""
    space = fem.functionspace(domain.mesh, ("DG", 0))
    function = fem.Function(space, name=name, dtype=np.float64)
    function.x.array[space.dofmap.list[: len(values), 0]] = values
    function.x.scatter_forward()
    return function


def solutions(
    discretisation: Discretisation, coefficients: Array, residual: Array
) -> list[Solution]:
    """Return one solution for each of k excitations, in plane waves on cells. Collective.

    Args:
        discretisation: The space, the mesh skeleton and the data that were solved for.
        coefficients: This rank's coefficients, with a column for each excitation.
        residual: The residual r at the quadrature points of the facets, with a last axis of length
            k. It is weighted so that ``J = Σ |r|²``. The data give J(0) in the same way.
    """
    model, traces = discretisation.model, discretisation.traces
    shares = discretisation.skeleton.cell_sums(np.abs(residual) ** 2)
    of_zero = summed(model.comm, (np.abs(discretisation.data) ** 2).sum(axis=0))
    wave_coefficients = traces.wave_coefficients(coefficients)
    result = []
    for column, excitation in enumerate(discretisation.excitations):
        own = np.ascontiguousarray(wave_coefficients[..., column])
        result.append(
            solution_of(
                model,
                discretisation.space,
                discretisation.radiation,
                excitation,
                WaveExpansion(model.geometry.sides, discretisation.waves, own),
                cell_residuals=shares[:, column].copy(),
                residual_of_zero=float(of_zero[column]),
                cell_ranks=traces.ranks,
                dim=traces.dim,
            )
        )
    return result


def solution_of(
    model: Model,
    space: PlaneWaves,
    radiation: list[RadiationBoundary],
    excitation: Excitation,
    expansion: Expansion,
    *,
    cell_residuals: Array,
    residual_of_zero: float,
    cell_ranks: Array,
    dim: int,
) -> Solution:
    """Return the solution that is an expansion plus the incident fields of its sources. Collective.

    Args:
        model: The problem that was solved.
        space: The space that the solution reports, from which a new solve can start.
        radiation: The radiation boundaries, with the modes that continue the field beyond them.
        excitation: The sources and their incident fields.
        expansion: The part of the field that was solved for.
        cell_residuals: Each owned cell's share of the residual J, ``(cells,)``.
        residual_of_zero: J(0), the residual of the zero expansion over all ranks.
        cell_ranks: The number of functions that count for each owned cell, ``(cells,)``.
        dim: The number of coefficients on all ranks together.

    Raises:
        ConvergenceError: If the residual is not finite.
    """
    if not np.isfinite(J := model.comm.allreduce(float(cell_residuals.sum()))):
        raise ConvergenceError(
            "The computed field is not finite. Check the size of the data and of the wavenumber."
        )
    sources, incident_fields = excitation
    inside = Field(
        model.geometry, expansion, model.wavenumbers, model.densities, incident_fields, model.i
    )
    return Solution(
        space=space,
        residual=J,
        relative_residual=(J / residual_of_zero) ** 0.5 if residual_of_zero else 0.0,
        dim=dim,
        exterior=Exterior.of(model, radiation, inside, sources),
        cell_residuals=cell_residuals,
        cell_ranks=cell_ranks,
        functions=describe_functions(inside),
    )
