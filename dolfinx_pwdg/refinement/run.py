"""This module defines what the loop of `solve(tol=...)` asks of a kind of space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from dolfinx_pwdg.forms.cells.form import Method
from dolfinx_pwdg.linalg.petsc import Options
from dolfinx_pwdg.physics.sources import Source
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.spaces.choice import WaveChoice

# No space is planned for a smaller error than this, which is roundoff.
BEST_POSSIBLE = 1e-14
# From this amplification of a residual on, a failure is put down to a resonance.
RESONANT = 1e5


@dataclass(frozen=True)
class Run:
    """The arguments of one solve to a tolerance.

    Attributes:
        cases: The sets of sources, each of which gets a solution.
        tol: The relative L2 error to reach.
        method: The method for plane waves on cells.
        options: The user's ``petsc_options``.
        size_limit: The user's ``max_dim``, or infinity.
        direct: Whether the solver must factorise, even where it would rather iterate.
        recent: The plans that the next frequency of a sweep may start from. The loop updates it.
        waves: The local spaces that the user chose, if any.
        method_is_given: Whether the user passed ``method``, rather than leave it at its default.
    """

    cases: list[list[Source]]
    tol: float
    method: Method
    options: Options | None
    size_limit: float
    direct: bool = False
    recent: list["Plan"] | None = None
    waves: WaveChoice | None = None
    method_is_given: bool = False

    @property
    def aim(self) -> float:
        """The error to plan for."""
        return max(self.tol, BEST_POSSIBLE)


@dataclass(frozen=True)
class Attempt:
    """The outcome of one solve, and the plans that might follow it.

    Attributes:
        solutions: A solution for each case.
        error: The estimated relative L2 error of the worst solution.
        amplification: The factor by which the problem amplifies a residual. It is large near a
            resonance.
        trusted: The amplification up to which the space hides no resonance by damping it.
        worst: The point near which the residual is largest.
        improved: A function that returns the plan which should meet the tolerance.
        richer: A function that returns a plan of a few more digits everywhere, which shows whether
            the amplification grows.
        idle: A sentence for each of the user's arguments that had no effect on this solve.
    """

    solutions: list[Solution]
    error: float
    amplification: float
    trusted: float
    worst: complex
    improved: Callable[[], "Plan"]
    richer: Callable[[], "Plan"]
    idle: Sequence[str] = ()


class Plan(Protocol):
    """A plan is a choice of discrete space, in which the loop can solve."""

    def solve(self, run: Run) -> Attempt:
        """Solve in this space, and estimate the error. Collective."""
