"""From a seed to a problem, and to how its solve went."""

import signal
import time
import traceback
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import dolfinx_pwdg as pw

from . import corners, cylinders, openings, rectangles, shapes
from .frame import Frame
from routes import ON_CELLS, fell_back

# Seeds take these in turn, so a change to the list changes the problem of every seed.
FAMILIES = (
    cylinders.disk,
    cylinders.coated,
    cylinders.wire,
    cylinders.cluster,
    cylinders.resonator,
    shapes.obstacle,
    shapes.enclosure,
    corners.wedge,
    corners.junction,
    rectangles.layers,
    rectangles.duct,
    rectangles.room,
    rectangles.resonant_room,
)
# These take the seeds from FIRST_OPEN on.
OPEN_FAMILIES = (openings.ground, openings.open_duct, openings.grating, openings.substrate)
FIRST_OPEN = 10_000
MAX_DIM = 60_000  # keeps the hardest problem to well under a minute
POSING_SECONDS = 8  # meshing takes a fraction of a second, unless it never ends


@dataclass
class Outcome:
    """How one seed went: its status is "ok", "miss", "refused" or "failed"."""

    seed: int
    status: str = "failed"
    problem: str = ""
    details: str = ""
    ratio: float | None = None
    seconds: float = 0.0
    solves: int = 0
    fell_back: bool = False

    @property
    def family(self):
        return family_of(self.seed).__name__

    def __str__(self):
        head = f"{self.status:7} {self.seed:4} {self.family:13} {self.seconds:5.1f} s"
        return f"{head}  {self.details} | {self.problem}"


def family_of(seed):
    families = FAMILIES if seed < FIRST_OPEN else OPEN_FAMILIES
    return families[seed % len(families)]


def draw(seed):
    """The case, the frame and the tol of a seed."""
    rng = np.random.default_rng(seed)
    # From 1e-2 to 1e-10, with fewer of the tight ones, which take most of the time.
    frame, tol = Frame.draw(rng), 10 ** (-2 - 8 * rng.random() ** 1.5)
    case = family_of(seed)(rng)
    return case, frame, min(max(tol, case.least_tol), 1e-2)


def _brief(value):
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_brief, value)) + "]"
    return value if isinstance(value, str) else f"{value if value.imag else value.real:.3g}"


@contextmanager
def _time_limit(seconds):
    def expire(*_):
        raise TimeoutError(f"Posing the problem took more than {seconds} s.")

    previous = signal.signal(signal.SIGALRM, expire)
    # Again each second, since the clean-up after the first alarm may itself wait for gmsh.
    signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def attempt(seed, max_dim=MAX_DIM, cells=False):
    """Solve the problem of a seed on this rank alone; with ``cells``, by plane waves only."""
    outcome, start = Outcome(seed), time.perf_counter()
    try:
        case, frame, tol = draw(seed)
        parameters = {"tol": tol, **case.parameters, **vars(frame)}
        outcome.problem = " ".join(f"{name}={_brief(value)}" for name, value in parameters.items())
        with _time_limit(POSING_SECONDS):
            problem = frame.pose(case)
        u = problem.solve(tol=tol, max_dim=max_dim, **(ON_CELLS if cells else {}))
        outcome.solves = sum(step.evaluations for step in u.history)
        outcome.fell_back = fell_back(u)
        error = frame.error(case, u)
        outcome.ratio = error / tol if np.isfinite(error) else np.inf
        outcome.status = "ok" if outcome.ratio <= 1 else "miss"
        outcome.details = (
            f"error/tol={outcome.ratio:.2g} estimate/error={u.history[-1].error / error:.2g} "
            f"unknowns={u.dim} solves={outcome.solves}{' fell back' * outcome.fell_back}"
        )
    except pw.ConvergenceError as refusal:
        outcome.status, outcome.details = "refused", str(refusal)
        if refusal.solution is not None:
            outcome.fell_back = fell_back(refusal.solution)
            outcome.details += f" (best error/tol={frame.error(case, refusal.solution) / tol:.2g})"
    except Exception as failure:  # one broken problem should not end the hunt
        place = traceback.extract_tb(failure.__traceback__)[-1]
        outcome.details = f"{failure!r} at {place.filename}:{place.lineno}"
    outcome.seconds = time.perf_counter() - start
    return outcome
