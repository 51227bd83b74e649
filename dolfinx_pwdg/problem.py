"""The problem that users pose, and the solvers they call on it."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

from dolfinx_pwdg.assembly.discretisation import Discretisation
from dolfinx_pwdg.assembly.form import Method, checked_method
from dolfinx_pwdg.assembly.system import System, assemble
from dolfinx_pwdg.basis.space import PlaneWaves, require_space
from dolfinx_pwdg.errors import ConvergenceError
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.memory import TooLargeError
from dolfinx_pwdg.parallel import count, one_blas_thread
from dolfinx_pwdg.physics.conductors import conductor_advice
from dolfinx_pwdg.physics.hosting import as_list
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.polygons import warn_of_polygons
from dolfinx_pwdg.physics.sealing import driven_parts, driven_space, on_cells
from dolfinx_pwdg.physics.shadows import warn_of_shadow
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.solving.given_space import solve_by_graph_riesz, solve_in
from dolfinx_pwdg.tolerance.loop import Run, solve_to_tolerance
from dolfinx_pwdg.tolerance.resolution import checked_size_limit, require_size
from dolfinx_pwdg.userdata import finite_real

_DEFAULT_TOLERANCE = 1e-6


class Helmholtz(Model):
    """The problem ``∇·(∇u / ρ) + κ² u / ρ = 0``. Every call is collective.

    Args:
        domain: The mesh.
        wavenumber: κ, as one number or ``{cell tag: number}``; complex for a lossy medium.
        boundary: One condition for the whole boundary, or ``{facet tag: condition}``. On an
            inner curve a condition holds on both faces. In any of the three tables, the key
            ``...`` stands for all cells, or all outer facets, that no other key names.
        density: ρ, as one number or ``{cell tag: number}``.
        source: A `PlaneWave` or a `PointSource`, or a list of those that act together.
        convention: The time dependence, ``"+iwt"`` for ``exp(+iωt)`` or ``"-iwt"``.
        flux: The flux parameters.

    Attributes:
        domain: The domain it was posed on.
    """

    def solve(
        self,
        space: PlaneWaves | None = None,
        *,
        tol: float | None = None,
        method: Method | Literal["graph_riesz"] = "galerkin",
        petsc_options: Options | None = None,
        max_dim: int | None = None,
    ) -> Solution:
        """Solve once in a given space, or to a tolerance.

        Args:
            space: The space. Without one, the orders and the mesh are chosen to meet ``tol``.
            tol: The relative L2 error to reach, by default 1e-6. Not together with a space.
            method: ``"galerkin"``, or ``"least_squares"`` to minimise the skeleton residual.
                ``"graph_riesz"`` is the Galerkin solution from the paper's normalised system,
                which is dense: it needs a space of at most 5000 waves.
            petsc_options: For the linear solver, by default MUMPS. See also `ITERATIVE`.
            max_dim: The most coefficients to allow; by default memory is the only limit.

        Raises:
            ConvergenceError: If the linear solver fails or the tolerance is out of reach.
        """
        [solution] = self.sweep(
            [self.sources],
            space,
            tol=tol,
            method=method,
            petsc_options=petsc_options,
            max_dim=max_dim,
        )
        return solution

    @one_blas_thread()
    def sweep(
        self,
        sources: Iterable[Source | Sequence[Source]],
        space: PlaneWaves | None = None,
        *,
        tol: float | None = None,
        method: Method | Literal["graph_riesz"] = "galerkin",
        petsc_options: Options | None = None,
        max_dim: int | None = None,
    ) -> list[Solution]:
        """Solve for many incidences with one factorisation.

        Each item of ``sources``, one source or a list, takes the place of the problem's own in
        turn. The other arguments are those of `solve`, and ``tol`` holds for every solution.
        Sources that inner walls seal off from each other take a factorisation for each region.
        """
        if not isinstance(sources, Iterable):
            raise ValueError("sweep takes a list of sources, one item for each solution.")
        cases, limit = [as_list(case) for case in sources], checked_size_limit(max_dim)
        if not cases:
            return []
        if space is None and method != "graph_riesz":
            tol = _DEFAULT_TOLERANCE if tol is None else finite_real(tol, "tol")
            if not 0 < tol < 1:
                raise ValueError(f"tol is a relative error, so lies between 0 and 1, not {tol}.")
            run = Run(cases, tol, checked_method(method), petsc_options, limit)
            found = self._to_tolerance(run)
        else:
            space = require_space(space)
            if tol is not None:
                raise ValueError(
                    "Give a space to solve in it, or tol to have one chosen; not both."
                )
            found = self._in_space(space, cases, method, petsc_options, limit)
        solutions = [found[index] for index in range(len(cases))]
        self._warn_of_surprises(solutions)
        return solutions

    def _to_tolerance(self, run: Run) -> dict[int, Solution]:
        found: dict[int, Solution] = {}
        for cells, indices in driven_parts(self, run.cases):
            model, cases = on_cells(self, cells), [run.cases[index] for index in indices]
            warn_of_polygons(model, run.tol)
            if advice := conductor_advice(model):
                warnings.warn(f"{advice} As it is, the solve is slow or fails.", stacklevel=3)
            with _advising(advice):
                solutions = solve_to_tolerance(model, replace(run, cases=cases))
            found.update(zip(indices, solutions, strict=True))
        return found

    def _in_space(
        self,
        space: PlaneWaves,
        cases: list[list[Source]],
        method: Method | Literal["graph_riesz"],
        options: Options | None,
        limit: float,
    ) -> dict[int, Solution]:
        found: dict[int, Solution] = {}
        for _, indices in driven_parts(self, cases):
            alike = [cases[index] for index in indices]
            part = driven_space(self, space, alike[0])
            require_size(part, limit)
            with _advising(conductor_advice(self)):
                if method == "graph_riesz":
                    solutions = solve_by_graph_riesz(self, part, alike)
                else:
                    solutions = solve_in(self, part, checked_method(method), options, alike)
            found.update(zip(indices, solutions, strict=True))
        return found

    def _warn_of_surprises(self, solutions: list[Solution]) -> None:
        for u in solutions:
            silent = not any(source.amplitude for source in u.exterior.sources)
            if silent and not count(self.comm, u.field.coefficients):
                warnings.warn(
                    "Nothing drives this problem, so the field is zero: it has no source, and its "
                    "boundary data are zero wherever they were sampled. Pass source=..., or give "
                    "a condition some data, as in Neumann(1).",
                    stacklevel=3,
                )
                break
        if count(self.comm, self.absorbing):
            any(warn_of_shadow(self, u.exterior.sources, u) for u in solutions)

    @one_blas_thread()
    def assemble(self, space: PlaneWaves) -> System:
        """The PETSc blocks ``.A``, ``.f``, ``.M`` and ``.d`` in the space's basis."""
        return assemble(Discretisation(self, space))


@contextmanager
def _advising(advice: str) -> Iterator[None]:
    """Put some advice first in the message of a solve that fails."""
    try:
        yield
    except (TooLargeError, ConvergenceError) as error:
        if advice:
            error.args = (f"{advice} As it is: {error}", *error.args[1:])
        raise
