"""A fan of three waves on each of eight sectors turns to follow a cylindrical wave."""

import numpy as np
from mpi4py import MPI

from dolfinx.mesh import compute_midpoints

import dolfinx_pwdg as pw

import problems
import report

# By source: the uniform error, the optimised error, the mean and largest angle error, and κ_GR.
PUBLISHED = {
    (0, 0): (7.653e-1, 7.663e-2, 7e-6, 7e-6, 1.307),
    (0.18, -0.12): (7.626e-1, 9.407e-2, 2.86, 4.87, 1.339),
}


def angle_errors(u, source):
    """In degrees, against the direction from the middle of each outer arc to the source."""
    fans = u.space.directions
    centres = compute_midpoints(u.space.domain.mesh, 2, np.arange(len(fans), dtype=np.int32)).T
    middles = np.exp(1j * np.arctan2(centres[1], centres[0]))
    turns = np.exp(1j * fans[:, 1]) / (complex(*source) - middles)
    return np.concatenate(MPI.COMM_WORLD.allgather(np.abs(np.angle(turns, deg=True))))


for source, (uniform, error, mean, largest, graph_riesz) in PUBLISHED.items():
    report.heading(f"Hankel source at {source}, κ = 8")
    u, problem, exact = problems.aim_fans(source)
    fixed = problem.solve(pw.PlaneWaves(problem.domain, 3))
    report.agree("uniform error", fixed.error(exact), uniform)
    report.agree("optimised error", u.error(exact), error)
    report.beside("J", u.residual)
    misses = angle_errors(u, source)
    if source == (0, 0):
        report.at_most("largest angle error, degrees", misses.max(), 1e-2, largest)
    else:
        report.agree("mean angle error, degrees", misses.mean(), mean, 5e-3)
        report.agree("largest angle error, degrees", misses.max(), largest, 5e-3)
    report.agree("κ_GR", pw.condition_numbers(problem, u.space).graph_riesz, graph_riesz)
    report.picture(u, f"hankel_fans_{source[0]}", mesh=True, directions=True)
report.finish()
