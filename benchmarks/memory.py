"""The forecast of a solve's memory against its measured peak, each case in a new process.

Run as ``python benchmarks/memory.py``, or with the names of some cases. Linux only.
"""

import re
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

from dolfinx import mesh

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.linalg.solve import factorises
from dolfinx_pwdg.problem.helmholtz import model_of

LU = {"pc_type": "lu"}


def box(nx, ny, k, cell=mesh.CellType.triangle):
    grid = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [nx, ny]], [nx, ny], cell)
    return pw.Helmholtz(pw.Domain(grid), k, pw.Impedance(1.0))


def ring(sectors, layers, k):
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(pw.annulus(0.5, 1, sectors, layers), k, boundary, source=pw.PlaneWave(0))


# The problem, the waves on a cell, and petsc_options.
CASES = {
    "large_cells": (lambda: box(7, 7, 97), 172, None),
    "medium_cells": (lambda: box(24, 24, 12), 40, None),
    "lossy_quadrilaterals": (lambda: box(20, 20, 12 - 0.1j, mesh.CellType.quadrilateral), 41, None),
    "small_cells": (lambda: box(70, 70, 1), 9, None),
    "duct": (lambda: box(1500, 2, 2), 13, None),
    "dtn": (lambda: ring(60, 4, 300), 80, None),
    "dtn_small_cells": (lambda: ring(300, 12, 100), 11, None),
    "plain_lu": (lambda: box(16, 16, 12), 40, LU),
    "iterative": (lambda: box(16, 16, 12), 40, pw.ITERATIVE),
}


def status(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(name):
    make, waves, options = CASES[name]
    problem = make()
    space = pw.PlaneWaves(problem.domain, waves)
    before = status("VmRSS")
    problem.solve(space, petsc_options=options)
    used = MPI.COMM_WORLD.allreduce(status("VmHWM") - before)
    footprint = Discretisation(model_of(problem), space).footprint
    solver = factorises(options) if options else footprint.default
    forecast = MPI.COMM_WORLD.allreduce(footprint.traces + footprint.forecast(solver))
    if MPI.COMM_WORLD.rank == 0:
        print(f"{name}: {forecast / 1e9:.2f} GB for {used / 1e9:.2f}, ratio {forecast / used:.2f}")


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(sys.argv[1])
    else:
        for case in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
