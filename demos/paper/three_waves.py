"""Three hidden plane waves on 72 triangles, found by Part A, by Part B and by continuation."""

import numpy as np

import dolfinx_pwdg as pw

import problems
import report

# By κ: the uniform error, the optimised error, evaluations, κ₂(A) and κ_GR.
PUBLISHED = {
    4: (1.1875e-1, 1.25e-15, 6, 106.69, 7.49),
    8: (3.7541e-1, 1.19e-15, 8, 37.61, 5.98),
    12: (5.5874e-1, 2.01e-15, 12, 40.35, 5.47),
}
domain = problems.square(6)
start = pw.PlaneWaves(domain, problems.THREE_START)


def hidden(k, angles):
    exact = problems.plane_waves(k, angles, problems.THREE_AMPLITUDES)
    return problems.dirichlet_problem(domain, k, exact), exact


report.heading("Three waves at 17°, 123° and 251°")
with report.figure("three_waves", xlabel="evaluations", ylabel="residual J", yscale="log") as axes:
    for k, (uniform, error, evaluations, euclidean, graph_riesz) in PUBLISHED.items():
        problem, exact = hidden(k, problems.THREE_ANGLES)
        fixed = problem.solve(pw.PlaneWaves(domain, 3))
        report.agree(f"κ = {k}: uniform error", fixed.error(exact), uniform)
        a = pw.optimize_directions(problem, start)
        b = pw.optimize_directions(problem, start, method="least_squares")
        report.at_most(f"κ = {k}: Part A error", a.error(exact), 1e-13, error)
        report.at_most(f"κ = {k}: Part B error", b.error(exact), 1e-13)
        spent = report.evaluations(a)
        report.at_most(f"κ = {k}: Part A evaluations", spent, 2 * evaluations, evaluations)
        raw = pw.PlaneWaves(domain, a.space.directions, basis="raw")
        numbers = pw.condition_numbers(problem, raw)
        report.agree(f"κ = {k}: κ₂(A)", numbers.euclidean, euclidean)
        report.agree(f"κ = {k}: κ_GR", numbers.graph_riesz, graph_riesz)
        so_far = np.cumsum([step.evaluations for step in a.history])
        axes.plot(so_far, [step.residual for step in a.history], "o-", label=f"Part A, κ = {k}")

report.heading("Three waves at 41°, 177° and 303°, by continuation from κ = 1 to 8")
steps = [hidden(k, np.radians([41, 177, 303])) for k in (1, 2, 4, 8)]
u = pw.optimize_directions([problem for problem, _ in steps], start)
report.at_most("error", u.error(steps[-1][1]), 1e-13, 2.17e-15)
report.beside("evaluations", report.evaluations(u), 21)
report.finish()
