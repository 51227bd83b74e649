"""How our own costs grow with the wavenumber, the ranks, the cells and the parameters."""

from measure import case_command, medians, output_of, result_of, table

# By κ: cells a side and waves a cell that reach an error of 1e-6.
SETTINGS = {200: (3, 204), 400: (6, 206), 800: (11, 222), 1600: (22, 224), 3000: (41, 226)}


def _impedance(k, ranks=1):
    cells, waves = SETTINGS[k]
    return case_command("impedance", ranks, k=k, cells=cells, waves=waves, repeat=max(800 // k, 1))


def _rows(results):
    return [
        [*key, r.unknowns, f"{r.error:.1e}", round(r.peak_mb), r.seconds]
        for key, r in results.items()
    ]


def frequency():
    """The impedance benchmark at higher wavenumbers, and on two ranks."""
    results = medians({run: _impedance(*run) for run in [(200, 1), (400, 1), (800, 1), (800, 2)]})
    header = ["κ", "Ranks", "Unknowns", "Error", "Peak MB a rank", "Seconds"]
    table("Frequency and ranks", header, _rows(results))


def subdomains():
    """The memory a rank on a scene of many subdomains."""
    runs = {ranks: output_of(case_command("rings", ranks, count=60)) for ranks in (1, 2, 4)}
    rows = [
        [ranks, run["unknowns"], round(run["peak_mb"]), round(run["solve_mb"]), run["seconds"][0]]
        for ranks, run in runs.items()
    ]
    header = ["Ranks", "Functions", "Peak MB a rank", "Of that, for the solve", "Seconds"]
    table("Many subdomains", header, rows)


def largest():
    """One run at each of the highest wavenumbers; it takes most of a machine of 24 GB."""
    results = {(k, 1): result_of(_impedance(k)) for k in SETTINGS if k > 800}
    table("Largest", ["κ", "Ranks", "Unknowns", "Error", "Peak MB", "Seconds"], _rows(results))


def small_cells():
    """Assembly and evaluation with 9 waves a cell."""
    rows = [[n * n, *output_of(case_command("small_cells", cells=n))] for n in (100, 316)]
    table("Assembly", ["Cells", "Seconds", "MB"], [[n, s, round(mb)] for n, s, mb in rows])
    rows = [[n, output_of(case_command("evaluation", points=n))] for n in (10**5, 10**6)]
    table("Evaluation on 10,000 cells", ["Points", "Seconds"], rows)


def radiation():
    """`DtN` against `Absorbing` at κR = 300."""
    rows = []
    for inner, sectors, layers, waves in [(0.5, 16, 1, 220), (0.5, 24, 2, 140), (0.8, 32, 1, 110)]:
        setting = {"inner": inner, "sectors": sectors, "layers": layers, "waves": waves}
        dtn, absorbing = output_of(case_command("radiation", **setting))
        rows.append([inner, f"{sectors} × {layers}", waves, dtn, absorbing, dtn / absorbing])
    table("DtN", ["Inner radius", "Cells", "Waves", "`DtN`", "`Absorbing`", "Ratio"], rows)


def sweeps():
    """A hundred incidences against one."""
    timings = zip(
        ("To `tol=1e-6`", "In given plane waves"), output_of(case_command("angles")), strict=True
    )
    rows = [[name, one, many, many / one] for name, (one, many) in timings]
    table("Incidences", ["", "1 angle", "100 angles", "Ratio"], rows)


def optimiser():
    """J with its gradient against a plain solve, and fans on 5,041 cells."""
    rows = []
    for cells, per_cell in [(1, True), (32, False), (32, True)]:
        plain, a, b = output_of(case_command("gradient", cells=cells, per_cell=per_cell))
        rows.append([10 * cells**2 if per_cell else 10, cells**2, plain, a / plain, b / plain])
    table(
        "Gradients",
        ["Parameters", "Cells", "Plain solve", "Part A / plain", "Part B / plain"],
        rows,
    )
    run = output_of(case_command("fans", cells=71))
    row = [71**2, run["gain"], round(run["peak_mb"]), run["seconds"][0]]
    table("Fans, 10 evaluations", ["Cells", "J falls by", "Peak MB", "Seconds"], [row])


def iterations():
    """Of the preset `ITERATIVE`, on cells 4 wavelengths wide."""
    ranks = (2, 4, 8)
    rows = [
        [
            k,
            *(
                output_of(case_command("iterations", n, k=k, cells=k // 12, waves=52))
                for n in ranks
            ),
        ]
        for k in (48, 96, 192)
    ]
    table("Iterations", ["κ", *(f"{n} ranks" for n in ranks)], rows)
