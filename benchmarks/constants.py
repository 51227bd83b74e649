"""Find the main tuned constants again, by sweeps that show each beside the value in use."""

import argparse
from unittest.mock import patch

import numpy as np
from scipy.special import roots_legendre

import dolfinx_pwdg as pw
from dolfinx_pwdg.forms.cells import footprint
from dolfinx_pwdg.forms.cells.discretisation import Discretisation
from dolfinx_pwdg.geometry.rules import gauss_order
from dolfinx_pwdg.problem.helmholtz import model_of
from dolfinx_pwdg.refinement import resolution

import subdomain_constants
from cases import hankel, least, square, timed
from measure import table


def quadrature_error(points, phase):
    """The worst error in the mean of exp(iωx) over [−1, 1], for ω up to ``phase``.

    That is the product of two waves which each turn through at most ``phase`` along a facet.
    """
    nodes, weights = roots_legendre(points)
    omega = np.linspace(0, phase, 200)
    return np.abs(np.cos(np.outer(omega, nodes)) @ weights / 2 - np.sinc(omega / np.pi)).max()


def gauss_orders(small):
    """The fewest points that reach an error, beside those of `gauss_order`."""
    rows = []
    for phase in (1, 10) if small else (0.1, 1, 3, 10, 30, 100, 300):
        used = int(gauss_order(np.array(phase), np.array(0)))
        errors = np.array([quadrature_error(n, phase) for n in range(1, 2 * used + 10)])
        fewest = [1 + np.flatnonzero(errors < level)[0] for level in (1e-8, 1e-13)]
        rows.append([phase, *fewest, used, errors[used - 1]])
    table("Gauss orders", ["Phase", "For 1e-8", "For 1e-13", "In use", "Its error"], rows)


def impedance_problem(cells, kh):
    """The Hankel benchmark on a square of cells whose radius is ``kh`` radians; its field."""
    k = kh * cells / np.sqrt(2)
    exact, condition = hankel(k)
    return pw.Helmholtz(square(cells), k, condition), exact


def waves_per_digit(small):
    """The slope of the count of waves against the digits of the L2 error, from 2 to 10 digits."""
    rows = []
    for kh in (3,) if small else (1, 3, 10, 30, 75):
        problem, exact = impedance_problem(4, kh)
        counts = np.unique(resolution.wave_counts(np.array(kh), np.arange(-2, 13)))
        counts = counts[counts > 2]
        errors = [problem.solve(pw.PlaneWaves(problem.domain, p)).error(exact) for p in counts]
        digits = -np.log10(errors)
        converging = (digits > 2) & (digits < 10)
        slope = np.polyfit(digits[converging], counts[converging], 1)[0]
        rows.append([kh, slope, resolution.waves_per_digit(kh)])
    table("Waves per digit", ["κh", "Measured", "In use"], rows)


def widest_cell(small):
    """One problem on ever wider cells, each with the waves for six digits."""
    k, rows = 20 if small else 400, []
    for cells in (4, 2) if small else (24, 16, 12, 8, 6, 4, 3, 2):
        kh = k * np.sqrt(2) / cells
        problem, exact = impedance_problem(cells, kh)
        space = pw.PlaneWaves(problem.domain, int(resolution.wave_counts(np.array(kh), 6)))
        seconds, u = timed(lambda problem=problem, space=space: problem.solve(space), repeat=3)
        rows.append([kh, u.dim, u.error(exact), min(seconds)])
    title = f"The widest cell (in use: κh = {resolution.LARGEST_KH:g})"
    table(title, ["κh", "Unknowns", "Error", "Seconds"], rows)


def either_side(threshold, task, *arguments):
    """The seconds of a task with a threshold of `footprint` always passed, and never; the ratio."""
    seconds = []
    for value in (0, np.inf):
        with patch.object(footprint, threshold, value):
            seconds.append(least(lambda: task(*arguments)))
    return [*seconds, seconds[0] / seconds[1]]


def condensation(small):
    """Condensed against plain LU. The threshold belongs where the ratio falls below 1."""
    rows = []
    for waves in (12, 32) if small else (8, 12, 16, 20, 24, 32, 48, 64):
        problem, _ = impedance_problem(4 if small else 24, waves / 6)
        space = pw.PlaneWaves(problem.domain, waves)
        rows.append([waves, *either_side("_FEWEST_WAVES", problem.solve, space)])
    title = f"Condensation (in use: from {footprint._FEWEST_WAVES} waves)"
    table(title, ["Waves", "Condensed", "Plain", "Ratio"], rows)


def dtn_iteration(small):
    """GMRES against the bordered LU. The threshold belongs where the ratio falls below 1."""
    domain, rows = pw.annulus(0.5, 1, 16, 2), []
    for k in (40,) if small else (40, 100, 300):
        problem = pw.Helmholtz(domain, k, {"inner": pw.Dirichlet(), "outer": pw.DtN()})
        space = resolution.equispaced_space(model_of(problem), 6)
        [circle] = Discretisation(model_of(problem), space).radiation
        for loads in (1,) if small else (1, 2, 4, 16):
            sources = [pw.PlaneWave(towards=angle) for angle in np.linspace(0, 1, loads)]
            seconds = either_side("_MODES_PER_LOAD", problem.sweep, sources, space)
            rows.append([k, loads, circle.order / loads, *seconds])
    title = f"Iterating on the DtN block (in use: above {footprint._MODES_PER_LOAD} orders a load)"
    table(title, ["κR", "Loads", "Orders a load", "GMRES", "Bordered LU", "Ratio"], rows)


SWEEPS = {
    sweep.__name__: sweep
    for sweep in (gauss_orders, waves_per_digit, widest_cell, condensation, dtn_iteration)
} | subdomain_constants.SWEEPS

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweeps", nargs="*", choices=SWEEPS, help="by default all")
    parser.add_argument("--small", action="store_true", help="only check that the sweeps run")
    options = parser.parse_args()
    for name in options.sweeps or SWEEPS:
        SWEEPS[name](options.small)
