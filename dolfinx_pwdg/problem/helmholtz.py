"""This module defines the problem that users pose, and the solvers that they call on it."""

import copy
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal

from mpi4py import MPI

from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.forms.cells.form import Method, checked_method
from dolfinx_pwdg.forms.cells.system import System, assemble
from dolfinx_pwdg.forms.lagrange.body import bodies_of
from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.tag_tables import require_facets
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.physics.conditions import Condition
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.materials import refuse_opposite_densities
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import IMAGINARY_UNITS, ByTag, Model, lay_out
from dolfinx_pwdg.physics.obstacles import refuse_sources_in_obstacles
from dolfinx_pwdg.physics.profiles import with_numbers
from dolfinx_pwdg.physics.sources import Source, as_list
from dolfinx_pwdg.refinement.resolution import checked_size_limit
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.solving.advice.gain import warn_of_gain
from dolfinx_pwdg.solving.sweep import sweep_in_space, sweep_to_tolerance
from dolfinx_pwdg.spaces.choice import WaveChoice, checked_waves
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves, require_space
from dolfinx_pwdg.tools.parallel import one_blas_thread
from dolfinx_pwdg.tools.userdata import finite_real

type Property = complex | Callable[..., Any]
type Sources = Source | Sequence[Source]

# Six digits are more than most data have, and well within the reach of double precision.
_DEFAULT_TOLERANCE = 1e-6


class _Default(str):
    """A string that stands for an argument which the user has left out."""


_GALERKIN: Any = _Default("galerkin")


class Helmholtz:
    """The problem ``∇·(∇u / ρ) + κ² u / ρ = 0``. Every call is collective.

    Args:
        domain: The mesh.
        wavenumber: κ, as one number or ``{cell tag: number}``; complex for a lossy medium. In a
            graded material, a function of points ``(3, n)`` or a ``fem.Function`` stands for it.
        boundary: One condition for the whole boundary, or ``{facet tag: condition}``. On an
            inner curve a condition holds on both faces. In any of the three tables, the key
            ``...`` stands for all cells, or all outer facets, that no other key names.
        density: ρ, in the same forms.
        source: A source such as a `PlaneWave` or a `PointSource`, or a list that acts together.
        convention: The time dependence, ``"+iwt"`` for ``exp(+iωt)`` or ``"-iwt"``.
        flux: The flux parameters.

    Attributes:
        domain: The domain it was posed on. The other arguments can be read in the same way.
            Assigning to any is ignored, with a warning.
        sources: The ``source`` as a list.
        comm: The ranks that share the domain.

    Raises:
        ValueError: If a tag is unknown, a cell or an outer facet is left without a value, a
            material or a source is not admissible, or an open or periodic boundary does not fit.

    Examples:
        A plane wave meets a sound-hard disk. The examples of the methods go on from this one.

        >>> domain = pw.annulus(1, 2, 8)
        >>> boundary = {"inner": pw.Neumann(), "outer": pw.DtN()}
        >>> problem = pw.Helmholtz(domain, 2.0, boundary, source=pw.PlaneWave(0.0))
    """

    domain: Domain
    wavenumber: Property | Mapping[Any, Property]
    boundary: Condition | Mapping[Any, Condition]
    density: Property | Mapping[Any, Property]
    source: Sources | None
    convention: Literal["+iwt", "-iwt"]
    flux: Flux
    sources: list[Source]
    comm: MPI.Comm

    def __init__(
        self,
        domain: Domain,
        wavenumber: Property | Mapping[Any, Property],
        boundary: Condition | Mapping[Any, Condition],
        *,
        density: Property | Mapping[Any, Property] = 1.0,
        source: Sources | None = None,
        convention: Literal["+iwt", "-iwt"] = "+iwt",
        flux: Flux = Flux(),  # noqa: B008 (it is frozen)
    ) -> None:
        if not isinstance(domain, Domain):
            raise ValueError("Helmholtz needs a Domain; wrap a DOLFINx mesh as Domain(mesh).")
        if not isinstance(convention, str) or convention not in IMAGINARY_UNITS:
            raise ValueError(f'convention must be "+iwt" or "-iwt", not {convention!r}.')
        if not isinstance(flux, Flux):
            raise ValueError(f"flux must be a Flux(alpha, beta, delta), not {flux!r}.")
        by_tag = ByTag(_frozen(wavenumber), _frozen(density), _frozen(boundary))
        self._model = model = lay_out(
            domain, with_numbers(domain, by_tag), as_list(source), flux, IMAGINARY_UNITS[convention]
        )
        require_facets(domain, boundary)
        _ = model.incident_fields  # A misplaced source is refused now, and not at the first solve.
        refuse_sources_in_obstacles(model, [model.sources])
        refuse_opposite_densities(model.geometry.sides, model.densities)
        warn_of_gain(model)
        bodies_of(model)  # So is a mesh that does not meet its curve, and an unknown tag.
        Media(model, [model.sources]).check(model)
        vars(self).update(
            wavenumber=by_tag.wavenumber,
            density=by_tag.density,
            boundary=by_tag.boundary,
            domain=domain,
            source=source,
            convention=convention,
            flux=flux,
            sources=model.sources,
            comm=domain.comm,
        )

    def __repr__(self) -> str:
        short = reprlib.Repr(maxdict=6, maxother=90)
        given = {"wavenumber": self.wavenumber, "boundary": self.boundary, "source": self.source}
        if isinstance(self.density, Mapping) or self.density != 1:
            given["density"] = self.density
        parts = (
            f"{name}={short.repr(dict(value) if isinstance(value, Mapping) else value)}"
            for name, value in given.items()
            if value is not None
        )
        cells = self.domain.held_mesh.cell_count
        return f"<Helmholtz on {cells} cells: {', '.join(parts)}, convention={self.convention!r}>"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in Helmholtz.__annotations__:
            warnings.warn(
                f"Setting {name} is ignored, since a problem does not change once it is posed. "
                "Pose a new Helmholtz(...), which is cheap; for other sources use sweep.",
                stacklevel=2,
            )
        else:
            super().__setattr__(name, value)

    def solve(
        self,
        space: PlaneWaves | None = None,
        *,
        tol: float | None = None,
        method: Method | Literal["graph_riesz"] = _GALERKIN,
        petsc_options: Options | None = None,
        max_dim: int | None = None,
        direct: bool = False,
        waves: WaveChoice | None = None,
    ) -> Solution:
        """Solve once in a given space, or to a tolerance.

        To a tolerance, the cells of each material are merged into subdomains. By default those
        take fundamental solutions, and graded ones Lagrange elements. Where fundamental solutions
        do not fit or do not pay, plane waves on graded cells take over, and the history says why.

        Args:
            space: The space. Without one, it is chosen to meet ``tol``. The space of a solution
                on subdomains stands for its tolerance, and is chosen afresh.
            tol: The relative L2 error to reach, by default 1e-6. Not together with a space.
            method: The method for plane waves on cells: ``"galerkin"``, or ``"least_squares"`` to
                minimise the residual on the mesh skeleton. ``"graph_riesz"`` is the Galerkin
                solution from the paper's normalised system, which is dense: it needs a space of at
                most 5000 waves.
            petsc_options: Options for the KSP that couples the subdomains or the cells, which by
                default factorises with MUMPS; see also `ITERATIVE`. Unless ``waves`` is given, any
                options make a solve to a tolerance use plane waves on cells, as ``DtN(modes=...)``
                does.
            max_dim: The most coefficients to allow; by default memory is the only limit.
            direct: Whether a solve to ``tol`` must factorise, even at frequencies at which it
                would otherwise iterate.
            waves: The local spaces of a solve to a tolerance: ``"auto"`` lets the solver choose,
                ``"fundamental"`` takes fundamental solutions, and ``"equispaced"`` plane waves on
                cells. A dict gives one of those, or a subclass of `LocalSpace`, for each cell tag.
                With ``waves``, an argument that has no effect on that space gives a warning.

        Returns:
            The total field. On cells the Galerkin one solves the paper's eq. (15), that of least
            squares its eq. (56), and ``"graph_riesz"`` its eq. (23).

        Raises:
            ValueError: If an argument is not valid, or the space belongs to another domain or is
                too large.
            ConvergenceError: If the linear solver fails or the tolerance is out of reach.

        Examples:
            >>> u = problem.solve(tol=1e-6)
            >>> v = problem.solve(pw.PlaneWaves(domain, 15), method="least_squares")
            >>> v.dim, v.error(u) < 1e-2
            (120, True)
        """
        [solution] = self.sweep(
            [self.sources],
            space,
            tol=tol,
            method=method,
            petsc_options=petsc_options,
            max_dim=max_dim,
            direct=direct,
            waves=waves,
        )
        return solution

    @one_blas_thread()
    def sweep(
        self,
        sources: Iterable[Sources],
        space: PlaneWaves | None = None,
        *,
        tol: float | None = None,
        method: Method | Literal["graph_riesz"] = _GALERKIN,
        petsc_options: Options | None = None,
        max_dim: int | None = None,
        direct: bool = False,
        waves: WaveChoice | None = None,
    ) -> list[Solution]:
        """Solve for many incidences with one factorisation.

        To a tolerance, one space is chosen for all of them, as in `solve`. Sources that inner walls
        seal off from each other take a factorisation for each region.

        Args:
            sources: Each item, one source or a list, takes the place of the problem's own in turn.
            space: As in `solve`.
            tol: As in `solve`; it holds for every solution.
            method: As in `solve`.
            petsc_options: As in `solve`.
            max_dim: As in `solve`.
            direct: As in `solve`.
            waves: As in `solve`.

        Returns:
            One solution for each item, in their order.

        Raises:
            ValueError: If an item is no source or is misplaced, or as in `solve`.
            ConvergenceError: As in `solve`.

        Examples:
            >>> waves = [pw.PlaneWave(angle) for angle in (0.0, 1.0, 2.0)]
            >>> len(problem.sweep(waves, tol=1e-4))
            3
        """
        if not isinstance(sources, Iterable):
            raise ValueError("sweep takes a list of sources, one item for each solution.")
        cases, limit = [as_list(case) for case in sources], checked_size_limit(max_dim)
        if not cases:
            return []
        refuse_sources_in_obstacles(self._model, [case for case in cases if case != self.sources])
        if space is None and method != "graph_riesz":
            tol = checked_tolerance(tol)
            run = Run(
                cases,
                tol,
                checked_method(method),
                petsc_options,
                limit,
                bool(direct),
                waves=checked_waves(waves),
                method_is_given=method is not _GALERKIN,
            )
            return sweep_to_tolerance(self._model, run)
        space = require_space(space)
        if tol is not None:
            raise ValueError("Give a space to solve in it, or tol to have one chosen; not both.")
        if waves is not None:
            raise ValueError("Give a space to solve in it, or waves to choose its kind; not both.")
        return sweep_in_space(self._model, space, cases, method, petsc_options, limit)

    @one_blas_thread()
    def assemble(self, space: PlaneWaves) -> System:
        """Assemble the matrices and loads of both methods, for a solver of your own.

        Args:
            space: The space, in whose basis they are assembled.

        Returns:
            The PETSc blocks ``.A`` and ``.f`` of the paper's eq. (14), and ``.M``, ``.d`` and the
            number ``.gamma`` of its eq. (37). Free them with ``.destroy()``.

        Raises:
            ValueError: If the space belongs to another domain or is too large.

        Examples:
            >>> system = problem.assemble(pw.PlaneWaves(domain, 9))
            >>> system.A.getSize()[0] == system.f.getSize()
            True
            >>> system.destroy()
        """
        return assemble(Discretisation(self._model, space))


def checked_tolerance(tol: float | None) -> float:
    """Return a user's tolerance after checking it, or the default one for None."""
    tol = _DEFAULT_TOLERANCE if tol is None else finite_real(tol, "tol")
    if not 0 < tol < 1:
        raise ValueError(f"tol is a relative error, so lies between 0 and 1, not {tol}.")
    return tol


def model_of(problem: Helmholtz, caller: str = "This", *, in_plane_waves: bool = True) -> Model:
    """Return the model that a problem holds, and refuse anything else in the ``caller``'s name.

    If the caller works ``in_plane_waves``, a problem that needs DOLFINx's forms is refused too.
    """
    if not isinstance(problem, Helmholtz):
        raise ValueError(f"{caller} needs a Helmholtz problem, not {problem!r}.")
    if in_plane_waves:
        problem._model.require_constant([problem.sources])
    return problem._model


def models_of(problem: Helmholtz | Sequence[Helmholtz]) -> list[Model]:
    """Return the models of one problem or of a list of problems."""
    problems = list(problem) if isinstance(problem, Sequence) else [problem]
    if not problems or not all(isinstance(one, Helmholtz) for one in problems):
        raise ValueError(f"Give a Helmholtz problem, or a list of at least one, not {problem!r}.")
    return [model_of(one) for one in problems]


def _frozen[T](given: T | Mapping[Any, T]) -> T | Mapping[Any, T]:
    """Return a copy of a user's table or value, which the user's later changes do not reach."""
    if isinstance(given, Mapping):
        return MappingProxyType(dict(given))
    return given if callable(given) else copy.copy(given)
