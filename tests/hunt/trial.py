"""From a seed to a problem, and to how its solve went.

Seeds take the families of `ROTATION` in turn, so any 31 in a row hold them all, and they draw from
wide ranges. Two blocks are set apart as a fixed yardstick, with moderate ranges: 0:1000 takes
`FAMILIES` in turn, and 10000:10400 takes `OPEN_FAMILIES`.

No seed asks for a tol that the conditioning of its problem puts out of reach in double precision.
That is judged from the exact answer alone, so every refusal counts against the solver.
"""

import signal
import time
import traceback
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import dolfinx_pwdg as pw

from . import corners, cylinders, guides, openings, rectangles, shapes
from .case import ROUNDOFF, Draws, log_uniform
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
OPEN_FAMILIES = (openings.ground, openings.open_duct, openings.grating, openings.substrate)
GUIDES = (
    guides.reactive,
    guides.plasmon,
    guides.film,
    guides.gap,
    guides.coating,
    guides.lining,
    guides.slot,
)
ALL_FAMILIES = FAMILIES + OPEN_FAMILIES + GUIDES
ROTATION = ALL_FAMILIES + GUIDES  # Each guide comes twice, since it has many settings.
MODERATE = {range(1000): FAMILIES, range(10_000, 10_400): OPEN_FAMILIES}
LOOSEST = 1e-2  # A wide seed draws again if its problem allows no tol as tight as this.
MAX_DIM = 60_000  # keeps the hardest problem to well under a minute
SECONDS = 60  # The largest guides take several solves of 5,000 unknowns; this ends only a runaway.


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


def _families(seed):
    return next((families for block, families in MODERATE.items() if seed in block), ROTATION)


def family_of(seed):
    families = _families(seed)
    return families[seed % len(families)]


def _least_tol(case, frame):
    """What rounding leaves within reach, of the data and of coordinates far from the origin."""
    blur = np.finfo(float).eps * (1 + abs(frame.offset))
    phase = max(1, *(abs(k) for k, _ in case.materials.values()))
    conditioning = max(case.least_tol, ROUNDOFF * phase) * max(1, 10 * blur / ROUNDOFF)
    # Rounded coordinates change the thickness of a layer, and so detune its resonances.
    detuned = case.least_tol * blur / (case.finest * ROUNDOFF)
    return np.max([case.accuracy, conditioning, detuned, 10 * blur / case.finest])


def draw(seed):
    """The case, the frame and the tol of a seed."""
    rng = Draws(seed, wide=_families(seed) is ROTATION)
    # From 1e-2 to 1e-10, with fewer of the tight ones, which take most of the time.
    frame, tol = Frame.draw(rng), 10 ** (-2 - 8 * rng.random() ** 1.5)
    case = family_of(seed)(rng)
    if not rng.wide:
        return case, frame, min(max(tol, case.least_tol, case.accuracy), LOOSEST)
    if rng.at_edge():
        tol = log_uniform(rng, *((1e-2, 0.9) if rng.random() < 0.7 else (1e-12, 1e-10)))
    while not (least := _least_tol(case, frame)) <= LOOSEST:
        frame, case = Frame.draw(rng), family_of(seed)(rng)
    return case, frame, max(tol, least)


def _brief(value):
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_brief, value)) + "]"
    return value if isinstance(value, str) else f"{value if value.imag else value.real:.3g}"


class OutOfTime(BaseException):
    """It is no `Exception`, so that no fall-back of the library takes it for a failed step."""


@contextmanager
def _time_limit(task, seconds, timer, alarm):
    """Raise `OutOfTime` once the timer has run for so many seconds; 0 sets no limit."""

    def expire(*_):
        raise OutOfTime(f"{task} took more than {seconds:g} s.")

    previous = signal.signal(alarm, expire)
    # Again each second, since the clean-up after the first alarm may itself wait for gmsh.
    signal.setitimer(timer, seconds, 1)
    try:
        yield
    except SystemError as error:  # numba wraps what an alarm raises inside a compiled function.
        raise error.__cause__ if isinstance(error.__cause__, OutOfTime) else error from None
    finally:
        signal.setitimer(timer, 0)
        signal.signal(alarm, previous)


def attempt(seed, max_dim=MAX_DIM, cells=False, seconds=0):
    """Solve the problem of a seed on this rank alone; with ``cells``, by plane waves only.

    Any ``seconds`` limit the solve by the processor's time, which other programs do not use up.
    Posing waits for gmsh, so it gets three times as long by the clock.
    """
    outcome, start = Outcome(seed), time.perf_counter()
    try:
        case, frame, tol = draw(seed)
        parameters = {"tol": tol, **case.parameters, **vars(frame)}
        outcome.problem = " ".join(f"{name}={_brief(value)}" for name, value in parameters.items())
        with _time_limit("Posing the problem", 3 * seconds, signal.ITIMER_REAL, signal.SIGALRM):
            problem = frame.pose(case)
        with _time_limit("The solve", seconds, signal.ITIMER_PROF, signal.SIGPROF):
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
    except OutOfTime as refusal:
        outcome.status, outcome.details = "refused", str(refusal)
    except Exception as failure:  # one broken problem should not end the hunt
        place = traceback.extract_tb(failure.__traceback__)[-1]
        outcome.details = f"{failure!r} at {place.filename}:{place.lineno}"
    outcome.seconds = time.perf_counter() - start
    return outcome
