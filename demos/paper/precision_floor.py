"""The error on the sound-soft disk as p grows, in four kinds of arithmetic and in our basis."""

import dolfinx_pwdg as pw
from dolfinx_pwdg.precision import disk_error

import problems
import report

COLUMNS = ["raw double", "graph–Riesz double", "80-bit", "binary128"]
PUBLISHED = {
    25: (4.506e-4, 4.507e-4, 4.507e-4, 4.507e-4),
    27: (2.417e-4, 2.394e-4, 2.394e-4, 2.394e-4),
    29: (1.191e-3, 2.347e-4, 1.065e-4, 1.063e-4),
    31: (3.340e-4, 2.358e-4, 8.302e-5, 5.420e-5),
    33: (3.087e-4, 2.341e-4, 9.274e-5, 2.555e-5),
}
# The largest p at which each column is still clear of roundoff.
CLEAR_UP_TO = (25, 27, 29, 33)

ring = pw.annulus(0.5, 1, 8)
problem, exact = problems.soft_disk(ring, modes=40)


def errors_at(p):
    raw = problem.solve(pw.PlaneWaves(ring, p, basis="raw"))
    compressed = pw.PlaneWaves(ring, p, basis="raw", rank_tol=1e-15)
    normalised = problem.solve(compressed, method="graph_riesz")
    return raw.error(exact), normalised.error(exact), disk_error(p, 64), disk_error(p, 113)


errors = {p: errors_at(p) for p in ([25] if report.QUICK else range(19, 38, 2))}
orders = [25, 65] if report.QUICK else [*errors, 39, 45, 55, 65, 80, 100]
stable = {p: problem.solve(pw.PlaneWaves(ring, p)) for p in orders}
stable = {p: u.error(exact) for p, u in stable.items()}

report.heading("The precision floor, κ = 8")
for p in sorted(errors.keys() & PUBLISHED):
    for name, ours, published, clear in zip(
        COLUMNS, errors[p], PUBLISHED[p], CLEAR_UP_TO, strict=True
    ):
        if p <= clear:
            report.agree(f"p = {p}: {name}", ours, published, 3e-3)
        else:
            report.beside(f"p = {p}: {name}", ours, published, "roundoff")
    report.agree(f"p = {p}: stable basis, double", stable[p], PUBLISHED[p][-1])
report.at_most("p = 65: stable basis, double", stable[65], 1e-9)

with report.figure("precision", xlabel="waves a cell", ylabel="L2 error", yscale="log") as axes:
    for column, (name, marker) in enumerate(zip(COLUMNS, "os^D", strict=True)):
        axes.plot(
            errors.keys(), [row[column] for row in errors.values()], marker=marker, label=name
        )
    axes.plot(stable.keys(), stable.values(), "k*-", label="stable basis, double (ours)")
report.picture(problem.solve(pw.PlaneWaves(ring, 33)), "scattering_disk", mesh=True)
report.finish()
