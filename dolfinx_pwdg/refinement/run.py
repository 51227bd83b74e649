"""What the loop of `solve(tol=...)` asks of a kind of space."""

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
    """What a user has asked for: a solution for each set of sources in ``cases``.

    Attributes:
        recent: In a sweep over frequencies, holds the plans that the next one may start from.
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
    """One solve, and what might follow it.

    Attributes:
        error: The estimated relative L2 error of the worst solution.
        amplification: Of a residual by the problem; it is large near a resonance.
        trusted: A coarse space damps a resonance; up to this amplification it hides none.
        worst: The point near which the residual is largest.
        improved: Gives the plan that should meet the tolerance.
        richer: Gives one of a few more digits everywhere, to see if the amplification grows.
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
    """A choice of space."""

    def solve(self, run: Run) -> Attempt:
        """Solve in it, and estimate the error. Collective."""
