"""Run the benchmarks, or those named, and print their tables. Leave the machine otherwise idle."""

import argparse

import scaling
from contest import contest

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
        scaling.largest,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", choices=PARTS, help="by default all but `largest`")
for name in parser.parse_args().parts or list(PARTS)[:-1]:
    PARTS[name]()
