"""This module solves for many sets of sources, in each region that they drive, with advice."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np

from dolfinx_pwdg.forms.cells.form import Method, checked_method
from dolfinx_pwdg.forms.lagrange.body import cells_under_bodies
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.refinement.cut_offs import solve_or_take_limit
from dolfinx_pwdg.refinement.loop import solve_to_tolerance
from dolfinx_pwdg.refinement.resolution import require_size
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.solution.solution import Solution, step_of
from dolfinx_pwdg.solving.advice.conductors import conductor_advice
from dolfinx_pwdg.solving.advice.polygons import warn_of_polygons
from dolfinx_pwdg.solving.advice.shadows import warn_of_shadow
from dolfinx_pwdg.solving.given_space import solve_by_graph_riesz, solve_in
from dolfinx_pwdg.solving.sealed_regions import driven_parts, driven_space, on_cells
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import ConvergenceError, TooLargeError
from dolfinx_pwdg.tools.parallel import count, warn_once
from dolfinx_pwdg.tools.reporting import take_fallbacks


def sweep_to_tolerance(model: Model, run: Run) -> list[Solution]:
    """Return a solution for each case of the run, within its tolerance. Collective."""
    found: dict[int, Solution] = {}
    if model.needs_dolfinx(run.cases):
        model = on_cells(model, ~cells_under_bodies(model))
    for lit, cells, indices in _with_one_matrix(model, run.cases):
        part, cases = on_cells(lit, cells), [run.cases[index] for index in indices]
        warn_of_polygons(part, run.tol)
        if advice := conductor_advice(part):
            warn_once(f"{advice} As it is, the solve is slow or fails.")
        with _advising(advice):
            solutions = solve_or_take_limit(solve_to_tolerance, part, replace(run, cases=cases))
        found.update(zip(indices, solutions, strict=True))
    return _ordered_with_warnings(model, found)


def sweep_in_space(
    model: Model,
    space: PlaneWaves,
    cases: list[list[Source]],
    method: Method | Literal["graph_riesz"],
    options: Options | None,
    size_limit: float,
) -> list[Solution]:
    """Return a solution in a given space for each set of sources in ``cases``. Collective."""
    if space.tol is not None and method != "graph_riesz":
        model.on(space.domain)  # It refuses the space of another domain.
        return sweep_to_tolerance(
            model, Run(cases, space.tol, checked_method(method), options, size_limit)
        )
    model.require_constant(cases)
    found: dict[int, Solution] = {}
    for lit, _, indices in _with_one_matrix(model, cases):
        alike = [cases[index] for index in indices]
        part = driven_space(lit, space, alike[0])
        require_size(part, size_limit)
        with _advising(conductor_advice(model)):
            if method == "graph_riesz":
                solutions = solve_by_graph_riesz(lit, part, alike)
            else:
                solutions = solve_in(lit, part, checked_method(method), options, alike)
        if notes := take_fallbacks():
            solutions = [
                replace(u, history=[step_of(u, reason="; ".join(notes))]) for u in solutions
            ]
        found.update(zip(indices, solutions, strict=True))
    return _ordered_with_warnings(model, found)


def _with_one_matrix(
    model: Model, cases: list[list[Source]]
) -> Iterator[tuple[Model, Array, list[int]]]:
    """Yield the groups of cases that share a matrix, as their model, cells and indices.

    Cases share a matrix if they have the same Bloch phases and drive the same cells.
    """
    by_phase: dict[tuple[float, ...], tuple[Model, list[int]]] = {}
    for index, sources in enumerate(cases):
        lit = model.lit_by(sources) if model.periodic and sources != model.sources else model
        by_phase.setdefault(tuple(pair.phase for pair in lit.periodic), (lit, []))[1].append(index)
    for lit, indices in by_phase.values():
        for cells, own in driven_parts(lit, [cases[index] for index in indices]):
            yield lit, cells, [indices[index] for index in own]


def _ordered_with_warnings(model: Model, found: dict[int, Solution]) -> list[Solution]:
    """Return the solutions in the order of their cases, and warn of any that may surprise."""
    solutions = [found[index] for index in range(len(found))]
    if any(map(_is_undriven, solutions)):
        warn_once(
            "Nothing drives this problem, so the field is zero: it has no source, and its "
            "boundary data are zero wherever they were sampled. Pass source=..., or give "
            "a condition some data, as in Neumann(1)."
        )
    if count(model.comm, model.absorbing):
        any(warn_of_shadow(model, u.exterior.sources, u) for u in solutions)
    return solutions


def _is_undriven(u: Solution) -> bool:
    if u.residual or any(source.amplitude for source in u.exterior.sources):
        return False
    sides = u.field.geometry.sides
    cells = np.arange(len(sides.centers))
    return not count(sides.comm, u.field.expansion.evaluate(cells, sides.centers[:, None]))


@contextmanager
def _advising(advice: str) -> Iterator[None]:
    """Put some advice first in the message of a solve that fails."""
    try:
        yield
    except (TooLargeError, ConvergenceError) as error:
        if advice:
            error.args = (f"{advice} As it is: {error}", *error.args[1:])
        raise
