"""A metal grating beside a Fourier modal code, and a silencer beside NGSolve."""

import json
import statistics
from itertools import islice, product

import numpy as np

from measure import HERE, PEERS_PYTHON, cached, case_command, output_of, table

# Five digits of a share of the power, and the relative error of a field.
FIVE_DIGITS, FIELD = 5e-6, 1e-6
# The orders of the Fourier modal code are doubled up to this many.
MOST_ORDERS = 1300
# From 100 to 2,500 Hz in air, and one of them alone.
SWEEP, ONE = np.linspace(1.83, 45.8, 40).tolist(), [20.0]
# NGSolve's order, mesh size, levels at the corners and length of pipe; first for the reference.
FINE = (12, 0.07, 10, 0.4)
SETTINGS = list(product(range(4, 12), (0.12, 0.07), range(3, 7), (0.1, 0.2)))
# So many of the quickest are timed again, since one timing may be unlucky.
FINALISTS = 3


def peer(script, *arguments):
    return output_of([PEERS_PYTHON, HERE / "peers" / script, json.dumps(arguments)])


def seconds(result):
    return statistics.median(result["seconds"])


def grating():
    """The reference is our own tight solve, towards which the table shows the peer converging."""
    [reference] = output_of(case_command("metal_grating", tol=1e-9))["powers"]
    runs, orders = {"`solve(tol=1e-5)`": output_of(case_command("metal_grating", repeat=5))}, 41
    while orders < MOST_ORDERS:
        runs[f"nannos, {orders} orders"] = peer(
            "nannos_grating.py", orders, 3 if orders < 300 else 1
        )
        orders = 2 * orders - 1
    rows = [
        [name, f"{run['powers'][0]:.7f}", f"{abs(run['powers'][0] - reference):.0e}", seconds(run)]
        for name, run in runs.items()
    ]
    table(
        f"Metal grating, H along the grooves: {reference:.8f}",
        ["Solver", "Order 0", "Error", "Seconds"],
        rows,
    )


def errors(run, reference):
    """The largest over the frequencies: of the share that passes, and of the field."""
    fields, exact = (np.array(result["fields"]).view(complex) for result in (run, reference))
    misses = np.linalg.norm(fields - exact, axis=1) / np.linalg.norm(exact, axis=1)
    return np.abs(np.subtract(run["powers"], reference["powers"])).max(), misses.max()


def quickest(wavenumbers, reference, which, limit):
    """NGSolve's setting, searched on a few of the frequencies and then checked on all."""
    few = slice(None, None, -max(len(wavenumbers) // 3, 1))
    part = {key: reference[key][few] for key in ("fields", "powers")}

    def tried(setting):
        run = peer("ngsolve_silencer.py", wavenumbers[few], setting, 3)
        return seconds(run), errors(run, part)

    trials = {s: cached("silencer", (wavenumbers, s), lambda s=s: tried(s)) for s in SETTINGS}
    likely = sorted((s for s in trials if trials[s][1][which] <= limit), key=trials.get)
    runs = ((s, peer("ngsolve_silencer.py", wavenumbers, s, 3)) for s in likely)
    passing = ((s, run) for s, run in runs if errors(run, reference)[which] <= limit)
    if not (finalists := list(islice(passing, FINALISTS))):
        raise RuntimeError("No setting of NGSolve reaches the accuracy.")
    return min(finalists, key=lambda pair: seconds(pair[1]))


def silencer():
    rows = []
    for wavenumbers in (ONE, SWEEP):
        reference = cached(
            "silencer",
            (wavenumbers, FINE),
            lambda k=wavenumbers: peer("ngsolve_silencer.py", k, FINE, 1),
        )
        for which, (aim, limit, tol) in enumerate(
            [("Power to five digits", FIVE_DIGITS, 1e-5), ("Field to 1e-6", FIELD, FIELD)]
        ):
            setting, theirs = quickest(wavenumbers, reference, which, limit)
            ours = output_of(case_command("silencer", wavenumbers=wavenumbers, tol=tol, repeat=5))
            cells = [
                cell
                for run in (ours, theirs)
                for cell in (
                    f"{errors(run, reference)[which]:.0e}",
                    seconds(run) / len(wavenumbers),
                )
            ]
            ratio = seconds(theirs) / seconds(ours)
            rows.append([len(wavenumbers), aim, *cells, ", ".join(map(str, setting)), ratio])
    header = ["Frequencies", "Aim", "Error", "Seconds each", "NGSolve's error", "Its seconds each"]
    table("Silencer", [*header, "Its setting", "Its time over ours"], rows)
    runs = [output_of(case_command("silencer", n, wavenumbers=SWEEP, repeat=5)) for n in (1, 2)]
    print(f"\nTwo ranks sweep {seconds(runs[0]) / seconds(runs[1]):.2f} times as fast as one.")
