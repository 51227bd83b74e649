"""How many hidden waves can be found: by the paper's dictionary, and by our matrix pencil."""

import warnings

import numpy as np

import dolfinx_pwdg as pw

import problems
import report

# By M: the adaptive error, the uniform error, and κ_GR at the exact directions.
PUBLISHED = {
    10: (2.91e-14, 8.30e-1, None),
    15: (4.28e-15, 5.39e-1, 8.73),
    17: (6.98e-15, 1.16e-1, 16.08),
    18: (2.16e-14, 8.92e-2, 18.01),
    19: (1.99e-14, 2.09e-2, 32.40),
    20: (1.62e-3, 7.86e-3, 35.54),
}
domain = problems.square(2)


def hidden(angles, amplitudes, k=12):
    exact = problems.plane_waves(k, angles, amplitudes)
    return problems.dirichlet_problem(domain, k, exact), exact


def pencil_error(problem, exact, **options):
    try:
        return pw.recover_directions(problem, **options).error(exact)
    except pw.ConvergenceError as error:
        return error.solution.error(exact)


def dictionary_error(M):
    """After one birth for each of the sums of 1 to M waves."""
    with warnings.catch_warnings(action="ignore"):
        u = pw.recover_directions([sums[m][0] for m in range(1, M + 1)], M, strategy="dictionary")
    return u.error(sums[M][1])


def uniform_error(M):
    problem, exact = sums[M]
    return problem.solve(pw.PlaneWaves(domain, problems.equispaced(M, np.radians(11)))).error(exact)


sums = {M: hidden(problems.SUM_ANGLES[:M], problems.SUM_AMPLITUDES[:M]) for M in range(1, 21)}
sizes = [2, 20] if report.QUICK else list(sums)
uniform = {M: uniform_error(M) for M in sizes}
pencil = {M: pencil_error(*sums[M]) for M in sizes}
dictionary = {M: dictionary_error(M) for M in ([2] if report.QUICK else [1, 5, *PUBLISHED])}

report.heading("Sums of M waves at κ = 12")
for M in sorted(PUBLISHED.keys() & sizes):
    adaptive, fixed, graph_riesz = PUBLISHED[M]
    report.agree(f"M = {M}: uniform error", uniform[M], fixed, 5e-3)
    if graph_riesz:
        numbers = pw.condition_numbers(sums[M][0], pw.PlaneWaves(domain, problems.SUM_ANGLES[:M]))
        report.agree(f"M = {M}: κ_GR at the true angles", numbers.graph_riesz, graph_riesz)
    if M in dictionary:
        report.beside(f"M = {M}: dictionary error", dictionary[M], adaptive)
report.at_most("largest pencil error, up to M = 20", max(pencil.values()), 1e-12)

report.heading("Beyond the paper, by the pencil")
rng, families = np.random.default_rng(0), 2 if report.QUICK else 100
errors = [
    pencil_error(*hidden(*problems.random_sum(rng, rng.integers(1, 21)))) for _ in range(families)
]
missed = sum(error > 1e-11 for error in errors)
report.at_most(f"random families of {families} above 1e-11", missed, 0.05 * families)
report.beside("their largest error", max(errors))
report.at_most(
    "40 waves at κ = 40", pencil_error(*hidden(*problems.random_sum(rng, 40), 40)), 1e-11
)
decaying = hidden(np.array([0.5 + 0.4j, 2, 3.5 - 0.2j, 5]), np.ones(4))
report.at_most("two of four waves evanescent", pencil_error(*decaying, evanescent=True), 1e-11)

with report.figure("capacity", xlabel="waves M", ylabel="L2 error", yscale="log") as axes:
    axes.locator_params(axis="x", integer=True)
    axes.plot(uniform.keys(), uniform.values(), "s-", label="uniform")
    axes.plot(dictionary.keys(), dictionary.values(), "o-", label="dictionary")
    axes.plot(PUBLISHED.keys(), [row[0] for row in PUBLISHED.values()], "x", label="as published")
    axes.plot(pencil.keys(), pencil.values(), "k*-", label="pencil (ours)")
report.finish()
