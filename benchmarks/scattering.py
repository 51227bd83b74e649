"""Scattering with nothing tuned, beside each peer's quickest setting that reaches 1e-6."""

from measure import cached, case_command, output_of, table
from peers.scenes import scene_of
from references import error_of, method_of, peer_command, verified

TOLERANCE = 1e-6
# Our tolerance in the solve that confirms a reference other than a series.
TIGHT = 1e-8

# The title, the scene, the peer, and its starting setting, which reaches the tolerance. That is
# Nyström's points; or NGSolve's order, mesh size, cells across the PML and levels at corners.
CASES = [
    ("Soft disk", ["disk", 5], "NGSolve", (8, 0.3, 2, 0)),
    ("Soft disk", ["disk", 40], "NGSolve", (12, 0.16, 1, 0)),
    ("Soft disk", ["disk", 150], "NGSolve", (12, 0.045, 1.5, 0)),
    ("25 soft cylinders", ["cylinders", 40, 5], "NGSolve", (12, 0.14, 1.5, 0)),
    ("25 soft cylinders", ["cylinders", 150, 5], "NGSolve", (12, 0.037, 1.5, 0)),
    ("Soft four-sided block", ["block", 20], "NGSolve", (10, 0.22, 1, 4)),
    ("Seven hard ellipses", ["ellipses", 20], "NGSolve", (10, 0.22, 1, 0)),
    ("Penetrable ellipse", ["lens", 20], "NGSolve", (10, 0.2, 1.5, 0)),
    ("Soft kite", ["kite", 10], "Nyström", (104,)),
    ("Soft kite", ["kite", 50], "Nyström", (460,)),
    ("Soft kite", ["kite", 150], "Nyström", (1340,)),
]


def repeats(name):
    return 3 if scene_of(name).wavenumber > 100 else 5


def search_nystrom(run, start):
    """Bisect to 1% between the start and 0.8 times it; below its threshold the error soars."""
    enough, too_few = start[0] // 2, int(0.4 * start[0])
    while enough - too_few > max(1, enough // 100):
        middle = (enough + too_few) // 2
        if run((2 * middle,)).error <= TOLERANCE:
            enough = middle
        else:
            too_few = middle
    return (2 * enough,)


def search_ngsolve(run, start):
    """The neighbouring orders, each at the size that should just do; then the PML and corners."""
    runs = {}

    def tried(setting):
        if setting not in runs:
            runs[setting] = run(setting)
        return runs[setting]

    def quickest():
        return min((s for s in runs if runs[s].error <= TOLERANCE), key=runs.get, default=start)

    first_order, first_size, layers, levels = start
    for order in (first_order, first_order - 2, first_order + 2):
        # The size at a given error grows with the order as in `contest`.
        size = first_size * (order / first_order) ** 1.82
        for _ in range(2):
            error = tried((order, float(f"{size:.3g}"), layers, levels)).error
            size *= (0.8 * TOLERANCE / min(error, 1)) ** (1 / (order + 1))
    order, size, layers, levels = quickest()
    tried((order, size, layers - 0.5 if layers > 1 else layers + 0.5, levels))
    if levels:
        tried((*quickest()[:3], levels - 1))
    return quickest()


def searched(name, peer, start):
    def run(setting):
        repeat = 1 if scene_of(name).wavenumber > 100 else 3
        return verified(peer_command(peer, name, setting, repeat), name)

    search = search_nystrom if peer == "Nyström" else search_ngsolve
    return cached("settings", (scene_of(name), peer, start), lambda: search(run, start))


def error_cell(error):
    return f"{error:.1e}" + ("" if error <= TOLERANCE else " (missed)")


def scattering(quick=False, small=False):
    """Print the race, the peers' settings, and how far each reference can be trusted."""
    race, details = [], []
    for title, name, peer, start in CASES:
        k = scene_of(name).wavenumber
        if small and k > 10:
            continue
        setting = start if quick else searched(name, peer, start)
        ours = verified(case_command("scattering", scene=name, repeat=repeats(name)), name)
        theirs = verified(peer_command(peer, name, setting, repeats(name)), name)
        ratio = theirs.seconds / ours.seconds
        both_met = ours.error <= TOLERANCE and theirs.error <= TOLERANCE
        row = [title, k, ours.unknowns, error_cell(ours.error), ours.seconds, peer]
        race.append([*row, error_cell(theirs.error), theirs.seconds, ratio if both_met else ""])

        method, gap = method_of(name)[0], ""
        if method != "Series":
            tight = output_of(case_command("scattering", scene=name, tol=TIGHT))
            gap = f"{error_of(tight['field'], name):.0e}"
        row = [title, k, ", ".join(map(str, setting)), theirs.unknowns, round(theirs.peak_mb)]
        details.append([*row, round(ours.peak_mb), method, gap])

    header = ["Case", "κ", "Unknowns", "Error", "Seconds", "Peer", "Its error", "Its seconds"]
    table("Scattering with nothing tuned", [*header, "Its time over ours"], race)
    header = ["Case", "κ", "Peer's setting", "Its unknowns", "Its peak MB", "Our peak MB"]
    title = f"Settings ({'not ' * quick}searched) and references"
    table(title, [*header, "Reference", f"Its gap to `tol={TIGHT:g}`"], details)
