"""The impedance benchmark: each solver's quickest setting that reaches an error of 1e-6."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from measure import FOLDER, HERE, PEERS_PYTHON, case_command, medians, result_of, table

TOLERANCE = 1e-6
WAVENUMBERS = (3, 12, 50, 200)
OURS = "dolfinx_pwdg"


class Solver(NamedTuple):
    """``command(k, order, cells)``, and whether its order is the number of plane waves."""

    command: Callable
    trefftz: bool


def peer(python, script, to_order=int):
    def command(k, order, cells):
        setting = ["--wavenumber", k, "--order", to_order(order), "--cells", cells]
        return [python, HERE / "peers" / script, *setting, "--repeat", 5 if k < 50 else 1]

    return command


def ours(k, order, cells, shake=0.0):
    return case_command("impedance", k=k, cells=cells, waves=order, shake=shake, repeat=5)


SOLVERS = {
    OURS: Solver(ours, True),
    "NGSTrefftz": Solver(peer(PEERS_PYTHON, "ngstrefftz_waves.py", lambda waves: waves // 2), True),
    "NGSolve H1": Solver(peer(PEERS_PYTHON, "ngsolve_h1.py"), False),
    "DOLFINx": Solver(peer(sys.executable, "dolfinx_lagrange.py"), False),
}


def first_settings(solver, k, meshes):
    """Pairs of order and cells a side that come near the tolerance."""
    if solver.trefftz:
        return [(2 * round(math.sqrt(2) * k / cells + 8), cells) for cells in meshes]
    return [(order, math.ceil(k * 23.5 / order**1.82)) for order in (8, 10, 12)]


def next_setting(solver, k, order, cells, error):
    """The one that should just reach the tolerance, by more or fewer waves, or cells."""
    if solver.trefftz:
        per_digit = 0.6 + 0.35 * (k / cells) ** (1 / 3)
        return max(order + 2 * math.ceil(per_digit * math.log10(error / TOLERANCE)), 4), cells
    return order, math.ceil(cells * (error / TOLERANCE) ** (1 / (order + 1)))


def sweep(solver, k, meshes=(1, 2, 3, 4, 6)):
    """Every run that the search makes, by setting."""
    runs = {}
    for setting in first_settings(solver, k, meshes):
        for _ in range(4 if k > 50 else 10):
            if setting in runs:
                break
            runs[setting] = result_of(solver.command(k, *setting))
            setting = next_setting(solver, k, *setting, min(runs[setting].error, 1))
    return runs


def quickest(runs):
    """The setting, or None if no run reached the tolerance."""
    return min((s for s in runs if runs[s].error <= TOLERANCE), key=runs.get, default=None)


def draw(name, curves, style, **labels):
    figure = Figure(figsize=(5.6, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", **labels)
    for label, points in curves.items():
        axes.plot(*zip(*sorted(points), strict=True), style, label=label)
    axes.grid(alpha=0.3)
    axes.legend()
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=110)


def contest():
    """The four solvers side by side, from low wavenumbers to 200."""
    curves = {name: [] for name in SOLVERS}
    for k in WAVENUMBERS:
        solvers = dict(SOLVERS)
        sweeps = {name: sweep(solver, k) for name, solver in solvers.items()}
        commands = {}
        if k == WAVENUMBERS[-1]:
            points = {
                name: [(r.seconds, r.error) for r in s.values()] for name, s in sweeps.items()
            }
            draw(
                "error_against_time",
                points,
                "o",
                xlabel="seconds",
                ylabel="L2 error",
                title="κ = 200",
            )
            name = "NGSTrefftz, more than one cell"
            solvers[name] = solvers["NGSTrefftz"]
            sweeps[name] = {s: run for s, run in sweeps["NGSTrefftz"].items() if s[1] > 1}
            name = f"{OURS}, perturbed mesh"
            solvers[name] = Solver(lambda *setting: ours(*setting, shake=0.1), True)
            sweeps[name] = sweep(solvers[name], k, meshes=(2, 3, 4))
            commands[f"{OURS}, `tol` from a .geo"] = case_command("automatic", k=k, repeat=3)

        best = {name: setting for name, runs in sweeps.items() if (setting := quickest(runs))}
        results = medians({name: solvers[name].command(k, *best[name]) for name in best} | commands)
        table(
            f"κ = {k}",
            ["Solver", "Order, cells a side", "Unknowns", "Error", "Peak MB", "Seconds", "Ratio"],
            [
                [
                    name,
                    ", ".join(map(str, best.get(name, ()))),
                    r.unknowns,
                    f"{r.error:.1e}",
                    round(r.peak_mb),
                    r.seconds,
                    r.seconds / results[OURS].seconds,
                ]
                for name, r in results.items()
            ],
        )
        for name in curves.keys() & results:
            curves[name].append((k, results[name].seconds))
    draw("time_against_wavenumber", curves, "o-", xlabel="κ", ylabel="seconds to an error of 1e-6")
