"""How every peer is timed and checked, on the impedance benchmark or on a scene of ``scenes.py``.

The former has the field ``u = H₀⁽²⁾(κ|x − SOURCE|)`` on (−1, 1)², and the data ``∂n u + iκu``.
Import this module first: it sets the thread counts that BLAS reads when it is loaded.
"""

import argparse
import gc
import json
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MKL_NUM_THREADS"] = os.environ["NGS_NUM_THREADS"] = "1"

import numpy as np
from scipy.special import j0, y0

SOURCE = (-1.5, 0.3)


class Solved(NamedTuple):
    """A peer's answer on a grid of equal squares.

    Attributes:
        unknowns: The dimension of its space, before any condensation.
        sample: Maps points of the unit square, shape ``(n, 2)``, to their ``x``, their ``y`` and
            the field there, in every cell: three arrays of shape ``(cells, n)``.
    """

    unknowns: int
    sample: Callable


def relative_error(solved, wavenumber, count):
    """The relative L2 error, by ``count`` × ``count`` Gauss points in each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    grid = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2)
    x, y, values = solved.sample(np.stack(grid, axis=-1).reshape(-1, 2))
    argument = wavenumber * np.hypot(x - SOURCE[0], y - SOURCE[1])
    exact = j0(argument) - 1j * y0(argument)
    weights = np.outer(weights, weights).ravel()
    return np.sqrt(np.sum(weights * abs(values - exact) ** 2) / np.sum(weights * abs(exact) ** 2))


def peak_megabytes():
    """This process's peak resident memory. ``ru_maxrss`` would count its parent's too."""
    return int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1]) / 1024


def timed(task, repeat):
    """The seconds of each run, and what the last returned."""
    seconds = []
    for _ in range(repeat):
        outcome = None
        gc.collect()
        start = time.perf_counter()
        outcome = task()
        seconds.append(time.perf_counter() - start)
    return seconds, outcome


def scattering_main(solve, scene_of, small_setting):
    """Time ``solve(scene, *setting)``, which gives the unknowns and the field as a function.

    The command line is ``[scene, setting, repeat]`` in JSON. One JSON line is printed.
    """
    name, setting, repeat = json.loads(sys.argv[1])
    scene = scene_of(name)
    solve(scene.warm_up(), *small_setting)
    seconds, (unknowns, field) = timed(lambda: solve(scene, *setting), repeat)
    result = {"seconds": seconds, "unknowns": unknowns, "peak_mb": peak_megabytes()}
    print(json.dumps(result | {"field": field(scene.samples()).view(float).tolist()}))


def main(solve):
    """Time ``solve(wavenumber, order, cells)`` as the command line asks; print one JSON line."""
    parser = argparse.ArgumentParser(description=solve.__doc__)
    parser.add_argument("--wavenumber", type=float, required=True)
    parser.add_argument("--order", type=int, required=True)
    parser.add_argument("--cells", type=int, required=True, help="squares along each side")
    parser.add_argument("--repeat", type=int, default=1)
    options = parser.parse_args()
    if min(vars(options).values()) <= 0:
        parser.error("every option must be positive")
    wavenumber, order, cells = options.wavenumber, options.order, options.cells

    solve(wavenumber, order, 1)  # compiles the forms and loads the libraries, outside the timing
    seconds, solved = timed(lambda: solve(wavenumber, order, cells), options.repeat)
    peak_mb = peak_megabytes()

    # Enough points for the square of a basis function, and for the square of the exact field.
    error = relative_error(solved, wavenumber, max(order, int(1.2 * wavenumber / cells)) + 4)
    result = {"seconds": seconds, "unknowns": solved.unknowns, "error": error, "peak_mb": peak_mb}
    print(json.dumps(result))
