"""Beyond the paper: two crossing cylindrical waves, by learned and by equispaced directions."""

import time

import dolfinx_pwdg as pw

import problems
import report

k, waves = (40, 41) if report.QUICK else (200, 140)
domain, exact = problems.square(4), problems.hankel_sources(k, (-1.8, 0.4), (0.7, 2.1))
problem = problems.dirichlet_problem(domain, k, exact)

start = time.perf_counter()
equispaced = problem.solve(pw.PlaneWaves(domain, waves))
middle = time.perf_counter()
learned = pw.adapt(problem, pw.PlaneWaves(domain, 5), residual=1e-3)
end = time.perf_counter()
fundamental = problem.solve(tol=1e-4)
last = time.perf_counter()

report.heading(f"Crossing waves at κ = {k}")
report.beside("equispaced: coefficients", equispaced.dim)
report.at_most("equispaced: error", equispaced.error(exact), 1e-3)
report.beside("equispaced: seconds", round(middle - start, 2))
report.at_most("learned: coefficients", learned.dim, min(2100, equispaced.dim / 2))
report.at_most("learned: error", learned.error(exact), 1e-3)
report.beside("learned: seconds, with the learning", round(end - middle, 2))
report.beside("fundamental solutions: coefficients", fundamental.dim)
report.at_most("fundamental solutions: error", fundamental.error(exact), 1e-4)
report.beside("fundamental solutions: seconds", round(last - end, 2))
report.picture(learned, "crossing_waves", mesh=True, directions=True)
report.finish()
