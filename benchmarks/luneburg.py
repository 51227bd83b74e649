"""Luneburg's lens to an error of 1e-6 in a circle four times as wide, beside DOLFINx alone."""

import json
import statistics
import sys
from itertools import product

import numpy as np
from scipy import integrate, special

from measure import HERE, Result, cached, case_command, output_of, table
from peers.scenes import LENS_WAVENUMBER, lens_samples

TOLERANCE = 1e-6
# Ours: the size of the lens's cells in the .geo, and tol.
OUR_SETTINGS = list(product((0.36, 0.38, 0.4, 0.5, 0.55, 0.7), (1e-5, 5e-5, 1e-4, 2e-4)))
# The peer's cells and degrees, each with a size near the one that it needs.
ELEMENTS = [(0, 8, 0.23), (0, 10, 0.32), (0, 12, 0.44), (1, 10, 0.28)]
# The rest of its setting, in the order of its arguments; the search starts from the first of each.
CHOICES = {
    "in_lens": (0.7, 0.85),
    "rings": (2, 3),
    "thickness": (0.3, 0.6),
    "decay": (7.5, 7.0),
    "bend": (1.0, 0.98),
}
# A size is fitted in at most this many runs, which aim at that share of the tolerance.
MOST_RUNS, AIM = 3, 0.85


def series():
    """The field at the samples, from the radial equations.

    In the lens, mode m is ``r^m w``, where ``w″ + (2m + 1) w′ / r + κ² (2 − r²) w = 0``.
    """
    k, z = LENS_WAVENUMBER, lens_samples()
    m, r, start = np.arange(int(k) + 35)[:, None], abs(z), 1e-7

    def slope(r, y):
        w, dw = y.reshape(2, -1, 1)
        return np.append(dw, -(2 * m + 1) / r * dw - k**2 * (2 - r**2) * w)

    first = np.append(np.ones(len(m)), -(k**2) * start / (m + 1))
    radial = integrate.solve_ivp(
        slope, (start, 1), first, "DOP853", dense_output=True, rtol=1e-12, atol=1e-30
    ).sol
    w, dw = radial(1).reshape(2, -1, 1)
    J, H, ratios = special.jv(m, k), special.hankel1(m, k), m + dw / w
    outgoing = -(k * special.jvp(m, k) - ratios * J) / (k * special.h1vp(m, k) - ratios * H)
    inside = (J + outgoing * H) / w * radial(r.clip(start, 1))[: len(m)] * r.clip(0, 1) ** m
    terms = np.where(r < 1, inside, outgoing * special.hankel1(m, k * r.clip(1)))
    field = (np.where(m, 2, 1) * 1j**m * terms * np.cos(m * np.angle(z))).sum(axis=0)
    return field + (r >= 1) * np.exp(1j * k * z.real)


def checked(command, exact):
    run = output_of(command)
    error = np.linalg.norm(np.array(run["field"]).view(complex) - exact) / np.linalg.norm(exact)
    return Result(statistics.median(run["seconds"]), run["unknowns"], error, run["peak_mb"])


def ours(setting, repeat=5):
    return case_command("luneburg", size=setting[0], tol=setting[1], repeat=repeat)


def peer(setting, repeat=1):
    return [sys.executable, HERE / "peers/dolfinx_lens.py", json.dumps([setting, repeat])]


def search(exact):
    """For each solver, the runs that reach the tolerance. They are kept on disk."""
    found = {ours: {}, peer: {}}

    def tried(solver, setting):
        key = solver.__name__, setting
        run = Result(*cached("luneburg", key, lambda: checked(solver(setting), exact)))
        if run.error <= TOLERANCE:
            found[solver][setting] = run
        return run.error / TOLERANCE

    def fit_size(cell, degree, size, *rest):
        for _ in range(MOST_RUNS):
            share = tried(peer, (cell, degree, round(size, 3), *rest))
            if 0.6 < share <= 1:
                break
            size *= (AIM / share) ** (1 / (degree + 1))

    for setting in OUR_SETTINGS:
        tried(ours, setting)
    for element in ELEMENTS:
        fit_size(*element, *(values[0] for values in CHOICES.values()))
    for index, values in enumerate(CHOICES.values(), 3):
        best = min(found[peer], key=found[peer].get)
        for value in values[1:]:
            fit_size(*best[:index], value, *best[index + 1 :])
    return found


def luneburg():
    """The two quickest settings of each are timed again, in turn, and the best counts."""
    exact = series()
    finalists = [(ours, (0.8, TOLERANCE))]
    for solver, runs in search(exact).items():
        finalists += [(solver, setting) for setting in sorted(runs, key=runs.get)[:2]]
    rounds = [
        [checked(solver(s, 5 if solver is ours else 3), exact) for solver, s in finalists]
        for _ in range(3)
    ]
    timed = [(sorted(runs)[1], *own) for own, *runs in zip(finalists, *rounds, strict=True)]
    rows = {"dolfinx_pwdg, nothing tuned": timed[0]}
    for name, solver in (("dolfinx_pwdg", ours), ("DOLFINx with a PML", peer)):
        rows[name] = min(entry for entry in timed if entry[1] is solver)
    theirs = rows["DOLFINx with a PML"][0].seconds
    table(
        f"Luneburg's lens, κ = {LENS_WAVENUMBER:g}",
        ["Solver", "Setting", "Unknowns", "Error", "Peak MB", "Seconds", "DOLFINx's time over it"],
        [
            [name, s, r.unknowns, f"{r.error:.1e}", round(r.peak_mb), r.seconds, theirs / r.seconds]
            for name, (r, _, s) in rows.items()
        ],
    )
    print(
        f"\nOur setting: size, tol. DOLFINx's: quadrilaterals, degree, size, {', '.join(CHOICES)}."
    )
