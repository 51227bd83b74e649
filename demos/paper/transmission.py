"""A wave meets an interface at 69°, and passes; at 29° it is reflected, and decays beyond."""

import numpy as np

import dolfinx_pwdg as pw

import problems
import report

# By squares a side and degrees: evaluations, the error, κ₂(A) and κ_GR.
PUBLISHED = {
    (2, 69): (15, 1.41e-15, 10.06, 1.84),
    (2, 29): (21, 2.00e-15, 1.218e9, 2.25),
    (4, 69): (15, 1.13e-15, 22.95, 2.92),
    (4, 29): (20, 4.26e-15, 4.282e4, 3.52),
}

for (n, degrees), (evaluations, error, euclidean, graph_riesz) in PUBLISHED.items():
    report.heading(f"Transmission at {degrees}° on {2 * n * n} triangles")
    u, problem, exact = problems.recover_transmission(n, degrees)
    [angle] = u.space.directions[problems.ABOVE]
    if degrees == 69:
        report.agree(
            "exact transmitted angle", np.degrees(angle.real), 44.2143563895, 1e-11, digits=12
        )
    else:
        report.agree("exact decay η", angle.imag, 1.1582805855, 1e-10, digits=12)
    report.at_most("error", u.error(exact), 1e-13, error)
    report.beside("evaluations", report.evaluations(u), evaluations)
    raw = pw.PlaneWaves(problem.domain, u.space.directions, basis="raw")
    numbers = pw.condition_numbers(problem, raw)
    report.agree("κ₂(A)", numbers.euclidean, euclidean)
    report.agree("κ_GR", numbers.graph_riesz, graph_riesz, 3e-3)
    report.picture(u, f"transmission_{degrees}_{2 * n * n}", mesh=True, directions=True)
report.finish()
