"""`solve(tol)` at thousands of wavelengths: what Schwarz-preconditioned GMRES gains on QR."""

import numpy as np

from growth import COSTS, cells, limited
from measure import TIME_LIMIT, case_command, table
from peers.scenes import disk, scene_of
from references import error_of

ONE, TWO = [(-1.5, 0.3)], [(-1.8, 0.4), (0.7, 2.1)]
THREE = [*TWO, (1.4, -1.3)]
SCENES = {
    "Soft disk": ["disk", 4000],
    "Hard disk": ["disk", 4000, "hard"],
    "Polygon": ["block", 3000],
    "Two disks": ["pair", 4000],
    "Penetrable disk": ["disk", 1000, "penetrable"],
}
# Walls of these admittances take 8% and 56% of a wave that meets them head on.
ADMITTANCES = 0.02, 0.2


def run(name, ranks=1, **arguments):
    return limited(TIME_LIMIT, case_command(name, ranks, **arguments))


def fronts(small):
    """Cylindrical waves across the square, from their impedance data alone."""
    wavenumbers = (100, 200) if small else (750, 1500, 3000, 6000)
    single = [run("fronts", k=k, sources=ONE) for k in wavenumbers]
    rows = [[1, k, 1, *cells(result)] for k, result in zip(wavenumbers, single, strict=True)]
    others = [(ONE, 3000, 2), (ONE, 10_000, 1), (TWO, 2000, 1), (THREE, 2000, 1)]
    for sources, k, ranks in [] if small else others:
        rows.append([len(sources), k, ranks, *cells(run("fronts", ranks, k=k, sources=sources))])
    table("Fronts across the square, to 1e-6", ["Fronts", "κ", "Ranks", *COSTS], rows)
    power = np.polyfit(np.log(wavenumbers), np.log([r["seconds"] for r in single]), 1)[0]
    print(f"\nFrom κ = {wavenumbers[0]} to {wavenumbers[-1]} the time grows as κ^{power:.2f}.")


def compared(name, **arguments):
    """A row for the default beside ``direct=True``, which gives the error where no series does."""
    default, direct = (run(name, **arguments, direct=direct) for direct in (False, True))
    del default["error"]
    first, second = (np.array(result["field"]).view(complex) for result in (default, direct))
    if name == "scattering" and scene_of(arguments["scene"]) == disk(arguments["scene"][1]):
        default["error"] = error_of(default["field"], arguments["scene"])
    elif (first != second).any():
        default["error"] = np.linalg.norm(first - second) / np.linalg.norm(second)
    gain = direct["seconds"] / default["seconds"]
    return [*cells(default), direct["peak_mb"], direct["seconds"], gain]


def wavelengths(small=False):
    """Print a table of fronts, and one of scatterers and rooms."""
    fronts(small)
    shrink, rows = 40 if small else 1, []
    for title, (function, k, *rest) in SCENES.items():
        scene = [function, k // shrink, *rest]
        rows.append([title, scene[1], *compared("scattering", scene=scene, tol=1e-4)])
    for admittance in ADMITTANCES:
        k = 1500 // shrink
        rows.append([f"Room, Y = {admittance}", k, *compared("room", k=k, admittance=admittance)])
    header = ["Case", "κ", *COSTS, "Direct: MB", "Direct: seconds", "Gain"]
    table("The default against `direct=True`, to 1e-4", header, rows)
