"""Run the benchmarks, or those named, and print their tables. Leave the machine otherwise idle."""

import argparse
import subprocess
import sys

import scaling
from contest import contest
from measure import HERE


def constants():
    """In a process of its own, since one that has started MPI cannot launch mpirun."""
    subprocess.run([sys.executable, HERE / "constants.py"], check=True)


PARTS = {
    part.__name__: part
    for part in (
        contest,
        scaling.frequency,
        scaling.small_cells,
        scaling.radiation,
        scaling.sweeps,
        scaling.optimiser,
        scaling.iterations,
        constants,
        scaling.largest,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", choices=PARTS, help="by default all but `largest`")
for name in parser.parse_args().parts or list(PARTS)[:-1]:
    PARTS[name]()
