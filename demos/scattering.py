"""Scatter a plane wave from an obstacle, and draw the field and its far-field pattern.

    mpirun -n 2 python demos/scattering.py
    mpirun -n 2 python demos/scattering.py my.geo --wavenumber 20 --hard hull --dtn rim

By default the obstacle is sound-soft, has three lobes, and is 11 wavelengths across.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import dolfinx_pwdg as pw

DEFAULT_MESH = Path(__file__).parents[1] / "meshes" / "scatterer.geo"
CONDITIONS = {
    "soft": (pw.Dirichlet(), "sound-soft (default: obstacle, if there is no --hard)"),
    "hard": (pw.Neumann(), "sound-hard"),
    "dtn": (pw.DtN(), "the outer circle (default: outer, if there is no --absorbing)"),
    "absorbing": (pw.Absorbing(), "an outer boundary of any shape; it reflects a little"),
}


def tag(text):
    return int(text) if text.isdigit() else text


def command_line():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mesh", nargs="?", default=DEFAULT_MESH, help="a .geo, .msh or .xdmf file")
    parser.add_argument("--wavenumber", type=float, default=35.0, help="2π over the wavelength")
    parser.add_argument("--towards", type=float, default=0.0, help="the wave's course, in degrees")
    parser.add_argument("--tol", type=float, default=1e-6, help="the relative L2 error to reach")
    parser.add_argument("--output", type=Path, default="results", help="the folder for the files")
    for name, (_, meaning) in CONDITIONS.items():
        parser.add_argument(
            f"--{name}", type=tag, nargs="+", default=[], metavar="TAG", help=meaning
        )
    options = parser.parse_args()
    if not (options.soft or options.hard):
        options.soft = ["obstacle"]
    if not (options.dtn or options.absorbing):
        options.dtn = ["outer"]
    tags = [tag for name in CONDITIONS for tag in getattr(options, name)]
    if len(set(tags)) < len(tags):
        parser.error(f"each tag takes one condition, but the tags are {tags}")
    return options


def draw_far_field(angles, pattern, path):
    decibels = 20 * np.log10(np.abs(pattern) + 1e-300)
    figure = Figure(figsize=(6, 6), layout="constrained")
    axes = figure.add_subplot(projection="polar", title="Far field, 20 log₁₀ |F(θ)|")
    axes.plot(angles, np.maximum(decibels, decibels.max() - 40), linewidth=1)
    axes.set_rlim(decibels.max() - 40, decibels.max() + 2)
    figure.savefig(path, dpi=130)


def scatter(options):
    start = time.perf_counter()
    problem = pw.Helmholtz(
        pw.read_mesh(options.mesh),
        options.wavenumber,
        boundary={
            tag: condition
            for name, (condition, _) in CONDITIONS.items()
            for tag in getattr(options, name)
        },
        source=pw.PlaneWave(towards=np.radians(options.towards)),
    )
    u = problem.solve(tol=options.tol)
    seconds = time.perf_counter() - start

    angles = np.linspace(0, 2 * np.pi, 1441)
    pattern = u.far_field(angles)
    u.plot(options.output / "field.png")
    u.write(options.output / "field.vtu")
    if MPI.COMM_WORLD.rank == 0:
        draw_far_field(angles, pattern, options.output / "far_field.png")
        print(f"unknowns           {u.dim}")
        print(f"relative residual  {u.relative_residual:.1e}")
        print(f"estimated error    {u.history[-1].error:.1e}")
        print(f"time               {seconds:.1f} s to mesh and solve")
        print(f"wrote field.png, far_field.png and field.vtu to {options.output}")


if __name__ == "__main__":
    try:
        scatter(command_line())
    except (ValueError, OSError, pw.ConvergenceError) as error:
        # Every rank has the same error, so one report is enough.
        raise SystemExit(f"error: {error}" if MPI.COMM_WORLD.rank == 0 else 1) from None
