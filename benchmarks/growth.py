"""How the cost of `solve(tol=1e-6)` grows with κ, the obstacles, the ranks and the user's mesh."""

import statistics
import subprocess
from functools import partial

from measure import case_command, output_of, table
from references import error_of

# Seconds for one process. A case that needs more, or fails, says so in its row.
LIMIT = 60
# The cylinders' radius is 3 radians if κ is this times their rows.
WAVENUMBER_PER_ROW = 8
# The series is a dense system, too slow a reference for more cylinders than these.
MOST_IN_SERIES = 100
COSTS = ["Unknowns", "Error", "Peak MB", "Seconds"]


def limited(limit, command):
    """What a case reports, or the reason why it reports nothing."""
    try:
        run = output_of(["timeout", limit, *command])
    except subprocess.CalledProcessError as error:
        return {"seconds": f"over {limit}" if error.returncode == 124 else "failed"}
    return run | {"seconds": statistics.median(run["seconds"]), "peak_mb": round(run["peak_mb"])}


def scattered(limit, name, ranks=1, repeat=1):
    count = name[2] ** 2 if name[0] == "cylinders" else 1
    walls = name[0] == "cylinders"
    run = limited(limit, case_command("scattering", ranks, scene=name, repeat=repeat, walls=walls))
    run.pop("error", None)
    if "field" in run and count <= MOST_IN_SERIES:
        run["error"] = error_of(run["field"], name)
    return run


def cells(run, *extra):
    """The entries under `COSTS`, and further ones."""
    errors = {key: f"{run[key]:.1e}" for key in ("error", "on_walls") if key in run}
    keys = ["unknowns", "error", "peak_mb", "seconds", *extra]
    return [(run | errors).get(key, "") for key in keys]


def lattice(rows):
    return ["cylinders", WAVENUMBER_PER_ROW * rows, rows]


def largest_within(seconds, runs):
    finished = (size for size, run in runs.items() if "field" in run and run["seconds"] < seconds)
    return max(finished, default=min(runs))


def growth(small=False, limit=LIMIT):
    """Print a table for each of the four."""
    solved = partial(scattered, limit)
    wavenumbers = (40,) if small else (40, 150, 500, 1000, 2000, 4000)
    disks = {k: solved(["disk", k], repeat=3 if k <= 500 else 1) for k in wavenumbers}
    rows = [[k, *cells(run, "solves")] for k, run in disks.items()]
    table("A soft disk of radius 0.5", ["κ", *COSTS, "Solves"], rows)

    sizes = (2,) if small else (1, 2, 5, 10, 14, 20)
    lattices = {n: solved(lattice(n), repeat=3 if n <= 5 else 1) for n in sizes}
    rows = [[n * n, *cells(run, "solves", "on_walls")] for n, run in lattices.items()]
    header = ["Cylinders", *COSTS, "Solves", "Field left on the walls"]
    table("Soft cylinders with κa = 3", header, rows)

    k, n = (largest_within(limit / 2, runs) for runs in (disks, lattices))
    rows = []
    for title, name, one in [
        (f"Disk, κ = {k}", ["disk", k], disks[k]),
        (f"{n * n} cylinders", lattice(n), lattices[n]),
    ]:
        two = solved(name, ranks=2)
        gain = one["seconds"] / two["seconds"] if "field" in one and "field" in two else ""
        rows += [[title, 1, *cells(one), ""], [title, 2, *cells(two), gain]]
    header = ["Case", "Ranks", "Unknowns", "Error", "Peak MB a rank", "Seconds", "Speed-up"]
    table("One rank against two", header, rows)

    rows = [
        [2 * n * n, *cells(limited(limit, case_command("fine_mesh", cells=n)), "domain_seconds")]
        for n in ((71,) if small else (71, 224, 707))
    ]
    table("From a fine mesh to the solution, κ = 15", ["Triangles", *COSTS, "In `Domain`"], rows)
