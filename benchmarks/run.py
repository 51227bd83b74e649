"""Run the benchmarks, or those named, and print their tables. Leave the machine otherwise idle."""

import argparse
import subprocess
import sys
from functools import partial

import scaling
from contest import contest
from growth import LIMIT, growth
from luneburg import luneburg
from measure import HERE
from scattering import scattering
from unbounded import grating, silencer
from wavelengths import wavelengths


def constants():
    """In a process of its own, since one that has started MPI cannot launch mpirun."""
    subprocess.run([sys.executable, HERE / "constants.py"], check=True)


PARTS = {
    part.__name__: part
    for part in (
        scattering,
        growth,
        wavelengths,
        grating,
        silencer,
        luneburg,
        contest,
        scaling.frequency,
        scaling.subdomains,
        scaling.small_cells,
        scaling.radiation,
        scaling.sweeps,
        scaling.optimiser,
        scaling.iterations,
        constants,
        scaling.largest,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=PARTS, help="by default all but `largest`")
    parser.add_argument("--quick", action="store_true", help="in `scattering`, search no settings")
    parser.add_argument("--small", action="store_true", help="only check the first three parts")
    parser.add_argument("--limit", type=int, default=LIMIT, help="seconds for a case of `growth`")
    options = parser.parse_args()
    parts = PARTS | {
        "scattering": partial(scattering, options.quick, options.small),
        "growth": partial(growth, options.small, options.limit),
        "wavelengths": partial(wavelengths, options.small),
    }
    for name in options.parts or list(PARTS)[:-1]:
        parts[name]()


if __name__ == "__main__":
    main()
