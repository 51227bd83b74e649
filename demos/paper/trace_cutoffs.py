"""What the cutoff of trace compression discards, and the trace spectrum at 50 digits."""

import numpy as np

import dolfinx_pwdg as pw
from dolfinx_pwdg.precision import trace_spectrum

import problems
import report

ALL_POSITIVE = 0.0
# By p and cutoff: the unknowns and the error.
PUBLISHED = {
    (29, 1e-12): (184, 7.90e-4),
    (29, 1e-15): (216, 2.36e-4),
    (29, 1e-17): (224, 1.79e-4),
    (29, ALL_POSITIVE): (225, 1.70e-4),
    (31, 1e-15): (216, 2.35e-4),
    (31, 1e-16): (220, 1.94e-4),
    (31, 1e-17): (233, 1.58e-4),
    (31, ALL_POSITIVE): (236, 1.33e-4),
    (35, 1e-14): (200, 4.27e-4),
    (35, 1e-16): (223, 1.75e-4),
    (35, 1e-17): (248, 8.13e-5),
    (35, ALL_POSITIVE): (249, 6.66e-5),
}
PUBLISHED_SMALLEST = {29: 5.01e-13, 31: 1.00e-14, 35: 2.53e-18}

ring = pw.annulus(0.5, 1, 8)
problem, exact = problems.soft_disk(ring, modes=40)

report.heading("The cutoff of the trace Gramian in double precision")
for (p, cutoff), (unknowns, error) in PUBLISHED.items():
    space = pw.PlaneWaves(ring, p, basis="raw", rank_tol=cutoff)
    u, label = problem.solve(space, method="graph_riesz"), f"p = {p}, cutoff {cutoff:g}"
    if cutoff >= 1e-14:
        report.agree(f"{label}: unknowns", u.dim, unknowns, 0)
        report.agree(f"{label}: error", u.error(exact), error, 5e-3)
    else:
        report.beside(f"{label}: unknowns", u.dim, unknowns, "roundoff")
        report.within_factor(f"{label}: error", u.error(exact), error, 5)

report.heading("The trace spectrum at 50 digits, which docs/precision.md explains")
cutoffs = 10.0 ** np.arange(-8, -27, -1)
with report.figure("trace_rank", xlabel="cutoff", ylabel="modes kept", xscale="log") as axes:
    for p in [29] if report.QUICK else PUBLISHED_SMALLEST:
        spectrum = trace_spectrum(p)
        report.beside(
            f"p = {p}: smallest eigenvalue", spectrum[-1], PUBLISHED_SMALLEST[p], "differs"
        )
        report.agree(
            f"p = {p}: modes above 1e-12, from that table", (spectrum > 1e-12).sum(), 23, 0
        )
        [line] = axes.plot(cutoffs, (spectrum > cutoffs[:, None]).sum(axis=1), label=f"p = {p}")
        kept = [problem.solve(pw.PlaneWaves(ring, p, rank_tol=cut)).dim / 8 for cut in cutoffs]
        label = f"p = {p}, stable basis in double (ours)"
        axes.plot(cutoffs, kept, "*", color=line.get_color(), label=label)
    axes.invert_xaxis()
report.finish()
