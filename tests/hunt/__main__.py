"""Solve seeded problems, and compare their true errors with tol. Ranks share out the seeds."""

import argparse
import sys
import time
from collections import Counter

import numpy as np
from mpi4py import MPI

from .trial import ALL_FAMILIES, MAX_DIM, SECONDS, attempt, family_of

NAMES = [family.__name__ for family in ALL_FAMILIES]
MOST_REFUSED = 0.02
# These quick seeds run first and without a limit, so that compiling is not taken for a slow solve.
WARM_UP = (1, 9, 11)
HEADER = (
    "error / tol   problems     worst    median  misses refused  failed one solve fell back"
    "  seconds"
)


def seeds(text):
    first, colon, stop = text.partition(":")
    return range(int(first), int(stop) if colon else int(first) + 1)


def row(name, outcomes):
    counts = Counter(outcome.status for outcome in outcomes)
    ratios = [outcome.ratio for outcome in outcomes if outcome.ratio is not None] or [np.nan]
    return (
        f"{name:13} {len(outcomes):8} {max(ratios):9.2g} {np.median(ratios):9.2g} "
        f"{counts['miss']:7} {counts['refused']:7} {counts['failed']:7} "
        f"{np.mean([outcome.solves == 1 for outcome in outcomes]):9.0%} "
        f"{np.mean([outcome.fell_back for outcome in outcomes]):9.0%} "
        f"{sum(outcome.seconds for outcome in outcomes):8.1f}"
    )


def main(arguments=None):
    """Return 1 if a solve missed its tol or failed, or if too many were refused.

    A refusal is a `ConvergenceError`, or a solve that runs out of time.
    """
    parser = argparse.ArgumentParser(prog="python -m hunt", description=__doc__)
    parser.add_argument("seeds", nargs="+", type=seeds, help="such as 7, or 0:1000 for 0 to 999")
    parser.add_argument(
        "--family", choices=NAMES, action="append", help="keep only this family; may be repeated"
    )
    parser.add_argument("--max-dim", type=int, default=MAX_DIM, help="the most unknowns to allow")
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, help="the time limit of a solve; 0 for none"
    )
    parser.add_argument("--cells", action="store_true", help="solve by plane waves on cells only")
    parser.add_argument("--verbose", action="store_true", help="print a line for every problem")
    options = parser.parse_args(arguments)
    chosen = [seed for given in options.seeds for seed in given]
    chosen = [seed for seed in chosen if family_of(seed).__name__ in (options.family or NAMES)]
    if not chosen:
        parser.error("That leaves no seed to run.")

    world, start, outcomes = MPI.COMM_WORLD, time.perf_counter(), []
    for seed in WARM_UP if options.seconds else ():
        attempt(seed, cells=options.cells)
    for seed in chosen[world.rank :: world.size]:
        outcomes.append(attempt(seed, options.max_dim, options.cells, options.seconds))
        if options.verbose or outcomes[-1].status != "ok":
            print(f"{outcomes[-1]}\n", end="", flush=True)  # one write, so ranks' lines stay whole
    outcomes = [outcome for part in world.allgather(outcomes) for outcome in part]
    counts = Counter(outcome.status for outcome in outcomes)
    too_many = counts["refused"] > MOST_REFUSED * len(outcomes)
    if world.rank == 0:
        print(f"\n{HEADER}")
        for name in NAMES:
            if members := [outcome for outcome in outcomes if outcome.family == name]:
                print(row(name, members))
        print(row("all", outcomes))
        if too_many:
            print(
                f"{counts['refused'] / len(outcomes):.1%} were refused; {MOST_REFUSED:.0%} may be."
            )
        print(f"Wall time: {time.perf_counter() - start:.0f} s", flush=True)
    world.Barrier()  # mpirun may end every rank as soon as one exits with an error
    return int(too_many or counts["miss"] + counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
